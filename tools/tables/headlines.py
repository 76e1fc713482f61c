"""The figures that the README repeats, but for the suite's."""

import re

from comparisons.published import stored
from tools.tables.formatting import digits
from tools.tables.timings import in_words, measured


def with_result(readme: str, start: str, result: str) -> str:
    """The README with a new last cell in the row of its measurements that starts so."""
    row = rf"(?m)^(\| \[?{re.escape(start)}[^|]*\|[^|]*\| )[^|]*\|$"
    text, found = re.subn(row, rf"\g<1>{result} |", readme)
    if found != 1:
        raise ValueError(f"The README has {found} rows that start with {start!r}, and needs one.")
    return text


def with_headlines(readme: str) -> str:
    five, three = measured("job").query("against.str.contains('bam')")["ratio"]
    full = measured("projection").query("work.str.endswith('full search')")
    least, most = full.groupby("work")["ratio"].min().agg(["min", "max"])
    losses = stored("beta-trigonometric").query("measure == 'ise' and effect_variance == 0")
    gap = (losses["mean"] / losses["printed"] - 1).abs().max()
    results = {
        "Time of `joint`": (
            f"{in_words(five)} with five functions for each subject, "
            f"and {in_words(three)} with three"
        ),
        "Time of tuned": f"{digits(least, 2)}× to {in_words(most)}, on the same full search",
        "The paper's simulations": (
            f"All within about {gap:.0%}, but only without the random effects that its text "
            "describes"
        ),
    }
    for start, result in results.items():
        readme = with_result(readme, start, result)
    return readme
