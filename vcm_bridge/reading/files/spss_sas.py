"""SPSS and SAS files, through pyreadstat."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.errors import DataError
from vcm_bridge.limits import SMALLER, require_memory, require_table
from vcm_bridge.notation.dates import moments
from vcm_bridge.reading.files.declarations import Declaration, declared_table
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.table import CellTable

_DAY = 86_400
# Both keep times as numbers, which only their display format tells from others. pyreadstat would
# wrap durations at 24 hours, and knows few of the formats. A pattern must match a format's whole
# name, since users name their own, such as TIMEPT and YEARGRP.
_Formats = dict[str, Callable[[Array], Any]]
_SPSS_TIMES: _Formats = {
    r"[AEJS]?DATE|DATETIME|QYR|MOYR|WKYR|YMDHMS": partial(moments, epoch="1582-10-14"),
    r"[DM]?TIME": lambda seconds: seconds / _DAY,
}
_NATIONAL = r"([LMS]|(MD|YM|YQ)[LMS]?|MN|WN?|YR|YW)?"
_SAS_TIMES: _Formats = {
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|(B|E|IS)8601(D[TZNX]|LX)"
    rf"|NLDATM({_NATIONAL}|AP|DT|TM|TZ|W?Z)": partial(moments, epoch="1960-01-01"),
    r"DATE|(DDMMYY|MMDDYY|YYMMDD|YYMM|MMYY|YYQR?)[BCDNPS]?|YYMON|MONYY|YEAR|JULIAN|WEEKDAT[EX]"
    rf"|WORDDAT[EX]|NLDATE{_NATIONAL}|(B|E|IS)8601DA": (
        lambda days: moments(days * _DAY, "1960-01-01")
    ),
    r"TIME(AMPM)?|TOD|HHMM|MMSS|(B|E|IS)8601TM": lambda seconds: seconds / _DAY,
}


def read_spss_or_sas(suffix: str, path: Path, origin: str, options: DataOptions) -> CellTable:
    """`suffix` names the format: "sav", "por", "sas7bdat" or "xport"."""
    import pyreadstat

    require_memory(12 * path.stat().st_size, origin, SMALLER, DataError)
    settings: dict[str, Any] = {"disable_datetime_conversion": True}
    settings |= {"user_missing": True} if suffix == "sav" else {}
    settings |= {"encoding": options.encoding} if options.encoding and suffix != "por" else {}
    read = partial(getattr(pyreadstat, f"read_{suffix}"), str(path), **settings)
    _, about = read(metadataonly=True)
    require_table(about.number_rows or 0, about.number_columns, origin)
    frame, about = read()
    formats = _SPSS_TIMES if suffix in ("sav", "por") else _SAS_TIMES
    catalogue = _catalogue(path) if formats is _SAS_TIMES else {}
    declarations = {}
    for name in frame.columns:
        shown_as = _format_name(about.original_variable_types.get(name) or "")
        labels = about.variable_value_labels.get(name) or catalogue.get(shown_as)
        missing = [(span["lo"], span["hi"]) for span in about.missing_ranges.get(name, ())]
        convert = next((f for known, f in formats.items() if re.fullmatch(known, shown_as)), None)
        if convert and not labels and frame[name].dtype.kind == "f":
            frame[name] = convert(frame[name].to_numpy())
            missing = [tuple(convert(np.array(span))) for span in missing]
        declarations[name] = Declaration(labels or {}, missing)
    return declared_table(frame, origin, declarations)


def _catalogue(path: Path) -> dict[str, dict[Any, str]]:
    """SAS keeps value labels in a file of their own, beside the data."""
    import pyreadstat

    for candidate in (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")):
        if candidate.is_file():
            try:
                sets = pyreadstat.read_sas7bcat(str(candidate))[1].value_labels
            except pyreadstat.ReadstatError as error:
                raise DataError(
                    f"The value labels in {candidate} cannot be read ({error}). Move that file "
                    "away to read the codes alone."
                ) from error
            return {_format_name(name): labels for name, labels in sets.items()}
    return {}


def _format_name(shown_as: str) -> str:
    """Without its width and final dot."""
    return shown_as.upper().rstrip("0123456789.")
