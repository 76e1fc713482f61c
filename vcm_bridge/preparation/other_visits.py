"""Variables that come from a subject's other visits: lags, and the times since and until a switch.

They are worked out once, from all the rows that were read, and are then variables like any other.
So dropping rows, or holding some out, never changes them.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from vcm_bridge.arrays import Array, BoolArray, IntArray
from vcm_bridge.errors import OptionError
from vcm_bridge.preparation.syntax import Node, column_node
from vcm_bridge.preparation.variables import Variables

OFF = -1.0  # the time since the switch, at a visit before it
# A time is on the schedule if this share of the subjects then under observation came. And as many
# of a subject's steps from visit to visit must be one step of it, or cohorts take turns.
_ATTENDED = 1 / 3
_ON_SCHEDULE = 0.9  # of all visits, for there to be a common schedule
_DIGITS = 12  # to which two times must agree


@dataclass(frozen=True, eq=False)
class Past:
    """Every row that was read, with what the calls take from it, by the text of their argument."""

    subjects: tuple[Hashable, ...]
    visits: Variables  # each column has a value per visit
    schedule: tuple[float, ...] = ()  # the common times, if there are such


def without_calls(node: Node) -> tuple[Node, dict[str, Node]]:
    """The formula with a variable in place of each such call, and the calls by those names.

    since(x) and until(x) stay calls, of the time that they are curves in.
    """
    if node.kind == "call" and node.value in ("lag", "since", "until"):
        steps_back(node)
        variable = column_node(node.text)
        stand_in = (
            variable if node.value == "lag" else replace(node, parts=(variable, *node.parts[1:]))
        )
        return stand_in, {node.text: node}
    if not node.parts:
        return node, {}
    done = [without_calls(part) for part in node.parts]
    calls = {name: call for _, found in done for name, call in found.items()}
    return replace(node, parts=tuple(part for part, _ in done)), calls


def steps_back(call: Node) -> int:
    """The k of lag(x, k), and 0 for the other calls. A lag's other arguments are refused."""
    first, *rest = call.parts
    given = [one.parts[0] if one.kind == "=" and one.value in ("k", "n") else one for one in rest]
    if call.value != "lag":
        if not first.names or first.kind == "=":
            raise OptionError(f"In place of {call.text}, write {call.value}(x) for a 0/1 column x.")
        return 0
    count = " ".join(one.value if one.kind == "number" else "?" for one in given) or "1"
    if not first.names or first.kind == "=" or not count.isdigit() or not 0 < int(count) <= 1000:
        raise OptionError(
            f"In place of {call.text}, write lag(x), or lag(x, k) with a whole number k of visits "
            "back, from 1 on. Each lag is a term of its own."
        )
    return int(count)


def common_schedule(visits: Variables) -> tuple[float, ...]:
    """The times at which subjects were meant to be seen; none if they have their own."""
    slots = _slots(visits.subject_index, visits.time, np.zeros(len(visits.time)))
    subject, time = (slots.index.get_level_values(k).to_numpy() for k in (0, 1))
    times, place, counts = np.unique(time, return_inverse=True, return_counts=True)
    same = np.diff(subject) == 0
    if not same.any():
        return ()
    firsts, lasts = np.sort(time[np.r_[True, ~same]]), np.sort(time[np.r_[~same, True]])
    observed = np.searchsorted(firsts, times, "right") - np.searchsorted(lasts, times, "left")
    kept = (counts > 1) & (counts >= _ATTENDED * observed)
    single_steps = np.diff(np.cumsum(kept)[place])[same] <= 1
    if kept[place].mean() < _ON_SCHEDULE or single_steps.mean() < _ATTENDED:
        return ()
    return tuple(times[kept].tolist())


