"""Tables of time and memory, from the benchmarks."""

import pandas as pd

from comparisons.published import stored
from tools.tables.formatting import digits

_GROWTH = "against.str.startswith('10 times')"


def measured(*parts: str) -> pd.DataFrame:
    rows = pd.concat([stored("benchmarks"), stored("benchmarks-nvcssl")])
    rows = rows.set_index("part").loc[list(parts)].reset_index()
    return rows.assign(ratio=rows["theirs"] / rows["ours"])


def in_words(ratio: float, unit: str = "s") -> str:
    better, worse = ("faster", "slower") if unit != "MB" else ("smaller", "larger")
    return f"{digits(max(ratio, 1 / ratio), 2)}× {better if ratio >= 1 else worse}"


def ratios(*parts: str) -> pd.DataFrame:
    table = pd.DataFrame(
        {
            "Work": row.work,
            "Against": row.against,
            "Their costs": f"{digits(row.ours, 2)}, {digits(row.theirs, 2)} {row.unit}",
            "Ratio": in_words(row.ratio, row.unit),
            "Agreement": row.accuracy,
        }
        for row in measured(*parts).query(f"not {_GROWTH}").itertuples()
    )
    return table.dropna(axis=1, how="all")


def growth() -> pd.DataFrame:
    factors = measured("scaling").query(_GROWTH).groupby(["work", "against"], sort=False)["ratio"]
    cells = factors.agg(lambda pair: ", ".join(digits(factor, 2) for factor in pair))
    return cells.unstack(sort=False).rename_axis("Method, and its starting size").reset_index()
