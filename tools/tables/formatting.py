"""Numbers and tables as Markdown."""

from collections.abc import Iterable

import pandas as pd

from vcm_bridge.report.suite.tables import with_error


def markdown(table: pd.DataFrame) -> str:
    rows = [list(table.columns), ["---"] * table.shape[1], *table.fillna("").astype(str).to_numpy()]
    lines = (" | ".join(cell.replace("|", r"\|") for cell in row) for row in rows)
    return "\n".join(f"| {line} |" for line in lines).replace("*", r"\*")


def fixed(*values: float, decimals: int = 2) -> str:
    """Side by side, without any that are missing."""
    return _joined(f"{round(v, decimals) + 0.0:,.{decimals}f}" for v in values if pd.notna(v))


def digits(value: float, count: int = 3) -> str:
    """To so many significant digits, without an exponent."""
    exponent = int(f"{value:.{count - 1}e}".split("e")[1])
    return fixed(round(value, count - 1 - exponent), decimals=max(count - 1 - exponent, 0))


def estimate(value: float, se: float) -> str:
    return _joined([with_error(value, se if se > 1e-9 else 0)])


def mean(values: pd.Series) -> str:
    """With its Monte Carlo standard error."""
    return estimate(values.mean(), values.sem())


def _joined(numbers: Iterable[str]) -> str:
    return ", ".join(numbers).replace("-", "−")
