"""The folds on which methods are judged. Each method's own tuning happens inside them."""

from collections.abc import Hashable, Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from vcm_bridge.arrays import BoolArray, IntArray
from vcm_bridge.checks import Several, checked
from vcm_bridge.errors import OptionError, listing
from vcm_bridge.model.folds import make_folds
from vcm_bridge.notation.ids import match_ids
from vcm_bridge.panel.panel import Panel

# How many folds to draw; or each subject's fold by id, given as such or in a CSV file.
Folds: TypeAlias = int | Mapping[Hashable, Hashable] | pd.Series | str | Path


def outer_folds(panel: Panel, folds: Folds, seed: int) -> IntArray:
    """(N,) each visit's fold, numbered from 0 without gaps."""
    if isinstance(folds, str | Path):
        folds = _read_folds(Path(folds))
    if isinstance(folds, Mapping | pd.Series):
        return _given_folds(panel, folds)
    if not isinstance(folds, Integral):
        raise OptionError("folds must be a number of folds, or map each subject's id to its fold.")
    return make_folds(panel, checked("folds", folds, Several), seed)


def repeated_folds(panel: Panel, folds: Folds, seed: int, repeats: int) -> list[IntArray]:
    """The folds of each split. Split r, from 0, is the one that `seed + r` alone would give."""
    first = outer_folds(panel, folds, seed)
    if repeats == 1:
        return [first]
    if not isinstance(folds, Integral):
        raise OptionError("Given folds cannot be drawn again. Give folds or repeats, not both.")
    if panel.n_subjects == 1 or first.max() == independent_units(panel, first).max():
        raise OptionError(
            "Every repeat would split these data in the same way. Leave repeats out, or use fewer "
            "folds than there are subjects or clusters."
        )
    return [first, *(outer_folds(panel, folds, seed + repeat) for repeat in range(1, repeats))]


def last_visits(panel: Panel) -> BoolArray:
    """(N,) marks the last third of each subject's visits: one at least, but never the only one."""
    counts = np.diff(panel.starts)
    held = np.where(counts > 1, np.maximum(counts // 3, 1), 0)
    if panel.n_subjects == 1 or not held.any():
        raise OptionError(
            "The error on last visits needs several subjects, some with two visits or more. "
            "Leave forecast out."
        )
    return np.arange(panel.n_visits) >= (panel.starts[1:] - held)[panel.subject_index]


def independent_units(panel: Panel, folds: IntArray) -> IntArray:
    """(N,) what standard errors take as independent: clusters, subjects, or one's folds."""
    return panel.clusters[panel.subject_index] if panel.n_subjects > 1 else folds


def record_folds(panel: Panel, splits: Sequence[IntArray]) -> dict[str, Any]:
    """For the manifest: each subject's fold from 1, or for a lone subject each visit's."""
    count = {"n_folds": int(splits[0].max()) + 1}
    if panel.n_subjects == 1:
        return {**count, "time": panel.time, "fold": splits[0] + 1}
    first, *further = (folds[panel.starts[:-1]] + 1 for folds in splits)
    record = {**count, "subject": panel.subjects, "fold": first}
    return {**record, "further_splits": further} if further else record


def _given_folds(panel: Panel, given: Mapping[Hashable, Hashable] | pd.Series) -> IntArray:
    by_id: dict[Hashable, Hashable] = {}
    for subject, fold in given.items():
        if not pd.isna(fold) and by_id.setdefault(subject, fold) != fold:
            raise OptionError(f"folds puts subject {subject!r} in two folds. Choose one.")
    folds = [*by_id.values(), None]
    labels = [folds[place] for place in match_ids(panel.subjects, list(by_id))]
    pairs = zip(panel.subjects, labels, strict=True)
    if missing := [subject for subject, label in pairs if label is None]:
        raise OptionError(f"folds gives no fold for the subjects {listing(missing)}. Add them.")
    # Shorter names first, so that fold "10" follows fold "9".
    names = sorted({str(label) for label in labels}, key=lambda name: (len(name), name))
    if len(names) < 2:
        raise OptionError("folds puts every subject in one fold. Give at least two.")
    numbers = pd.Series([names.index(str(label)) for label in labels])
    parted = numbers.groupby(panel.clusters).transform("nunique") > 1
    if parted.any():
        subjects = [panel.subjects[i] for i in np.flatnonzero(parted)]
        raise OptionError(
            f"folds parts subjects that share a value of {panel.cluster_name!r}, among them "
            f"{listing(subjects, 4)}. Put all the subjects of a cluster in one fold."
        )
    return numbers.to_numpy()[panel.subject_index]


def _read_folds(path: Path) -> pd.Series:
    remedy = "Give a number of folds, or a CSV file with a header and two columns: subject, fold."
    try:
        table = pd.read_csv(path, dtype=str, keep_default_na=False, na_values=[""])
    except (OSError, ValueError) as error:
        raise OptionError(f"The folds {str(path)!r} cannot be read: {error}. {remedy}") from None
    if table.shape[1] != 2:
        raise OptionError(f"{path} has {table.shape[1]} columns. {remedy}")
    subject, fold = (table[name].str.strip() for name in table)
    return fold.set_axis(subject)
