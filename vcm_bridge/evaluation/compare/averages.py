"""The table behind a report's adjusted means, by the levels of the leading factors."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
import pandas as pd

from vcm_bridge.evaluation.compare.performance import Performance
from vcm_bridge.evaluation.compare.results import AVERAGE_COLUMNS
from vcm_bridge.inference.assumptions.groups import grouping_covariates
from vcm_bridge.methods.attempt import attempt
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results.fit import Fit
from vcm_bridge.results.means.observed import observed_means
from vcm_bridge.results.means.periods import plotted_times, usual_times
from vcm_bridge.results.means.scenarios import Scenarios

_MOST_FACTORS, _LEADING_FACTORS, _MOST_LEVELS = 6, 2, 9
# Of a difference from the first level, by its column in `Fit.differences`.
DIFFERENCE_COLUMNS = {
    "estimate": "difference",
    **{name: f"difference_{name}" for name in ("se", "lower", "upper")},
    "p_value": "p_value",
}
COLUMNS = [*AVERAGE_COLUMNS, "se", "lower", "upper", *DIFFERENCE_COLUMNS.values()]


def average_table(
    performances: Sequence[Performance], leading: Sequence[str], level: float = 0.95
) -> pd.DataFrame:
    """By the first method with standard errors. Factors of `leading` terms come first.

    Where none has any, a binary or count response gets the first method's means, without limits.
    """
    fitted = [(one, one.fit) for one in performances if one.fit is not None]
    able = [pair for pair in fitted if hasattr(pair[1].inference, "curve")]
    frames = []
    for one, fit in (able or [pair for pair in fitted if pair[1].scale])[:1]:
        for name in _factors(fit.panel, leading):
            with attempt() as averaging:
                frames.append(_means(fit, name, level).assign(method=one.label, factor=name))
            if averaging.status != "ok":
                one.warnings.append(f"It has no adjusted means by {name!r}. {averaging.message}")
    table = pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()
    return table.reindex(columns=COLUMNS)


def _means(fit: Fit, name: str, level: float) -> pd.DataFrame:
    """On a grid, with differences at the usual times, and then the observed means."""
    panel, usual, grid = fit.panel, usual_times(fit.panel), plotted_times(fit.panel)
    usual = usual[(grid[0] <= usual) & (usual <= grid[-1])]
    grid = grid[np.abs(grid[:, None] - usual).min(axis=1, initial=np.inf) > 1e-3 * np.ptp(grid)]
    times = panel.show_times(np.union1d(grid, usual))
    if hasattr(fit.inference, "curve"):
        differences = fit.differences(name, panel.show_times(usual), level=level)
        differences = differences.rename(columns=DIFFERENCE_COLUMNS)
        table = fit.means(name, times, level).merge(differences, "left", ["level", "time"])
    else:
        table = fit.averages(name, times).melt(ignore_index=False, value_name="estimate")
        table = table.reset_index()
    observed = observed_means(Scenarios.of(panel, name, None, None))
    table.attrs = {}
    table = pd.concat([table, observed] if len(observed) else [table])
    return table.assign(level=[one if isinstance(one, str) else f"{one:g}" for one in table.level])


def _factors(panel: Panel, leading: Sequence[str]) -> Iterator[str]:
    """Factors and two-valued covariates; among many, the leading ones alone."""
    found = dict.fromkeys(
        name
        for name in grouping_covariates(panel)
        if ":" not in name and not name.startswith("cut(") and len(panel.units[name]) < _MOST_LEVELS
    )
    owners = {panel.terms[j]: name for name in found for j in panel.units[name]}
    few = len(found) <= _MOST_FACTORS
    order = dict.fromkeys([*(owners.get(name, name) for name in leading), *(found if few else ())])
    whole = (name for name in order if name in found and _is_whole(panel, name, [*found]))
    return islice(whole, None if few else _LEADING_FACTORS)


def _is_whole(panel: Panel, name: str, factors: Sequence[str]) -> bool:
    """Not one of several dummies that exclude each other: no day is in both May and June."""
    if name not in panel.terms:
        return True
    high = panel.column(name) > panel.column(name).min()
    others = (panel.column(other) for other in factors if other in panel.terms)
    return sum(values[high].max() == values.min() for values in others) < 2
