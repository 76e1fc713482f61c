"""`vcm-bridge methods`."""

import typer


def command() -> None:
    """List the methods, and say which cannot run here and why."""
    import pandas as pd

    from vcm_bridge.cli.console import print_table
    from vcm_bridge.methods.registry import NATIVE, plug_ins
    from vcm_bridge.r.catalogue import BASELINES, why_unavailable

    obstacles = {name: why_unavailable(name) for name in BASELINES}
    rows = [
        *((name, "Python", "ready", about) for name, (_, about) in NATIVE.items()),
        *(
            (name, "R", "unavailable" if obstacles[name] else "ready", about)
            for name, about in BASELINES.items()
        ),
        *((name, "Python", "plug-in", home) for name, home in plug_ins().items()),
    ]
    print_table(pd.DataFrame(rows, columns=["Method", "Runs in", "Status", "What it is"]))
    for obstacle in dict.fromkeys(filter(None, obstacles.values())):
        blocked = ", ".join(name for name in obstacles if obstacles[name] == obstacle)
        typer.echo(f"{blocked}: {obstacle}")
    typer.echo("An .R file is a method too (see `vcm-bridge new-method`), as is file.py:Class.")
