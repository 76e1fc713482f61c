"""Which curves the data determine, and the refusals and warnings for the rest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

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

TermWeights = tuple[tuple[tuple[int, float], ...], ...]  # for each of d curves, its terms' weights


@dataclass(frozen=True, eq=False)
class Estimable:
    """A method's argument `name` is that of the terms in question, for its messages."""

    panel: Panel
    regressions: Regressions

    def by_block(self, rows: TermWeights, name: str, between: bool) -> dict[Key, Array]:
        """Weights of the terms' curves as (d, width) weights of the blocks'.

        The intercept is the mean curve less the covariates' curves times their means. Those of no
        control are left out where their means are within sampling error of zero.
        """
        regressions, given = self.regressions, [dict(row) for row in rows]
        origin = given[0].get(0, 0.0)
        terms = list(range(1, len(self.sizes))) if origin else sorted(set().union(*given) - {0})
        weights = np.array([[row.get(term, 0.0) for term in terms] for row in given])
        centred = weights - origin * regressions.means[terms]
        centred[np.abs(centred) <= ROUNDING * np.abs(weights)] = 0
        if not origin and len(rows) == 1 and centred[0, self.sizes[terms] == 0].any():
            raise InferenceError(self._same_for_all(name))
        found: dict[Key, Array] = {}
        for term, column in zip(terms, centred.T, strict=True):
            for key, own in self._entries[term].items():
                if between or key.kind != "averages":
                    found[key] = found.get(key, 0) + column[:, None] * own
        least = origin**2 * (2 * np.log(len(self.sizes) + 1) + 4) / self.panel.n_subjects
        found = {
            key: own
            for key, own in found.items()
            if np.abs(own).sum() > (0 if regressions.is_control(key) else np.sqrt(least))
        }
        if origin and sum(not regressions.is_control(key) for key in found) > MOST_PARTNERS:
            raise InferenceError(
                f"{name} has no band: it is the curve where all covariates are zero, which lies "
                "far outside the data, and they are too many to adjust for all. Ask for it with "
                "at_means=True, or centre them."
            )
        if origin:
            return {MEAN: np.array([[origin]]), **found}
        if not found or (between and all(key.kind != "averages" for key in found)):
            raise InferenceError(self._same_for_all(name))
        return found

    def checked(self, contrast: Contrast, name: str, own: Mapping[Key, Array]) -> list[str]:
        """Refuse what the data do not determine, and warn of what they barely do."""
        if contrast.share[0] < NEARLY_COLLINEAR:
            names: set[str] = set()
            for key in contrast.competitors():
                if isinstance(key, Prediction | Key):
                    names |= {*key.names} if isinstance(key, Prediction) else {key.name}
            names -= {key.name for key in own}
            partners = listing(sorted(names - {MEAN.name}))
            if contrast.share[0] < UNDETERMINED:
                raise InferenceError(
                    f"{name} has no band: the data cannot tell its curve from those of {partners}, "
                    "which it repeats. Remove one of them."
                    if partners
                    else f"{name} has no band: at some times the data do not determine its curve. "
                    "Lower n_basis, or name it in constant."
                )
            if partners and MEAN not in own:
                return [f"{name} is nearly collinear with {partners}, which widens its band."]
        if contrast.width == 1 and contrast.shares.max() > LONE_CLUSTER:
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
        if self._is_flat:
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
    def _is_flat(self) -> bool:
        return bool(np.ptp(self.panel.response) == 0)

    @cached_property
    def _entries(self) -> list[dict[Key, Array]]:
        """For each term, its (width,) weights in the blocks in which it has a part."""
        found = [dict[Key, Array]() for _ in self.panel.terms]
        for kind in ("x", "z", "averages"):
            columns = getattr(self.regressions.design, kind)
            entries = columns.to_terms.tocoo()
            for term, column, weight in zip(*entries.coords, entries.data, strict=True):
                unit = columns.owners[column]
                key, own = Key(kind, columns.names[unit]), np.zeros(columns.widths[unit])
                found[term].setdefault(key, own)[column - columns.bounds[unit]] = weight
        return found

    @cached_property
    def sizes(self) -> Array:
        """(terms,) about one over each term's spread, or zero if it has no part in any column."""
        design = self.regressions.design
        return np.abs(design.x.to_terms).sum(axis=1) + np.abs(design.z.to_terms).sum(axis=1)
