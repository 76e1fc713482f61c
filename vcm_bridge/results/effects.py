"""The table of effects and the slopes of curves, for any method with a covariance."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from vcm_bridge.arrays import Array, BoolArray
from vcm_bridge.checks import Probability, checked
from vcm_bridge.errors import InferenceError
from vcm_bridge.families.distributions import family_named
from vcm_bridge.inference.clustered.inference import ClusteredInference
from vcm_bridge.inference.curve import Interval, band_grid, curve_of
from vcm_bridge.model.band import Band, BandKind, Inference
from vcm_bridge.notation.dates import show_time
from vcm_bridge.panel.panel import INTERCEPT, Panel
from vcm_bridge.results import findings
from vcm_bridge.results.effect_table import EffectTable
from vcm_bridge.results.estimates import concluding_estimate
from vcm_bridge.results.means.periods import visits_between
from vcm_bridge.results.shapes import smooth_effect

WEAKER = ("between", "none", "levels")  # the estimates that stand beside a guarded one
COLUMNS = (
    *Interval._fields,
    "q_value",
    "curve_p_value",
    "curve_q_value",
    "compares",
    *(f"{column}_{name}" for name in WEAKER for column in ("estimate", "se")),
    "note",
)


class EffectMethods:
    """The methods of `Fit` that give effects and slopes."""

    if TYPE_CHECKING:
        method: str
        panel: Panel
        inference: Inference | None

        @property
        def scale(self) -> str: ...
        def _times(self, times: ArrayLike | None) -> Array: ...
        def _unit(self, times: Array) -> Array: ...
        def _warn_of_checks(self, positions: Sequence[int], stacklevel: int = 3) -> None: ...

    def effects(
        self,
        level: float = 0.95,
        between: ArrayLike | None = None,
        *,
        terms: Sequence[str] | None = None,
    ) -> pd.DataFrame:
        """Each term's average effect over the visits, with its error, interval and tests.

        The estimates are those at the centre of `band`, which are not shrunk toward zero.

        Parameters
        ----------
        level : float
            Of the intervals.
        between : pair of times, optional
            Average over the visits in this window only, its ends included.
        terms : sequence of str, optional
            Terms or whole factors; by default, all. q-values allow for those listed alone.

        Returns
        -------
        DataFrame
            Indexed by term. `estimate, se, df, lower, upper, p_value` are of the average, and
            `q_value` is Benjamini and Hochberg's adjustment of that p-value. `curve_p_value` is
            that of `test`, for no effect at any time, and `curve_q_value` is behind `discoveries`.
            A factor has a further row with its joint test, and `s(x)` only that. The average of
            `since(x)` is over the visits at which x is on.
            `compares` says what each estimate
            rests on. Beside one that is made within subjects, `estimate_between` compares subjects'
            averages, and `estimate_none` and `estimate_levels` are for those values of `within`,
            each with its `se_`. `note` says why a figure is missing. For binary and count
            responses, `odds_ratio` or `rate_ratio`, with `_lower` and `_upper`, are the
            exponentials of the average and its limits. It prints its main columns alone.

        Examples
        --------
        >>> import vcm_bridge as vcm
        >>> panel = vcm.Design(n_subjects=60, n_invariant=3, n_active=1).generate(0)
        >>> table = vcm.fit(panel).effects(between=(0.5, 1))
        """
        checked("level", level, Probability)
        panel, inference = self.panel, findings.required(self, "standard errors")
        window = _window(panel, between)
        chosen = _by_covariate(panel, terms)
        findings.prepare(inference, [j for positions in chosen.values() for j in positions])
        smooths = _smooths(panel)
        plain = [j for name, positions in chosen.items() if name not in smooths for j in positions]
        beside = {}
        if isinstance(inference, ClusteredInference):
            beside = inference.weaker(plain, window.times, window.shares)
        factors = [name for name, own in chosen.items() if len(own) > 1 or name in smooths]
        rows: dict[str, dict[str, Any]] = {}
        for name, positions in chosen.items():
            if name in factors:
                smooth = partial(findings.unit_p_value, inference, panel, name)
                some = partial(findings.p_value, inference, positions, "zero")
                rows[name] = _tested(smooth if name in smooths else some)
                rows[name]["p_value"] = rows[name].get("curve_p_value", np.nan)
            if name in smooths:
                rows[name] |= smooth_effect(panel, inference, name, window.inside, float(level))
                continue
            for j in positions:
                row = _tested(partial(findings.p_value, inference, [j], "zero"))
                row |= _averaged(inference, j, window, float(level))
                for kind, pair in beside.get(j, {}).items() if "estimate" in row else ():
                    row[f"estimate_{kind}"], row[f"se_{kind}"] = pair
                rows[panel.terms[j]] = row
        table = pd.DataFrame.from_dict(rows, orient="index").reindex(columns=list(COLUMNS))
        table = table.rename_axis("term").astype({"compares": object, "note": object})
        whole = [
            name if name in factors else panel.terms[positions[0]]
            for name, positions in chosen.items()
            if name != INTERCEPT
        ]
        factors = [name for name in factors if "estimate" not in rows[name]]
        single = table.index.difference([INTERCEPT, *factors], sort=False)
        for names, kind in ((single, ""), (whole, "curve_")):
            p_values = table.loc[names, f"{kind}p_value"].to_numpy(float)
            table.loc[names, f"{kind}q_value"] = findings.benjamini_hochberg(p_values)
        table.loc[factors, "q_value"] = table.loc[factors, "curve_q_value"]
        table[["compares", "note"]] = table[["compares", "note"]].fillna("")
        if ratio := family_named(panel.family).ratio.replace(" ", "_"):
            ratios = np.exp(table[["estimate", "lower", "upper"]].clip(upper=700))
            ratios.loc[ratios.index == INTERCEPT] = np.nan
            table[[ratio, f"{ratio}_lower", f"{ratio}_upper"]] = ratios
        table = EffectTable(table)
        table.attrs.update(level=level, meaning=inference.meaning, method=self.method)
        table.attrs.update(estimate=concluding_estimate(inference), scale=self.scale)
        if between is not None:
            ends = (show_time(end, panel.dated) for end in panel.read_times(between))
            table.attrs["window"] = f"{panel.time_name} {' to '.join(ends)}"
        self._warn_of_checks([j for positions in chosen.values() for j in positions])
        return table

    def slope(
        self,
        term: str,
        times: ArrayLike | None = None,
        level: float = 0.95,
        kind: BandKind = "simultaneous",
    ) -> pd.DataFrame:
        """A curve's derivative, per unit of time or per day, with its band.

        Parameters
        ----------
        term : str
            One of `terms`.
        times, level, kind
            As for `band`.

        Returns
        -------
        DataFrame
            As `band` gives. `attrs["grows"]` and `attrs["falls"]` list the stretches
            `(start, end)` in which the band lies above zero, and below.
        """
        panel, inference = self.panel, findings.required(self, "slopes")
        position, span = panel.position(term), panel.time_map.last - panel.time_map.zero
        curve, grid = curve_of(inference, {position: 1.0}).derivative(span), band_grid(panel)

        def band(unit_time: Array) -> Band:
            return curve.band(unit_time, float(level), kind, grid)

        checked("level", level, Probability)
        checked("kind", kind, BandKind)
        given = self._times(times)
        frame = findings.band_frame(self, term, given, band(self._unit(given)), level, kind)
        found = findings.stretches_of(panel, band)
        frame.attrs.update(
            estimate=concluding_estimate(inference),
            excludes_zero=found,
            grows=[(start, end) for start, end, sign in found if sign > 0],
            falls=[(start, end) for start, end, sign in found if sign < 0],
        )
        return frame


def _by_covariate(panel: Panel, terms: Sequence[str] | None) -> dict[str, tuple[int, ...]]:
    if terms is None:
        return {INTERCEPT: (0,), **panel.units}
    names = [terms] if isinstance(terms, str) else terms
    owners = {panel.terms[j]: unit for unit in _smooths(panel) for j in panel.units[unit]}
    names = [owners.get(name, name) if isinstance(name, str) else name for name in names]
    return {name: findings.positions_of(panel, name) for name in names}


def _smooths(panel: Panel) -> set[str]:
    """The units that get one row, since their columns mean nothing alone."""
    return {name for name, margin in panel.margins.items() if margin.spreads is not None}


class _Window(NamedTuple):
    """The visits to average over."""

    times: Array  # distinct, on the unit interval
    shares: Array
    inside: BoolArray  # (N,) which visits they are


def _window(panel: Panel, between: ArrayLike | None) -> _Window:
    inside = np.ones(panel.n_visits, bool) if between is None else visits_between(panel, between)
    times, counts = np.unique(panel.unit_time[inside], return_counts=True)
    return _Window(times, counts / counts.sum(), inside)


def _tested(test: Callable[[], float]) -> dict[str, Any]:
    try:
        return {"curve_p_value": test()}
    except InferenceError as error:
        return {"note": str(error)}


def _averaged(inference: Inference, term: int, window: _Window, level: float) -> dict[str, Any]:
    try:
        if isinstance(inference, ClusteredInference) and window.inside.all():
            found, warnings = inference.average(term, level)
        else:
            curve = curve_of(inference, {term: 1.0})
            found = curve.interval(window.shares @ curve.basis(window.times), level)
            warnings = curve.warnings
    except InferenceError as error:
        return {"note": str(error)}
    row: dict[str, Any] = found._asdict()
    if warnings:
        row["note"] = " ".join(warnings)
    if isinstance(inference, ClusteredInference):
        row["compares"] = inference.compares(term)
    return row
