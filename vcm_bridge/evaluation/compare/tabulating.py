"""The fits' curves, bands and terms as long tables, all on one grid."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from vcm_bridge.evaluation.compare.performance import Performance
from vcm_bridge.evaluation.compare.results import (
    AT_MEANS_COLUMNS,
    CHECK_COLUMNS,
    CONVERGENCE_COLUMNS,
    COVARIATE_COLUMNS,
    EFFECT_COLUMNS,
)
from vcm_bridge.evaluation.scoring import true_curves
from vcm_bridge.families.observations import Observations
from vcm_bridge.methods.attempt import attempt
from vcm_bridge.model.band import BandKind, MeanBand
from vcm_bridge.model.influence import influence
from vcm_bridge.model.scaling import term_means
from vcm_bridge.panel.panel import INTERCEPT, Panel
from vcm_bridge.results.fit import Fit

CURVE_COLUMNS = ["method", "term", "time", "estimate", "lower", "upper"]
BAND_COLUMNS = ["method", "term", "band", "time", "centre", "lower", "upper"]
TERM_COLUMNS = ["method", "term", "kind", "selected", "size", "influence", "p_value", "p_adjusted"]

_MOST_BINS = 50
_MOST_LISTED = 1000  # covariates, beyond which those that no method selects get no rows


def listed_terms(panel: Panel, fits: Sequence[Fit], shown: Sequence[str]) -> list[str]:
    """The terms that get rows in the table of curves."""
    if len(panel.terms) - 1 <= _MOST_LISTED:
        return list(panel.terms)
    wanted = {panel.terms[0], *shown, *true_curves(panel)}.union(*(fit.selected for fit in fits))
    return [term for term in panel.terms if term in wanted]


def response_profile(panel: Panel) -> dict[str, np.ndarray]:
    """The visits and the response's quartiles at each time, or in bins where times are many."""
    time = panel.time
    if len(np.unique(time)) > _MOST_BINS:
        edges = np.linspace(time.min(), time.max(), _MOST_BINS // 2 + 1)
        time = ((edges[:-1] + edges[1:]) / 2)[np.digitize(time, edges[1:-1])]
    groups = pd.Series(panel.response).groupby(time)
    counts = groups.size()
    sizes = pd.Series(Observations.of(panel).divisors)
    shares = (groups.sum() / sizes.groupby(time).sum()).to_numpy()
    return {
        **({} if panel.continuous else {"average": shares}),
        "time": counts.index.to_numpy(),
        "visits": counts.to_numpy(),
        "quartiles": groups.quantile(np.array([0.25, 0.5, 0.75])).to_numpy().reshape(-1, 3),
    }


def band_table(
    performances: Sequence[Performance], terms: Sequence[str], level: float, kind: BandKind
) -> pd.DataFrame:
    """A band that a method refuses becomes one of that method's warnings."""
    frames = []
    for one in performances:
        if one.fit is None or one.fit.inference is None:
            continue
        for term in terms:
            with attempt() as banding:
                band = one.fit.band(term, level=level, kind=kind)
                band = band.assign(method=one.label, term=term, band=band.attrs["label"])
                frames.append(band.rename(columns={"estimate": "centre"})[BAND_COLUMNS])
            one.warnings += banding.warnings
            if banding.status != "ok":
                said = banding.message.startswith(f"{term!r} has no band")
                one.warnings.append(("" if said else f"No band for {term!r}. ") + banding.message)
    return _stacked(frames, BAND_COLUMNS)


def curve_table(fits: Mapping[str, Fit], terms: Sequence[str], bands: pd.DataFrame) -> pd.DataFrame:
    """`estimate` is the method's own curve, which need not be the centre of its band."""
    frames = []
    for label, fit in fits.items():
        grid = fit.panel.time_map.grid()
        positions = [fit.panel.position(term) for term in terms]
        values = fit.expansion(fit.panel.time_map.to_unit(grid), positions)
        limits = np.full((len(terms), len(grid), 2), np.nan)
        for term, band in bands[bands["method"] == label].groupby("term"):
            limits[terms.index(term)] = band[["lower", "upper"]]
        columns = (
            label,
            np.repeat(np.array(terms, dtype=object), len(grid)),
            np.tile(fit.panel.show_times(grid), len(terms)),
            values.T.ravel() + 0.0,  # no negative zeros
            *limits.reshape(-1, 2).T,
        )
        frames.append(pd.DataFrame(dict(zip(CURVE_COLUMNS, columns, strict=True))))
    return _stacked(frames, CURVE_COLUMNS)


def term_table(performances: Sequence[Performance]) -> pd.DataFrame:
    """Each method's `Fit.summary`."""
    frames = []
    for one in performances:
        if (fit := one.fit) is None or (tests := one.tests) is None:
            continue
        table = tests.summary
        one.warnings += tests.warnings
        positions = [fit.panel.position(term) for term in table["term"]]
        sizes = influence(fit.panel, fit.expansion)[positions]
        frames.append(table.assign(method=one.label, influence=sizes))
    table = _stacked(frames, [*TERM_COLUMNS, "note"])
    statistics = [name for name in table if name not in (*TERM_COLUMNS, "note")]
    return table[[*TERM_COLUMNS, *statistics, "note"]]


def covariate_table(performances: Sequence[Performance], fdr: float) -> pd.DataFrame:
    """Each method's tests of whole covariates, and which of them are discoveries."""
    frames = []
    for one in performances:
        if one.covariates is not None:
            one.warnings += one.covariates.warnings
            if len(table := one.covariates.summary):
                table = table.assign(method=one.label, discovered=table["q_value"] <= fdr)
                frames.append(table[COVARIATE_COLUMNS])
    return _stacked(frames, COVARIATE_COLUMNS)


def effect_table(performances: Sequence[Performance]) -> pd.DataFrame:
    """Each method's `Fit.effects`."""
    frames = []
    for one in performances:
        if one.effects is not None:
            one.warnings += one.effects.warnings
            if len(table := one.effects.summary):
                ratios = [name for name in table if "_ratio" in name]
                frames.append(table.assign(method=one.label)[[*EFFECT_COLUMNS, *ratios]])
    return _stacked(frames, EFFECT_COLUMNS)


def at_means_table(
    performances: Sequence[Performance], level: float, kind: BandKind
) -> pd.DataFrame:
    """The response's curve where every covariate is at its mean, with a band where there is one."""
    frames = []
    for one in performances:
        if (fit := one.fit) is None:
            continue
        curve = fit.curves(at_means=True)[INTERCEPT]
        columns = {"method": one.label, "time": curve.index, "estimate": curve.to_numpy()}
        if isinstance(fit.inference, MeanBand):
            with attempt() as banding:
                band = fit.band(INTERCEPT, level=level, kind=kind, at_means=True)
                columns |= {"centre": band.estimate, "lower": band.lower, "upper": band.upper}
            one.warnings += banding.warnings
            if banding.status != "ok":
                one.warnings.append(f"No band at the covariates' means. {banding.message}")
        frames.append(pd.DataFrame(columns).reindex(columns=AT_MEANS_COLUMNS))
    return _stacked(frames, AT_MEANS_COLUMNS)


def check_table(performances: Sequence[Performance]) -> pd.DataFrame:
    """Each method's posterior predictive check."""
    frames = [one.check.assign(method=one.label) for one in performances if one.check is not None]
    return _stacked(frames, CHECK_COLUMNS)


def convergence_table(performances: Sequence[Performance]) -> pd.DataFrame:
    """A row for each method that has draws."""
    rows = [{"method": one.label, **one.chains} for one in performances if one.chains]
    table = pd.DataFrame(rows, columns=CONVERGENCE_COLUMNS)
    return table.astype({"seconds": float, "compile_seconds": float})


def true_curve_at_means(panel: Panel) -> np.ndarray | None:
    """What `at_means_table` estimates, where the truth is known."""
    if panel.truth is None:
        return None
    means = term_means(panel)
    parts = (means[panel.position(term)] * curve for term, curve in true_curves(panel).items())
    return sum(parts, np.zeros(len(panel.time_map.grid())))


def _stacked(frames: list[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=columns)
