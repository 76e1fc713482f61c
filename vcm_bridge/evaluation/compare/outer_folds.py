"""The folds on which methods are judged. Each method's own tuning happens inside them."""

from collections.abc import Hashable, Mapping
from numbers import Integral
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from vcm_bridge.arrays import IntArray
from vcm_bridge.checks import check_count
from vcm_bridge.errors import OptionError, listing
from vcm_bridge.model.folds import make_folds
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
    check_count("folds", folds, least=2)
    return make_folds(panel, int(folds), seed)


def independent_units(panel: Panel, folds: IntArray) -> IntArray:
    """(N,) the clusters behind standard errors: subjects, or a lone subject's folds."""
    return panel.subject_index if panel.n_subjects > 1 else folds


def record_folds(panel: Panel, folds: IntArray) -> dict[str, Any]:
    """For the manifest: each subject's fold from 1, or for a lone subject each visit's."""
    count = {"n_folds": int(folds.max()) + 1}
    if panel.n_subjects == 1:
        return {**count, "time": panel.time, "fold": folds + 1}
    return {**count, "subject": panel.subjects, "fold": folds[panel.starts[:-1]] + 1}


def _given_folds(panel: Panel, given: Mapping[Hashable, Hashable] | pd.Series) -> IntArray:
    by_id: dict[Hashable, Hashable] = {}
    for subject, fold in given.items():
        if not pd.isna(fold) and by_id.setdefault(subject, fold) != fold:
            raise OptionError(f"folds puts subject {subject!r} in two folds. Choose one.")
    by_text = {str(subject): fold for subject, fold in by_id.items()}
    labels = [by_id.get(subject, by_text.get(str(subject))) for subject in panel.subjects]
    pairs = zip(panel.subjects, labels, strict=True)
    if missing := [subject for subject, label in pairs if label is None]:
        raise OptionError(f"folds gives no fold for the subjects {listing(missing)}. Add them.")
    # Shorter names first, so that fold "10" follows fold "9".
    names = sorted({str(label) for label in labels}, key=lambda name: (len(name), name))
    if len(names) < 2:
        raise OptionError("folds puts every subject in one fold. Give at least two.")
    return np.array([names.index(str(label)) for label in labels])[panel.subject_index]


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
