"""Run the named benchmarks, or all of them, with one thread on each side."""

import os
import platform
import sys
from importlib import import_module

from threadpoolctl import threadpool_limits

import vcm_bridge as vcm
from comparisons.benchmarks.measure import SkippedError

NAMES = (
    "projection",
    "differencing",
    "bands",
    "nvcssl",
    "job",
    "findings",
    "bayesian",
    "families",
    "terms",
    "scaling",
    "tuning",
    "subjects",
    "compiling",
    "reading",
    "commands",
)


def main(names: list[str]) -> None:
    if unknown := set(names) - set(NAMES):
        sys.exit(f"Unknown benchmark {', '.join(unknown)}. Choose from {', '.join(NAMES)}.")
    print(f"{platform.platform()}, {os.cpu_count()} cores\n")
    print("| Work | Against | Ours | Theirs | Ratio | Agreement |\n|---|---|---|---|---|---|")
    for name in names or NAMES:
        module = import_module(f"comparisons.benchmarks.{name}")
        try:
            with threadpool_limits(1):
                for row in module.run():
                    print(
                        f"| {row.work} | {row.against} | {row.ours:.3g} {row.unit} "
                        f"| {row.theirs:.3g} {row.unit} | {row.ratio:.3g} | {row.accuracy} |",
                        flush=True,
                    )
        except (SkippedError, vcm.MethodUnavailableError, vcm.DataError) as reason:
            print(f"| {name} | skipped: {reason} | | | | |")


if __name__ == "__main__":
    main(sys.argv[1:])
