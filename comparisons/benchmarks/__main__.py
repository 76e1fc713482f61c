"""Run the named benchmarks, or all of them, with one thread on each side."""

import os
import platform
import sys

from comparisons.benchmarks.measure import NAMES, UNAVAILABLE, ratios


def main(names: list[str]) -> None:
    if unknown := set(names) - set(NAMES):
        sys.exit(f"Unknown benchmark {', '.join(unknown)}. Choose from {', '.join(NAMES)}.")
    print(f"{platform.platform()}, {os.cpu_count()} cores\n")
    print("| Work | Against | Ours | Theirs | Ratio | Agreement |\n|---|---|---|---|---|---|")
    for name in names or NAMES:
        try:
            for row in ratios(name):
                work = row.work.replace("|", "\\|")
                print(
                    f"| {work} | {row.against} | {row.ours:.3g} {row.unit} "
                    f"| {row.theirs:.3g} {row.unit} | {row.ratio:.3g} | {row.accuracy} |",
                    flush=True,
                )
        except UNAVAILABLE as reason:
            print(f"| {name} | skipped: {reason} | | | | |")


if __name__ == "__main__":
    main(sys.argv[1:])
