"""What the covariates that are no controls predict of the one in question."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, cast

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.inference.clustered.blocks import Key
from vcm_bridge.inference.clustered.controls import Candidates
from vcm_bridge.inference.clustered.specification import NONE
from vcm_bridge.model.columns import span
from vcm_bridge.model.design import TermDesign

Targets = Mapping[Key, Array]  # the (width, rows) columns of the covariates in question


class Prediction(NamedTuple):
    """The block of what these covariates predict of the one in question."""

    kind: Literal["levels", "changes"]
    names: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Predictors:
    design: TermDesign
    controls: Collection[str]

    def of(
        self, targets: Sequence[Targets], degree: int, offset: bool
    ) -> list[dict[Prediction, Array]]:
        """For each estimate's targets, the standardised columns that its regression gains.

        With `offset` it is for the covariates that have no fixed effects.
        """
        design, found = self.design, [dict[Prediction, Array]() for _ in targets]
        if degree == NONE or offset:
            levels = [
                [design.subject_means(v) if key.kind == "z" else v for key, v in one.items()]
                for one in targets
            ]
            for place, names, values in self._predicted(targets, levels, by_visit=False):
                found[place][Prediction("levels", names)] = values
        changes = [[self._changes(v) for k, v in one.items() if k.kind == "z"] for one in targets]
        for place, names, values in self._predicted(targets, changes, by_visit=True):
            found[place][Prediction("changes", names)] = values
        spans = [{k: span(v).T * np.sqrt(v.shape[1]) for k, v in one.items()} for one in found]
        return [{key: values for key, values in one.items() if len(values)} for one in spans]

    def _predicted(
        self, targets: Sequence[Targets], parts: Sequence[list[Array]], *, by_visit: bool
    ) -> Iterator[tuple[int, tuple[str, ...], Array]]:
        """For the targets whose parts have partners: their place, the partners, and their fit."""
        if not (places := [place for place, own in enumerate(parts) if own]):
            return
        candidates = self._visit_candidates if by_visit else self._subject_candidates
        values = self.design.z.values if by_visit else candidates.values
        asked = [(np.concatenate(parts[place]), targets[place]) for place in places]
        for place, (columns, slopes) in zip(places, candidates.partners(asked), strict=True):
            if len(columns):
                names = tuple(cast(Key, candidates.keys[j]).name for j in columns)
                yield place, names, slopes @ values[columns]

    def _changes(self, values: Array) -> Array:
        return values - self.design.subject_means(values)[:, self.design.panel.subject_index]

    @cached_property
    def _subject_candidates(self) -> Candidates:
        x = self.design.x
        return self._candidates(x.values, [Key("x", x.names[unit]) for unit in x.owners])

    @cached_property
    def _visit_candidates(self) -> Candidates:
        z = self.design.z
        return self._candidates(self._changes(z.values), [Key("z", z.names[u]) for u in z.owners])

    def _candidates(self, values: Array, keys: list[Key]) -> Candidates:
        return Candidates(values, keys, {key for key in keys if key.name in self.controls})
