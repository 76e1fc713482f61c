"""`python -m vcm_bridge`."""

from vcm_bridge.cli.app import main

if __name__ == "__main__":
    main()
