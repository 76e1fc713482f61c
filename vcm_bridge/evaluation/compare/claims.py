"""Claims that one method's curve lies inside another's band, and whether they hold."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd

from vcm_bridge.arrays import BoolArray
from vcm_bridge.checks import CheckedOptions, number

EXPECTATIONS = {
    "inside": "lies inside {band} at every time",
    "inside-except-ends": "lies inside {band}, except perhaps at the ends",
    "mostly-inside": "lies inside {band} for more than half of the time",
    "outside-at-ends": "leaves {band} at both ends",
}
CLAIM_TEXTS = ("term", "curve", "band", "expect", "text", "verdict", "finding")
_COLUMNS = [*CLAIM_TEXTS, "ends", "share_inside", "correlation"]


@dataclass(frozen=True, kw_only=True)
class Claim(CheckedOptions):
    """`curve` and `band` are methods' labels; each end is the share `ends` of the time range."""

    term: str
    curve: str
    band: str
    expect: Literal["inside", "inside-except-ends", "mostly-inside", "outside-at-ends"] = "inside"
    ends: Annotated[float, number("between 0 and 0.5, as 0.1", lambda v: 0 < v < 0.5)] = 0.1
    text: str = ""

    @property
    def wording(self) -> str:
        expectation = EXPECTATIONS[self.expect].format(band=f"the band of {self.band}")
        return self.text or f"For {self.term}, the curve of {self.curve} {expectation}."


def claim_table(claims: Sequence[Claim], curves: pd.DataFrame) -> pd.DataFrame:
    """A row per claim, judged on the grid: its `verdict` is holds, fails or untested."""
    rows = [{**asdict(one), "text": one.wording, **_judge(one, curves)} for one in claims]
    return pd.DataFrame(rows, columns=_COLUMNS)


def _judge(claim: Claim, curves: pd.DataFrame) -> dict[str, Any]:
    of_term = curves[curves["term"] == claim.term]
    curve, band = (of_term[of_term["method"] == label] for label in (claim.curve, claim.band))
    if curve.empty:
        return {"verdict": "untested", "finding": f"This run has no curve from {claim.curve}."}
    if band["lower"].isna().all():
        return {"verdict": "untested", "finding": f"This run has no band from {claim.band}."}
    values, own = curve["estimate"].to_numpy(), band["estimate"].to_numpy()
    inside = (band["lower"].to_numpy() <= values) & (values <= band["upper"].to_numpy())
    place = np.linspace(0, 1, len(inside))
    early, late = place <= claim.ends + 1e-9, place >= 1 - claim.ends - 1e-9
    holds = {
        "inside": inside.all(),
        "inside-except-ends": inside[~early & ~late].all(),
        "mostly-inside": inside.mean() > 0.5,
        "outside-at-ends": not inside[early].all() and not inside[late].all(),
    }[claim.expect]
    both_move = np.ptp(values) > 0 and np.ptp(own) > 0
    finding = _finding(claim, inside, band["time"], values.any())
    if values.any() and (band["lower"] <= 0).all() and (band["upper"] >= 0).all():
        finding += " The band also holds the zero curve."
    return {
        "verdict": "holds" if holds else "fails",
        "finding": finding,
        "share_inside": inside.mean(),
        "correlation": np.corrcoef(values, own)[0, 1] if both_move else np.nan,
    }


def _finding(claim: Claim, inside: BoolArray, time: pd.Series, selected: bool) -> str:
    curve = f"The curve of {claim.curve}" + ("" if selected else ", which is zero,")
    lies = f"{curve} lies inside the band of {claim.band} at"
    if inside.all():
        return f"{lies} all {len(inside)} times of the grid, both ends included."
    dated = pd.api.types.is_datetime64_any_dtype(time)
    names = [f"{moment:%Y-%m-%d}" if dated else f"{moment:.5g}" for moment in time]
    edges = np.flatnonzero(np.diff(np.r_[True, inside, True])).reshape(-1, 2)
    spans = (
        f"from {names[start]} to {names[stop - 1]}" if stop - start > 1 else f"at {names[start]}"
        for start, stop in edges
    )
    share = f"{inside.sum()} of the grid's {len(inside)} times ({inside.mean():.0%})"
    return f"{lies} {share}, and outside it {' and '.join(spans)}."
