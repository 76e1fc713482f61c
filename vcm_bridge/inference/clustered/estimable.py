"""Which curves the data determine, and the refusals and warnings for the rest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.errors import InferenceError, listing
from vcm_bridge.inference.clustered.blocks import MEAN, Key
from vcm_bridge.inference.clustered.controls import MOST_PARTNERS
from vcm_bridge.inference.clustered.least_squares import Contrast
from vcm_bridge.inference.clustered.leverage import UNDETERMINED
from vcm_bridge.inference.clustered.predictions import Prediction
from vcm_bridge.inference.clustered.regressions import Regressions
from vcm_bridge.inference.clustered.sandwich import LONE_CLUSTER
from vcm_bridge.inference.nodewise import NEARLY_COLLINEAR
from vcm_bridge.model.columns import ROUNDING
from vcm_bridge.panel.panel import Panel

FEWEST_CLUSTERS = 4  # for any band; with fewer, a sandwich has a degree of freedom or less


@dataclass(frozen=True, eq=False)
class Estimable:
    """A method's argument `name` is that of the terms in question, for its messages."""

    panel: Panel
    regressions: Regressions

    def by_block(self, weights: Array, name: str, between: bool) -> dict[Key, Array]:
        """(d, terms) weights of the terms' curves as (d, width) weights of the blocks'.

        The intercept is the mean curve less the covariates' curves times their means. Those of no
        control are left out where their means are within sampling error of zero.
        """
        regressions, found, origin = self.regressions, {}, weights[0, 0]
        centred = weights - weights[:, :1] * regressions.means
        centred[np.abs(centred) <= ROUNDING * np.abs(weights)] = 0
        lost = centred[:, 1:].any(axis=0) & (self.sizes[1:] == 0)
        if lost.all() if len(weights) > 1 else lost.any() and not origin:
            raise InferenceError(self._same_for_all(name))
        least = 2 * np.log(len(self.panel.terms) + 1) + 4
        for kind in ("x", "z", "averages") if between else ("x", "z"):
            columns = getattr(regressions.design, kind)
            own = centred @ columns.to_terms
            sizes = columns.unit_sums(np.abs(own).sum(axis=0))
            for unit in np.flatnonzero(sizes):
                key = Key(kind, columns.names[unit])
                near = origin and (sizes[unit] / abs(origin)) ** 2 * self.panel.n_subjects < least
                if regressions.is_control(key) or not near:
                    found[key] = own[:, slice(*columns.bounds[unit : unit + 2])]
        if origin and sum(not regressions.is_control(key) for key in found) > MOST_PARTNERS:
            raise InferenceError(
                f"{name} has no band: it is the curve where all covariates are zero, which lies "
                "far outside the data, and they are too many to adjust for all. Ask for it with "
                "at_means=True, or centre them."
            )
        if origin:
            return {MEAN: weights[:, :1], **found}
        if not found or (between and all(key.kind != "averages" for key in found)):
            raise InferenceError(self._same_for_all(name))
        return found

    def checked(self, contrast: Contrast, name: str, own: Mapping[Key, Array]) -> list[str]:
        """Refuse what the data do not determine, and warn of what they barely do."""
        if contrast.share < NEARLY_COLLINEAR:
            names: set[str] = set()
            for key in contrast.competitors():
                names |= {*key.names} if isinstance(key, Prediction) else {cast(Key, key).name}
            names -= {key.name for key in own}
            partners = listing(sorted(names - {MEAN.name}))
            if contrast.share < UNDETERMINED:
                raise InferenceError(
                    f"{name} has no band: the data cannot tell its curve from those of {partners}, "
                    "which it repeats. Remove one of them."
                    if partners
                    else f"{name} has no band: at some times the data do not determine its curve. "
                    "Lower n_basis, or name it in constant."
                )
            if partners and MEAN not in own:
                return [f"{name} is nearly collinear with {partners}, which widens its band."]
        if contrast.width == 1 and contrast.cluster_shares.max() > LONE_CLUSTER:
            raise InferenceError(
                f"{name} has no band: it rests on a single {self._cluster_word}, which cannot show "
                "its own error. Remove it, or merge it with another level."
            )
        return []

    def require_clusters(self, name: str) -> None:
        if (count := self.panel.n_clusters) < FEWEST_CLUSTERS:
            raise InferenceError(
                f"{name} has no band: its errors are judged across {self._cluster_word}s, which "
                f"takes {FEWEST_CLUSTERS}, and there are {count}."
            )
        if np.ptp(self.panel.response) == 0:
            raise InferenceError(f"{name} has no band: the response never varies.")

    def name(self, terms: Sequence[int]) -> str:
        return listing(self.panel.terms[term] for term in terms)

    @staticmethod
    def _same_for_all(name: str) -> str:
        return (
            f"{name} has no band: it is the same for all subjects, so the data cannot tell its "
            "curve from the intercept's."
        )

    @property
    def _cluster_word(self) -> str:
        return "subject" if self.panel.cluster_name is None else "cluster"

    @cached_property
    def sizes(self) -> Array:
        """(terms,) about one over each term's spread, or zero if it has no part in any column."""
        design = self.regressions.design
        return np.abs(design.x.to_terms).sum(axis=1) + np.abs(design.z.to_terms).sum(axis=1)
