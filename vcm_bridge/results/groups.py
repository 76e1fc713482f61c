"""What a `Fit` answers of the groups of its terms such as (1 | school)."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtri

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.checks import Probability, checked
from vcm_bridge.errors import InferenceError, OptionError, unknown
from vcm_bridge.model.groups import GroupEstimate
from vcm_bridge.panel.grouping import Grouping
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results.subjects import SubjectModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from vcm_bridge.plotting.curves import AxesLike


class GroupMethods:
    """A base of `Fit`, which has the fields that these methods read."""

    if TYPE_CHECKING:
        method: str
        panel: Panel

        @property
        def subject_model(self) -> SubjectModel: ...

    def group_effects(self, grouping: str | None = None, level: float = 0.95) -> pd.DataFrame:
        """Each fitted group's effect, with an interval. A curve is averaged over all the visits.

        Parameters
        ----------
        grouping : str, optional
            One of the panel's `groupings`, such as "school" or "school:class". By default, all.
        level : float
            Of the intervals, which are normal ones, and do not allow for looking at many groups.

        Returns
        -------
        DataFrame
            A row per group: `grouping, group, estimate, se, lower, upper, subjects, visits`. The
            estimates are shrunk toward zero, the more so for small groups.
        """
        reach, panel = ndtri((1 + checked("level", level, Probability)) / 2), self.panel
        names = [one.name for one in panel.groupings] if grouping is None else [grouping]
        frames = []
        for name in names or [""]:
            own, estimate = self._grouping(name)
            average, (order, ids) = estimate.basis(panel.unit_time).mean(axis=0), _given(panel, own)
            centre = estimate.effects[order] @ average
            error = np.sqrt(estimate.covariances[order] @ average @ average)
            pairs = np.unique(own.index * panel.n_subjects + panel.subject_index)
            columns = {
                "grouping": name,
                "group": ids,
                "estimate": centre,
                "se": error,
                "lower": centre - reach * error,
                "upper": centre + reach * error,
                "subjects": np.bincount(pairs // panel.n_subjects)[order],
                "visits": np.bincount(own.index)[order],
            }
            frames.append(pd.DataFrame(columns))
        table = pd.concat(frames, ignore_index=True)
        table.attrs["level"] = level
        return table

    def plot_groups(
        self, grouping: str | None = None, level: float = 0.95, *, ax: "AxesLike" = None
    ) -> "Figure":
        """Draw the groups' effects in rank order with their intervals, and any curves of theirs.

        Parameters
        ----------
        grouping, level
            As for `group_effects`.
        ax : Axes or sequence of Axes, optional
            One for each grouping, and a second for one that has curves. By default, a new figure.

        Returns
        -------
        Figure
        """
        from vcm_bridge.plotting.groups import plot_groups

        table, panel = self.group_effects(grouping, level), self.panel
        times = panel.time_map.grid()
        index, unit_time = pd.Index(panel.show_times(times)), panel.time_map.to_unit(times)
        shown = (g.name for g in panel.groupings if g.curve and grouping in (None, g.name))
        curves = {name: self._group_curves(name, unit_time, index) for name in shown}
        return plot_groups(panel, table, curves, ax)

    def _group_curves(self, name: str, unit_time: Array, index: pd.Index) -> pd.DataFrame:
        (own, estimate), seen = self._grouping(name), self.panel.unit_time
        order, ids = _given(self.panel, own)
        values = estimate.basis(np.clip(unit_time, seen.min(), seen.max()))
        return pd.DataFrame(values @ estimate.effects[order].T, index, ids)

    def _grouping(self, name: str) -> tuple[Grouping, GroupEstimate]:
        names = [one.name for one in self.panel.groupings]
        if not names:
            raise OptionError(
                "This fit has no groups. Add a term such as (1 | school) to the formula."
            )
        if name not in names:
            raise OptionError(unknown("grouping", str(name), names))
        if not (estimates := self.subject_model.groups.estimates):
            raise InferenceError(
                f"This {self.method} fit holds no effects of its groups. Use 'joint'."
            )
        return self.panel.groupings[names.index(name)], estimates[names.index(name)]


def _given(panel: Panel, grouping: Grouping) -> tuple[IntArray, pd.Index]:
    """The groups' positions and ids, in the order in which the rows first name them."""
    order, labels = pd.unique(grouping.index[np.argsort(panel.rows)]), grouping.labels
    return order, pd.Index([labels[k] for k in order], name=grouping.name)
