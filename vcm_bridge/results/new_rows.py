"""New rows as users have them, and the table of their predictions."""

import os
import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from vcm_bridge.checks import Probability, checked
from vcm_bridge.errors import DataError, VcmWarning
from vcm_bridge.inference.assumptions.extrapolation import warn_of_extrapolation
from vcm_bridge.notation.ids import id_likeness, match_ids
from vcm_bridge.panel import alignment
from vcm_bridge.panel.given_groups import group_columns, unnamed, with_groups_from
from vcm_bridge.panel.panel import Panel
from vcm_bridge.preparation.other_visits import Past
from vcm_bridge.results.family_subjects import FamilyModel
from vcm_bridge.results.subjects import SubjectModel

NewRows: TypeAlias = pd.DataFrame | pd.Series | Panel | os.PathLike[str]


def prepared(training: Panel, rows: NewRows) -> Panel:
    """The rows as a fit to `training` must see them. A Series is one row."""
    return _with_lags(training, rows, training.past, {})


def with_groups(training: Panel, rows: NewRows) -> Panel:
    """`prepared`, for a prediction that uses their groups, with warnings of any in doubt."""
    panel = prepared(training, rows)
    if not isinstance(rows, Panel) or rows.time_map is not training.time_map:
        _warn_of_groups(training, panel)
    return panel


def with_history(
    training: Panel, frame: NewRows | None, history: NewRows | None, **options: Any
) -> tuple[Panel, Panel | None]:
    """The rows to predict, with their lags from the history, and its visits that have a response.

    Both are by default the training rows. `options` say how to read files.
    """
    earlier: Panel | None = training
    past = training.past
    if isinstance(history, Panel):
        earlier, past = training.align(history), history.past
    elif isinstance(history, pd.DataFrame) and len(history) == 0:
        earlier, past = None, None
    elif history is not None:
        earlier, past = alignment.prepared_history(training, _table(history), options)
    rows = training if frame is None else _with_lags(training, frame, past, options)
    if earlier is not None:
        rows, earlier = with_groups_from(earlier, rows), with_groups_from(rows, earlier)
    return rows, earlier and _measured(earlier)


def subject_predictions(
    model: SubjectModel, frame: NewRows | None, history: NewRows | None, level: float
) -> pd.DataFrame:
    """Columns `prediction, lower, upper, earlier_visits`, in the order of the rows as given."""
    checked("level", level, Probability)
    rows, earlier = with_history(model.panel, frame, history)
    _warn_of_groups(model.panel, rows)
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
    table = pd.DataFrame({name: rows.as_given(values) for name, values in columns.items()})
    table["earlier_visits"] = np.nan_to_num(rows.as_given(n_earlier.astype(float))).astype(int)
    table.attrs["source"] = model.source
    labelled = isinstance(frame, pd.DataFrame) and len(frame) == len(table)
    return table.set_axis(frame.index) if labelled else table  # type: ignore[union-attr]


def _with_lags(
    training: Panel, rows: NewRows, past: Past | None, options: Mapping[str, Any]
) -> Panel:
    if not isinstance(rows, Panel):
        panel = alignment.prepared(training, _table(rows), options, past)
    elif rows.time_map is training.time_map:  # held-out visits, or rows that came this way before
        return training.align(rows)
    else:
        panel = training.align(rows)
    warn_of_extrapolation(training, panel)
    return panel


def _table(rows: object) -> pd.DataFrame | os.PathLike[str]:
    if isinstance(rows, pd.Series):
        return rows.to_frame().T.infer_objects()
    if not isinstance(rows, pd.DataFrame | os.PathLike):
        raise DataError(
            f"The rows to predict must be a DataFrame or a Panel, not a {type(rows).__name__}."
        )
    return rows


def _warn_of_groups(training: Panel, rows: Panel) -> None:
    for name, gaps in unnamed(rows).items():
        warnings.warn(
            f"{gaps.sum():,} rows name no {name}, so each of their subjects is predicted as if in "
            f"a new one. To use a fitted group's effect, give the column {name!r}.",
            VcmWarning,
            stacklevel=4,
        )
    fitted = group_columns(training)
    for name, (_, ids) in group_columns(rows).items() if fitted else ():
        _warn_of_near_misses(ids, fitted[name][1], f"groups of {name}")


def _warn_of_near_misses(
    ids: Sequence[Hashable], known: Sequence[Hashable], what: str = "subjects"
) -> None:
    places = match_ids(ids, known).tolist()
    new = [key for key, place in zip(ids, places, strict=True) if place < 0]
    unused = sorted({*range(len(known))} - {*places}) if new else []
    alike = {id_likeness(known[place]): known[place] for place in unused}
    if missed := [key for key in new if id_likeness(key) in alike]:
        warnings.warn(
            f"{len(missed):,} ids were predicted as new {what}, though they match known ones but "
            f"for spelling, as {missed[0]!r} does {alike[id_likeness(missed[0])]!r}. If they are "
            f"the same {what}, spell them alike.",
            VcmWarning,
            stacklevel=4,
        )


def _measured(panel: Panel) -> Panel:
    if not panel.has_response:
        raise DataError(
            f"history needs the response, {panel.response_name!r}. Add that column, or give an "
            "empty DataFrame to predict without any history."
        )
    measured = np.isfinite(panel.response)  # a visit without a response says nothing
    return panel if measured.all() else panel.take(measured)
