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
    factor = digits(max(ratio, 1 / ratio), 2)
    return "the same" if factor == "1.0" else f"{factor}× {better if ratio > 1 else worse}"


def ratios(*parts: str) -> pd.DataFrame:
    table = pd.DataFrame(
        {
            "Work": row.work,
            "Against": row.against,
            "Cost of each": f"{digits(row.ours, 2)} and {digits(row.theirs, 2)} {row.unit}",
            "Ratio": in_words(row.ratio, row.unit),
            "Agreement": row.accuracy,
        }
        for row in measured(*parts).query(f"not {_GROWTH}").itertuples()
    )
    return table.dropna(axis=1, how="all").replace("within 0e[+]00", "identical", regex=True)


def findings() -> pd.DataFrame:
    rows = measured("findings")
    times, peaks = (rows[rows["unit"] == unit].itertuples() for unit in ("s", "MB"))
    return pd.DataFrame(
        {
            "Panel": time.work.removeprefix("The findings, "),
            "The fit": f"{digits(time.theirs, 2)} s",
            "The findings": f"{digits(time.ours, 2)} s",
            "Ratio": digits(1 / time.ratio, 2),
            "Peak after the fit": f"{digits(peak.theirs / 1000, 2)} GB",
            "After the findings": f"{digits(peak.ours / 1000, 2)} GB",
        }
        for time, peak in zip(times, peaks, strict=True)
    )


def nvcssl() -> pd.DataFrame:
    rows = measured("NVCSSL 3.0", "NVCSSL 1.0")
    named = rows["work"].str.extract(r"^`(?P<method>.*)`(?:, (?P<run>.*),)? on (?P<data>.*)")
    rows = rows.join(named.fillna({"run": "default"}))
    return pd.DataFrame(
        {"Ours, and the package": f"`{method}`, {release}", "Data": data}
        | {"Its time": f"{digits(one['theirs'].iloc[0], 2)} s"}
        | {row.run.capitalize(): f"{digits(row.ratio, 2)}×" for row in one.itertuples()}
        | {"Agreement": one["accuracy"].iloc[0]}
        for (method, release, data), one in rows.groupby(["method", "against", "data"], sort=False)
    )


def growth() -> pd.DataFrame:
    factors = measured("scaling").query(_GROWTH).groupby(["work", "against"], sort=False)["ratio"]
    cells = factors.agg(lambda pair: ", ".join(digits(factor, 2) for factor in pair))
    return cells.unstack(sort=False).rename_axis("Method, and its starting size").reset_index()
