"""New rows as users have them, and the table of their predictions."""

import warnings
from collections.abc import Hashable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from vcm_bridge.checks import Probability, checked
from vcm_bridge.errors import DataError, VcmWarning
from vcm_bridge.notation.ids import id_likeness, match_ids
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results.family_subjects import FamilyModel
from vcm_bridge.results.subjects import SubjectModel

NewRows: TypeAlias = pd.DataFrame | pd.Series | Panel


def prepared(training: Panel, rows: NewRows) -> Panel:
    """The rows as a fit to `training` must see them. A Series is one row."""
    if isinstance(rows, Panel):
        return training.align(rows)
    if isinstance(rows, pd.Series):
        rows = rows.to_frame().T.infer_objects()
    if not isinstance(rows, pd.DataFrame):
        raise DataError(
            f"The rows to predict must be a DataFrame or a Panel, not a {type(rows).__name__}."
        )
    return training.prepare(rows)


def subject_predictions(
    model: SubjectModel, frame: NewRows | None, history: NewRows | None, level: float
) -> pd.DataFrame:
    """Columns `prediction, lower, upper, earlier_visits`, in the order of the rows as given."""
    checked("level", level, Probability)
    rows = model.panel if frame is None else prepared(model.panel, frame)
    earlier = model.panel if history is None else _history(model.panel, history)
    if earlier is not None:
        _warn_of_near_misses(rows.subjects, earlier.subjects)
    if isinstance(model, FamilyModel):
        columns, n_earlier = model.predictions(rows, earlier, float(level))
    else:
        found = model.predict(rows, earlier)
        mean, n_earlier = found.mean, found.n_earlier
        reach = model.multiplier(float(level), n_earlier > 0) * np.sqrt(found.variance)
        columns = {"prediction": mean, "lower": mean - reach, "upper": mean + reach}
    if history is not None and earlier is not None and not n_earlier.any():
        warnings.warn(
            "No subject to predict appears in history, so none of it is used. Check that "
            f"{model.panel.subject_name!r} is written alike in both.",
            VcmWarning,
            stacklevel=3,
        )
    table = pd.DataFrame({**columns, "earlier_visits": n_earlier})
    table.attrs["source"] = model.source
    labelled = isinstance(frame, pd.DataFrame) and len(frame) == len(table)
    index = frame.index if labelled else pd.RangeIndex(len(table))  # type: ignore[union-attr]
    return table.iloc[np.argsort(rows.rows)].set_axis(index)


def _warn_of_near_misses(ids: Sequence[Hashable], known: Sequence[Hashable]) -> None:
    places = match_ids(ids, known).tolist()
    new = [key for key, place in zip(ids, places, strict=True) if place < 0]
    unused = sorted({*range(len(known))} - {*places}) if new else []
    alike = {id_likeness(known[place]): known[place] for place in unused}
    if missed := [key for key in new if id_likeness(key) in alike]:
        warnings.warn(
            f"{len(missed):,} ids were predicted as new subjects, though they match known ones but "
            f"for spelling, as {missed[0]!r} does {alike[id_likeness(missed[0])]!r}. If they are "
            "the same subjects, spell them alike.",
            VcmWarning,
            stacklevel=4,
        )


def _history(training: Panel, history: NewRows) -> Panel | None:
    if isinstance(history, pd.DataFrame) and len(history) == 0:
        return None
    panel = prepared(training, history)
    if not panel.has_response:
        raise DataError(
            f"history needs the response, {training.response_name!r}. Add that column, or give an "
            "empty DataFrame to predict without any history."
        )
    measured = np.isfinite(panel.response)  # a visit without a response says nothing
    return panel if measured.all() else panel.take(measured)
