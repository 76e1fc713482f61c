"""The random effects of groups, such as schools or raters, at the visits of any panel."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vcm_bridge.arrays import Array, IntArray, frozen
from vcm_bridge.errors import MethodFailedError
from vcm_bridge.panel.grouping import places_among
from vcm_bridge.panel.panel import Panel


@dataclass(frozen=True, eq=False)
class GroupEstimate:
    """What a fit knows of one grouping, in the units of the response or the link."""

    name: str
    basis: Callable[[Array], Array]  # from (T,) unit times to (T, K) values
    effects: Array  # (groups, K) each group's expected coefficients, in the order of the ids
    covariances: Array  # (groups, K, K) of those, given the data
    root: Array  # (K, R) times its transpose, the covariance of a new group's coefficients

    def __post_init__(self) -> None:
        for name in ("effects", "covariances", "root"):
            object.__setattr__(self, name, frozen(getattr(self, name)))

    def variance(self, unit_time: Array) -> Array:
        """(T,) between groups."""
        return np.asarray(np.sum((self.basis(unit_time) @ self.root) ** 2, axis=1))

    def uncertainty(self, unit_time: Array) -> Array:
        """(T, groups) the variance of each group's effect, given the data."""
        values = self.basis(unit_time)
        return np.asarray(np.einsum("tk,gkl,tl->tg", values, self.covariances, values))


def check_estimates(panel: Panel, estimates: Sequence[GroupEstimate]) -> None:
    """They must be none, or follow the panel's groupings."""
    found = [(one.name, len(one.effects)) for one in estimates]
    if found and found != (wanted := [(one.name, len(one.ids)) for one in panel.groupings]):
        raise MethodFailedError(
            f"The fit has the groupings and numbers of groups {found}, but its panel {wanted}."
        )
    for one in estimates:
        size = one.basis(np.array([0.5])).shape[1]
        shapes = one.effects.shape[1:], one.covariances.shape, one.root.shape[:-1]
        if shapes != ((size,), (len(one.effects), size, size), (size,)):
            raise MethodFailedError(f"The effects of {one.name} do not match their basis.")


def group_times(training: Panel, time: Array) -> Array:
    """On the unit interval. Beyond the fitted visits, a group's curve keeps its end value."""
    seen = training.unit_time
    return np.clip(training.time_map.to_unit(time), seen.min(), seen.max())


def fitted_places(training: Panel, panel: Panel) -> Iterator[IntArray]:
    """For each grouping, (N,) the place of each visit's group among the fitted ones, or −1."""
    for own, fitted in zip(panel.groupings, training.groupings, strict=True):
        yield own.index if own is fitted else places_among(own, fitted)[own.index]


def new_slots(training: Panel, panel: Panel) -> list[IntArray]:
    """For each grouping, (N,) numbers for each subject's new groups, and −1 for fitted ones."""
    found = []
    for own, places in zip(panel.groupings, fitted_places(training, panel), strict=True):
        slots, subjects = np.full(panel.n_visits, -1), panel.subject_index[places < 0]
        pairs = pd.factorize(subjects * len(own.ids) + own.index[places < 0])[0]
        slots[places < 0] = pairs - pairs[np.searchsorted(subjects, subjects)]
        found.append(slots)
    return found


def in_slots(factors: Array, slots: IntArray) -> Array:
    """(..., m, slots · R) from (..., m, R): each of a subject's new groups gets its own columns."""
    marks = slots[:, None] == np.arange(slots.max() + 1)
    return np.asarray(factors[..., None, :] * marks[..., None]).reshape(*factors.shape[:-1], -1)


@dataclass(frozen=True, eq=False)
class Groups:
    """For panels that are prepared as `training` was. Without estimates, all values are zero."""

    training: Panel
    estimates: tuple[GroupEstimate, ...]

    def known(self, panel: Panel) -> Array:
        """(N,) the sum of the expected effects of each visit's fitted groups."""
        total = np.zeros(panel.n_visits)
        for one, values, places in self.at(panel):
            total += (places >= 0) * np.vecdot(values, one.effects[places])
        return total

    def known_variance(self, panel: Panel) -> Array:
        """(N,) the sum of their variances, given the data."""
        total = np.zeros(panel.n_visits)
        for one, values, places in self.at(panel):
            for k, column in enumerate(values.T * (places >= 0)):
                total += column * np.vecdot(values, one.covariances[places, k])
        return total

    def new_variance(self, panel: Panel) -> Array:
        """(N,) that of the effects of each visit's new groups."""
        total = np.zeros(panel.n_visits)
        for one, values, places in self.at(panel):
            total += (places < 0) * np.sum((values @ one.root) ** 2, axis=1)
        return total

    def new_factors(self, panel: Panel) -> Array:
        """(N, ·) those effects as further factors of one subject's random curve."""
        slots = new_slots(self.training, panel) if self.estimates else []
        pairs = zip(self.at(panel), slots, strict=True)
        parts = [in_slots(values @ one.root, own) for (one, values, _), own in pairs]
        return np.hstack([np.empty((panel.n_visits, 0)), *parts])

    def variance(self, unit_time: Array) -> Array:
        """(T,) between groups, summed over the groupings."""
        return np.asarray(sum((one.variance(unit_time) for one in self.estimates), 0 * unit_time))

    def at(self, panel: Panel) -> Iterator[tuple[GroupEstimate, Array, IntArray]]:
        """Each estimate, with its (N, K) basis at the visits and their `fitted_places`."""
        if self.estimates:
            times = group_times(self.training, panel.time)
            for one, at in zip(self.estimates, fitted_places(self.training, panel), strict=True):
                yield one, one.basis(times), at
