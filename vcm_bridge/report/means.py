"""The table of adjusted means and their differences for people: headed in words, and rounded."""

import numpy as np
import pandas as pd

from vcm_bridge.notation.labels import label
from vcm_bridge.notation.numbers import number, p_value_text


def mean_table(
    means: pd.DataFrame | None, differences: pd.DataFrame | None, names: tuple[str, str, str]
) -> pd.DataFrame:
    """A row for each time and level, from the tables of `Fit.means` and `Fit.differences`.

    `names` are those of the time, of the covariate, and of the differences' scale.
    """
    parts = [
        _figures(table, heading)
        for table, heading in ((means, "Mean"), (differences, names[2].capitalize()))
        if table is not None
    ]
    table = pd.concat(parts, axis=1).fillna("")
    times, levels = (table.index.get_level_values(name) for name in ("time", "level"))
    order = np.argsort(pd.factorize(times)[0], kind="stable")
    table.insert(0, names[1], levels, allow_duplicates=True)
    table.insert(0, names[0], times.where(~times.duplicated(), ""), allow_duplicates=True)
    return table.iloc[order]


def mean_caption(quantity: str, covariate: str, level: float, meaning: str, against: str) -> str:
    """What the columns of `mean_table` are. `against` names any reference level."""
    source = "posterior means" if meaning == "credible" else "unshrunken estimates"
    compared = f" Comparisons are with {against}, and p is not adjusted for the other rows."
    return (
        f"Adjusted {quantity} by {covariate}: over all subjects, were they all at that level, with "
        f"their other covariates as they are. These are {source}, with pointwise "
        f"{100 * level:g}% {meaning} intervals in brackets.{compared * bool(against)}"
    )


def _figures(table: pd.DataFrame, heading: str) -> pd.DataFrame:
    """To the second digit of a typical standard error."""
    typical = table["se"].median()
    digits = 1 - int(np.floor(np.log10(typical))) if 0 < typical < np.inf else 3

    def shown(value: float) -> str:
        return (
            f"{round(value, digits) + 0.0:,.{max(digits, 0)}f}"
            if abs(digits) < 7
            else number(value)
        )

    limits = table[["estimate", "lower", "upper"]].map(shown).itertuples(index=False)
    cells = {heading: [f"{middle} ({low} to {high})" for middle, low, high in limits]}
    if "p_value" in table:
        cells["p"] = list(map(p_value_text, table["p_value"]))
    keys = [_distinct_texts(table[name]) for name in ("time", "level")]
    found = pd.DataFrame(cells, pd.MultiIndex.from_arrays(keys, names=["time", "level"]))
    return found[~found.index.duplicated()]


def _distinct_texts(values: pd.Series) -> list[str]:
    """Short, unless two would then read alike."""
    short = list(map(_text, values))
    return short if len(set(short)) == values.nunique() else list(map(label, values))


def _text(value: object) -> str:
    if isinstance(value, pd.Interval):
        return f"{_text(value.left)} to {_text(value.right)}"
    if isinstance(value, pd.Timestamp):
        return str(value.date())
    return f"{value:.6g}" if isinstance(value, float) else str(value)
