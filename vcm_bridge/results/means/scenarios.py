"""The fitted subjects as they would be, were one covariate set to each of some values."""

import warnings
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.checks import as_tuple, is_number
from vcm_bridge.errors import OptionError, VcmWarning, listing, unknown
from vcm_bridge.notation.labels import label, level_key
from vcm_bridge.panel.panel import Panel
from vcm_bridge.preparation.other_visits import OFF
from vcm_bridge.preparation.syntax import Node

MOST_VALUES = 6  # a numeric covariate with more distinct values is set to its quartiles


@dataclass(frozen=True, eq=False)
class Covariate:
    """A column of the data, or else a term of the model, that can be set."""

    name: str
    values: Array  # (N,) a factor's are places among its levels
    levels: tuple[str, ...]  # empty for numbers
    is_term: bool

    @classmethod
    def named(cls, panel: Panel, name: object) -> "Covariate":
        recipe, variables = panel.preparation, panel.variables
        columns = [k for k in recipe.names if k != panel.time_name] if recipe and variables else []
        if name in columns and variables and isinstance(name, str):
            values = variables.per_visit(variables.values[name])
            return cls(name, values, variables.levels.get(name, ()), False)
        calls = {call.parts[0].text: call for call in _carried(panel) if call.value != "until"}
        if variables and isinstance(name, str) and (call := calls.get(name)):
            values = variables.per_visit(variables.values[call.text])
            values = values if call.value == "lag" else 1.0 * (values != OFF)
            return cls(name, values, variables.levels.get(call.text, ()), False)
        columns = list(dict.fromkeys([*columns, *calls]))
        terms = [k for k in panel.terms[1:] if k not in columns and _stands_alone(panel, k)]
        if name in terms and isinstance(name, str):
            return cls(name, panel.column(name), (), True)
        if recipe and variables and name in (own := {k.text: k for k in recipe.factor_nodes}):
            return cls.named(panel, own[str(name)].names[0])
        raise OptionError(unknown("covariate", name, [*columns, *terms]))

    @cached_property
    def distinct(self) -> Array:
        return np.unique(self.values[~np.isnan(self.values)])

    def settings(self, given: object) -> dict[Hashable, float]:
        """By label, the values that were asked for; by default, all of them or the quartiles."""
        if given is not None:
            values = [self.read(one) for one in as_tuple(given)]
        elif self.levels or len(self.distinct) <= MOST_VALUES:
            values = self.distinct.tolist()
        else:
            values = np.nanquantile(self.values, [0.25, 0.5, 0.75], method="nearest").tolist()
            values = values if values[0] < values[-1] else [self.distinct[0], self.distinct[-1]]
        if not values:
            raise OptionError(f"Give at least one value of {self.name!r}.")
        return {self.label(value): value for value in values}

    def label(self, value: float) -> Hashable:
        if self.levels:
            return self.levels[int(value)]
        return int(value) if float(value).is_integer() and abs(value) < 2**53 else float(value)

    def read(self, given: Any) -> float:
        """A value as the user writes it."""
        if self.levels:
            places = {level_key(level): place for place, level in enumerate(self.levels)}
            places |= {level: place for place, level in enumerate(self.levels)}
            if (place := places.get(label(given), places.get(level_key(label(given))))) is None:
                raise OptionError(unknown(f"level of {self.name!r}:", given, self.levels))
            return float(place)
        if not (is_number(given) or isinstance(given, bool | np.bool_)) or not np.isfinite(given):
            raise OptionError(f"{self.name!r} is numeric, and {given!r} is no finite number.")
        low, high = self.distinct[[0, -1]]
        if low == high != given:
            raise OptionError(
                f"{self.name!r} is always {low:g}, so the data say nothing of {given:g}."
            )
        if not low <= given <= high:
            warnings.warn(
                f"{self.name!r} runs from {low:g} to {high:g} in the data, so the mean at "
                f"{given:g} is an extrapolation.",
                VcmWarning,
                stacklevel=2,
            )
        return float(given)


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Every subject at any time, with the covariates of its nearest visit but for those set.

    The values pass through the panel's own preparation, so every term that uses them follows.
    """

    panel: Panel
    covariate: Covariate
    settings: Mapping[Hashable, float]  # by label
    held: Sequence[tuple[Covariate, float]] = ()  # other covariates, alike in all scenarios

    @classmethod
    def of(
        cls, panel: Panel, name: str, values: object, at: Mapping[str, Any] | None
    ) -> "Scenarios":
        covariate = Covariate.named(panel, name)
        if not isinstance(at := {} if at is None else at, Mapping):
            raise OptionError(f"at must give values by name, as {{'sex': 'female'}}, not {at!r}.")
        others = [Covariate.named(panel, other) for other in at]
        if covariate.name in (other.name for other in others):
            raise OptionError(f"Give the values of {name!r} as values, and not in at.")
        held = [(one, one.read(value)) for one, value in zip(others, at.values(), strict=True)]
        return cls(panel, covariate, covariate.settings(values), held)

    def starting_with(self, given: object) -> "Scenarios":
        """With this value first, whether or not it was among them."""
        return replace(self, settings={**self.covariate.settings([given]), **self.settings})

    @cached_property
    def changed(self) -> IntArray:
        """The positions of the terms that use a covariate that is set."""
        value = next(iter(self.settings.values()))
        names = self._prepared(value, self.panel.time, self._set_names)
        return np.array(sorted(map(self.panel.position, names)), np.intp)

    def nearest(self, time: float) -> IntArray:
        """(n,) each subject's visit that is closest in time."""
        panel = self.panel
        before = np.add.reduceat((panel.time <= time).astype(np.intp), panel.starts[:-1])
        earlier = np.maximum(panel.starts[:-1] + before - 1, panel.starts[:-1])
        later = np.minimum(earlier + 1, panel.starts[1:] - 1)
        gaps = np.abs(panel.time[[earlier, later]] - time)
        return np.where(gaps[1] < gaps[0], later, earlier)

    def columns(self, value: float, time: float, terms: IntArray) -> Array:
        """(n, d) the columns of these covariates, whose positions rise."""
        panel, visits = self.panel, self.nearest(time)
        wanted = np.isin(np.arange(len(panel.terms)), terms)
        varying = panel.z[np.ix_(visits, wanted[panel.varying])]
        found = np.hstack([panel.x[:, wanted[~panel.varying][1:]], varying])
        if self._uses_time:
            times = panel.time.copy()
            times[visits] = time
            prepared = self._prepared(value, times, {*self._set_names, panel.time_name})
        else:
            prepared = self._at_visits[value]
        places = {term: place for place, term in enumerate(terms.tolist())}
        for name, column in prepared.items():
            if (place := places.get(panel.position(name))) is not None:
                found[:, place] = column if len(column) == panel.n_subjects else column[visits]
        return found

    def _prepared(self, value: float, times: Array, names: set[str]) -> dict[str, Array]:
        """The (n,) or (N,) columns of the terms that use these names, for visits at these times."""
        panel, pairs = self.panel, [(self.covariate, value), *self.held]
        values = {one.name: np.full(panel.n_subjects, own) for one, own in pairs}
        found = {one.name: values.pop(one.name) for one, _ in pairs if one.is_term}
        if (recipe := panel.preparation) and (variables := panel.variables):
            used = (t for t in recipe.terms if any(names.intersection(n.names) for n in t))
            recipe = replace(recipe, terms=tuple(used))
            values |= {
                name: own
                for one, v in pairs
                for name, own in self._followers(one, v, times)
                if name not in values
            }
            values = {**variables.values, panel.time_name: times, **values}
            found = recipe.apply(replace(variables, time=times, values=values)) | found
        found = {name: column for name, column in found.items() if name in self._terms}
        if broken := [name for name, column in found.items() if not np.isfinite(column).all()]:
            raise OptionError(
                f"{listing(broken)} is not finite where {self.covariate.name!r} is "
                f"{self.covariate.label(value)!r}. Choose other values."
            )
        return found

    def _followers(self, one: Covariate, value: float, times: Array) -> Iterator[tuple[str, Array]]:
        """What other visits give: the covariate has had its value since the subject's first."""
        panel = self.panel
        for call in _carried(panel):
            if one.name not in call.names and one.name != call.parts[0].text:
                continue
            if call.parts[0].text != one.name:
                raise OptionError(
                    f"{one.name!r} cannot be set inside {call.text}. Make a column of "
                    f"{call.parts[0].text}, and name that in the formula and here."
                )
            elapsed = np.maximum(times - panel.time[panel.starts[panel.subject_index]], 0)
            since = elapsed if value else np.full(panel.n_visits, OFF)
            yield call.text, {"since": since, "until": 0 * times}.get(call.value, 0 * times + value)

    @cached_property
    def _at_visits(self) -> dict[float, dict[str, Array]]:
        values = self.settings.values()
        return {value: self._prepared(value, self.panel.time, self._set_names) for value in values}

    @property
    def _set_names(self) -> set[str]:
        names = {self.covariate.name, *(one.name for one, _ in self.held)}
        return names | {call.text for call in _carried(self.panel) if call.parts[0].text in names}

    @cached_property
    def _terms(self) -> frozenset[str]:
        return frozenset(self.panel.terms)

    @cached_property
    def _uses_time(self) -> bool:
        recipe = self.panel.preparation
        switched = any(
            c.value == "since" and c.text in self._set_names for c in _carried(self.panel)
        )
        return switched or (recipe is not None and self.panel.time_name in recipe.names)


def _carried(panel: Panel) -> list[Node]:
    """The calls of lag, since and until."""
    return list(panel.preparation.carried.values()) if panel.preparation else []


def _stands_alone(panel: Panel, term: str) -> bool:
    """Whether the term's column can be set with no other's having to follow."""
    if panel.preparation is None:
        return True
    crossed = (name.split(":") for name in panel.units if ":" in name)
    alone = term in panel.units and ":" not in term and not any(term in one for one in crossed)
    return alone and len(np.unique(panel.column(term))) == 2
