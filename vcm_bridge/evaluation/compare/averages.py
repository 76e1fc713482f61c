"""The table behind a report's average probabilities or rates, by the levels of factors."""

from collections.abc import Collection, Sequence
from itertools import islice

import numpy as np
import pandas as pd

from vcm_bridge.evaluation.compare.performance import Performance
from vcm_bridge.evaluation.compare.results import AVERAGE_COLUMNS
from vcm_bridge.methods.attempt import attempt
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results.averages import factor_levels

_MOST_FACTORS, _MOST_LEVELS = 6, 9
_MOST_TIMES, _BINS = 30, 12  # more distinct times than the first are put in bins of equal counts
_FEWEST_VISITS = 5  # behind an observed average


def average_table(performances: Sequence[Performance], leading: Sequence[str]) -> pd.DataFrame:
    """By the first method with bands, or else the first. Factors of `leading` terms come first."""
    fitted = [one for one in performances if one.fit and one.fit.panel.family != "gaussian"]
    frames = []
    for one in sorted(fitted, key=lambda one: not (one.fit and one.fit.inference))[:1]:
        assert one.fit is not None
        panel = one.fit.panel
        factors = {k: v for k, v in factor_levels(panel).items() if len(v) <= _MOST_LEVELS}
        owners = {panel.terms[j]: name for name in factors for j in panel.units[name]}
        order = [*(owners.get(name, name) for name in leading), *factors]
        with attempt() as averaging:
            whole = (
                k for k in dict.fromkeys(order) if k in factors and _is_whole(panel, k, factors)
            )
            for name in islice(whole, _MOST_FACTORS):
                times = panel.show_times(np.linspace(panel.time.min(), panel.time.max(), 49))
                curves = one.fit.averages(name, times).melt(
                    ignore_index=False, value_name="estimate"
                )
                table = pd.concat([curves.reset_index(), _observed(panel, name, factors[name])])
                frames.append(table.assign(method=one.label, factor=name)[AVERAGE_COLUMNS])
        if averaging.status != "ok":
            one.warnings.append(f"It has no averages by level. {averaging.message}")
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=AVERAGE_COLUMNS)


def _is_whole(panel: Panel, name: str, factors: Collection[str]) -> bool:
    """Not one of several dummies that exclude each other: no day is in both May and June."""
    if name not in panel.terms:
        return True
    high = panel.column(name) > panel.column(name).min()
    others = (panel.column(other) for other in factors if other in panel.terms)
    return sum(values[high].max() == values.min() for values in others) < 2


def _observed(panel: Panel, factor: str, levels: dict[str, np.ndarray]) -> pd.DataFrame:
    """The plain share or rate among the visits at each level, at each time or in bins."""
    bins = panel.time
    if len(np.unique(bins)) > _MOST_TIMES:
        bins = np.searchsorted(np.quantile(bins, np.arange(1, _BINS) / _BINS), bins).astype(float)
    size = panel.sizes.get("trials", panel.sizes.get("exposure", 1.0))
    visits = pd.DataFrame({"time": panel.time, "total": panel.response, "size": size, "count": 1})
    columns = np.column_stack([panel.column(panel.terms[j]) for j in panel.units[factor]])
    frames = []
    for level, values in levels.items():
        own = np.isclose(columns, values, atol=0).all(axis=1)
        sums = visits[own].groupby(bins[own]).sum().query(f"count >= {_FEWEST_VISITS}")
        time = panel.show_times((sums["time"] / sums["count"]).to_numpy())
        shares = (sums["total"] / sums["size"]).to_numpy()
        frames.append(pd.DataFrame({"level": level, "time": time, "observed": shares}))
    return pd.concat(frames)
