"""From a panel and the options to the terms of the model."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from vcm_bridge.estimators.joint import settings
from vcm_bridge.estimators.joint.confounding import averages_margin, trends_margin
from vcm_bridge.inference.clustered.within import Within
from vcm_bridge.model.bases import Basis
from vcm_bridge.model.columns import Columns
from vcm_bridge.model.design import TermDesign
from vcm_bridge.model.earlier_responses import earlier_responses
from vcm_bridge.panel.panel import Panel
from vcm_bridge.terms.margins import Invariant, Ones, Varying
from vcm_bridge.terms.term import Prior, Role, Term

CONSTANT = Basis(False, 1)
_PREFIXES = {
    Prior.UNPENALIZED: "unpenalised ",
    Prior.SPIKE_AND_SLAB: "",
    Prior.SPARSE: "nonlinear ",
}


def mean_term(panel: Panel, time: Basis) -> Term:
    return Term("mean", Ones.of(panel), time, Prior.UNPENALIZED, Role.MEAN, panel)


def effect_terms(
    panel: Panel,
    kinds: Collection[Columns],
    time: Basis,
    drift: Basis,
    unpenalized: Collection[str],
    constant: Collection[str],
) -> Iterator[Term]:
    """One for each kind of columns and of prior, with the constant ones apart."""
    for columns, flat, prior in product(kinds, (False, True), Prior):
        own = [
            (name in constant, _prior_of(panel, name, unpenalized)) == (flat, prior)
            for name in columns.names
        ]
        if any(own):
            chosen = _by_roughness(panel, columns.take(np.array(own)))
            if columns.by_subject:
                kind, margin = "time-invariant", Invariant.of(panel, chosen)
            else:
                kind, margin = "time-varying", Varying.of(panel, chosen, drift)  # type: ignore[assignment]
            name = _PREFIXES[prior] + "constant " * flat + kind
            yield Term(name, margin, CONSTANT if flat else time, prior, Role.EFFECT, panel)


def _prior_of(panel: Panel, name: str, unpenalized: Collection[str] = ()) -> Prior:
    """Nonlinear parts have their own, or they would be as likely as the lines beside them."""
    if name in unpenalized:
        return Prior.UNPENALIZED
    bends = panel.margins[name].bends if name in panel.margins else None
    return Prior.SPARSE if bends is not None and bends.start == 0 else Prior.SPIKE_AND_SLAB


def _by_roughness(panel: Panel, columns: Columns) -> Columns:
    """A smooth's columns shrink with their roughness, so that one prior for all is its penalty.

    Their mean squares still add up to their number.
    """
    to_terms, margins = columns.to_terms.tolil(), panel.margins
    for name, first, width in zip(columns.names, columns.bounds, columns.widths, strict=False):
        spreads = margins[name].spreads if name in margins else None
        if spreads is not None and len(spreads) == width:
            block = np.ix_(panel.units[name], range(first, first + width))
            sizes = np.sum((np.linalg.inv(to_terms[block].toarray()) * spreads) ** 2)
            to_terms[block] = np.diag(spreads) * np.sqrt(width / sizes)
    return replace(columns, to_terms=to_terms.tocsc())


def confounding_terms(
    design: TermDesign, time: Basis, drift: Basis, within: Within
) -> Iterator[Term]:
    """The subjects' averages and own trends of the covariates that are judged within subjects.

    Those of an earlier response would hold the present one, so it has none. A nonlinear part
    has no trend.
    """
    panel, z = design.panel, design.z
    if within == "none" or not z.names or panel.n_subjects <= 2:
        return
    z = z.take(~np.isin(z.names, [*design.between, *earlier_responses(panel)]))
    if not z.names:
        return
    for prior in Prior:
        names = tuple(name for name in z.names if _prior_of(panel, name) is prior)
        if names and (averages := averages_margin(design, names)).names:
            yield Term(_PREFIXES[prior] + "averages", averages, time, prior, Role.AVERAGE, panel)
    z = z.take(np.array([_prior_of(panel, name) is not Prior.SPARSE for name in z.names]))
    degree = {"auto": settings.HIGHEST_DEGREE, "trends": settings.HIGHEST_DEGREE, "levels": 0}
    highest = degree[within] if isinstance(within, str) else within
    if highest and z.names and (trends := trends_margin(panel, z, drift, highest)):
        yield Term("own trends", trends, CONSTANT, Prior.SPIKE_AND_SLAB, Role.TREND, panel)