def carried(call: Node, own: Variables, earlier: Variables | None, schedule: Array) -> Array:
    """(N,) the call's value at the `own` visits, and NaN where it has none.

    `earlier` has further visits of the same subjects, numbered alike. Where both have a value at
    one time, the own one counts. A subject's several values at one time count as their mean.
    """
    name = call.parts[0].text
    slots = _slots(own.subject_index, own.time, own.values[name], name in own.levels)
    if earlier is not None and len(earlier.time):
        more = _slots(earlier.subject_index, earlier.time, earlier.values[name], name in own.levels)
        slots = slots.combine_first(more).sort_index()
    if call.value == "lag":
        return _lagged(slots, own.subject_index, _rounded(own.time), steps_back(call), schedule)
    elapsed = (_since if call.value == "since" else _until)(slots.dropna())
    wanted = pd.MultiIndex.from_arrays([own.subject_index, _rounded(own.time)])
    values = elapsed.reindex(wanted).to_numpy()
    if call.value == "since":  # of rows side by side at one time, one may be off
        values = np.where(own.values[name] == 0, OFF, values)
    return np.where(np.isnan(own.values[name]), np.nan, values)


def switches(visits: Variables, name: str) -> tuple[IntArray, IntArray]:
    """The subjects in whom a 0/1 column goes off again, and those in whom it is on at first."""
    slots = _slots(visits.subject_index, visits.time, visits.values[name]).dropna()
    subject, on = slots.index.get_level_values(0).to_numpy(), slots.to_numpy() > 0
    first = np.diff(subject, prepend=-1) != 0
    return np.unique(subject[~first & ~on & np.roll(on, 1)]), subject[first & on]


def lacking(values: Mapping[str, Array], n_visits: int) -> BoolArray:
    """(N,) the visits at which one of these columns has no value."""
    return np.logical_or.reduce([np.zeros(n_visits, bool), *map(np.isnan, values.values())])


def _rounded(time: Array) -> Array:
    """So that 0.1 + 0.2 is the time 0.3."""
    distinct, place = np.unique(time, return_inverse=True)
    return np.array([float(f"{one:.{_DIGITS}g}") for one in distinct.tolist()])[place]


def _slots(subject: IntArray, time: Array, values: Array, is_factor: bool = False) -> pd.Series:
    """One value for each subject and time, in their order. Levels that disagree give none."""
    groups = pd.Series(values).groupby([subject, _rounded(time)])
    return groups.min().where(groups.min() == groups.max()) if is_factor else groups.mean()


def _lagged(slots: pd.Series, subject: IntArray, time: Array, count: int, schedule: Array) -> Array:
    """Each step back is to the subject's previous visit or the previous scheduled time."""
    if slots.empty:
        return np.full(len(time), np.nan)
    schedule = _continued(schedule, time[~np.isnan(time)], count)
    owners, seen = (slots.index.get_level_values(k).to_numpy() for k in (0, 1))
    times = np.unique(np.r_[seen, schedule])
    keys, base = owners * len(times) + np.searchsorted(times, seen), subject * len(times)
    scheduled, place = np.r_[-1, np.searchsorted(times, schedule)], np.searchsorted(times, time)
    for _ in range(count):
        previous = np.r_[-1, keys][np.searchsorted(keys, base + place)] - base
        due = scheduled[np.searchsorted(scheduled[1:], place)]
        place = np.maximum(previous, due)
    at = np.searchsorted(keys, base + place).clip(max=len(keys) - 1)
    found = (place >= 0) & (keys[at] == base + place) & ~np.isnan(time)
    return np.where(found, slots.to_numpy()[at], np.nan)


def _continued(schedule: Array, time: Array, count: int) -> Array:
    """An even schedule goes on beyond its end, as far back from each of the times as is needed."""
    gaps = np.diff(schedule)
    if len(gaps) < 2 or not np.allclose(gaps, gaps.mean(), rtol=1e-9, atol=0):
        return schedule
    steps = np.ceil((np.unique(time) - schedule[-1]) / gaps.mean() - 1e-9)
    steps = np.unique(steps[:, None] - np.arange(1, count + 1))
    return np.r_[schedule, _rounded(schedule[-1] + gaps.mean() * steps[steps > 0])]


def _since(slots: pd.Series) -> pd.Series:
    """The time since the first of the subject's present run of visits that are on."""
    on, time = slots > 0, pd.Series(slots.index.get_level_values(1), slots.index)
    starts = time.where(on & ~on.groupby(level=0).shift(fill_value=False))
    return (time - starts.ffill()).where(on, OFF)


def _until(slots: pd.Series) -> pd.Series:
    """The time since the switch where that is still to come, and so negative; otherwise 0."""
    time = pd.Series(slots.index.get_level_values(1), slots.index)
    return (time - time.where(slots > 0).groupby(level=0).bfill()).fillna(0.0)
