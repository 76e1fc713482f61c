"""The options that turn a table into a panel: one list serves Python, specs and flags."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any, TypeGuard

from vcm_bridge.errors import OptionError, listing, unknown


def _is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, Real) and not isinstance(value, bool)


def _text(key: str, value: Any) -> str:
    if not (isinstance(value, str) or _is_number(value)):
        raise OptionError(f"The option {key} takes text, not {value!r}.")
    return str(value)


def _texts(key: str, value: Any) -> tuple[str, ...]:
    many = isinstance(value, Iterable) and not isinstance(value, str | Mapping)
    return tuple(dict.fromkeys(_text(key, item) for item in (value if many else [value])))


def _references(key: str, value: Any) -> dict[str, object]:
    if not isinstance(value, Mapping):
        return dict.fromkeys(_texts(key, value))
    return {_text(key, name): None if level == "" else level for name, level in value.items()}


def _switch(key: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise OptionError(f"The option {key} is true or false, not {value!r}.")
    return value


def _positive(key: str, value: Any) -> float:
    if not (_is_number(value) and 0 < value < float("inf")):
        raise OptionError(f"The option {key} takes a positive number, not {value!r}.")
    return float(value)


def _pair(key: str, value: Any) -> tuple[Any, ...]:
    pair = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else ()
    if len(pair) != 2:
        raise OptionError(f"{key} must be two rising numbers or dates, not {value!r}.")
    return pair


def _table(key: str, value: Any) -> Any:
    if not (isinstance(value, str | os.PathLike) or hasattr(value, "columns")):
        raise OptionError(f"The option {key} takes a file or a DataFrame, not {value!r}.")
    return value


def _one_of(*choices: str) -> Callable[[str, Any], str]:
    def check(key: str, value: Any) -> str:
        if not isinstance(value, str) or value not in choices:
            raise OptionError(f"The option {key} is one of {listing(choices)}, not {value!r}.")
        return value

    return check


def _option(check: Callable[[str, Any], Any], form: str, meaning: str, default: Any = None) -> Any:
    """A field with its check, how it is typed as a flag, and its line of help."""
    return field(default=default, metadata={"check": check, "form": form, "help": meaning})


@dataclass(frozen=True, kw_only=True)
class DataOptions:
    """Checked options. Build them with `from_mapping`."""

    subject: tuple[str, ...] = _option(
        _texts, "COLUMN", "The column of subject ids, or several that name one together.", ()
    )
    time: str = _option(_text, "COLUMN", "The column of times or dates.", "")
    response: str = _option(_text, "COLUMN", "The column to model.", "")
    cluster: str | None = _option(
        _text, "COLUMN", "Groups of subjects that are not independent, as scans by patient."
    )
    covariates: tuple[str, ...] | None = _option(
        _texts, "A,B", "Covariates; by default every other column."
    )
    exclude: tuple[str, ...] = _option(_texts, "A,B", "Columns that are not covariates.", ())
    time_varying: tuple[str, ...] = _option(
        _texts, "A,B", "Covariates to treat as time-varying although they are not.", ()
    )
    time_invariant: tuple[str, ...] = _option(
        _texts, "A,B", "Covariates to hold at each subject's first value.", ()
    )
    time_range: tuple[Any, ...] | None = _option(
        _pair, "FIRST,LAST", "The times that curves span; by default those observed."
    )
    layout: str = _option(
        _one_of("long", "wide"), "long|wide", "A row per visit, or a column per time.", "long"
    )
    subject_table: Any = _option(_table, "FILE", "Subject-level covariates, joined by id.")  # noqa: RUF009

    sheet: str | None = _option(_text, "NAME", "The workbook's sheet, or the object in an R file.")
    encoding: str | None = _option(_text, "NAME", "A text file's encoding, such as cp1251.")
    delimiter: str | None = _option(_text, "CHARACTER", "What separates cells; or tab, or space.")
    decimal: str | None = _option(_one_of(".", ","), ".|,", "The decimal mark.")
    date_order: str | None = _option(
        _one_of("dmy", "mdy", "ymd"), "dmy|mdy|ymd", "The order of day, month and year in dates."
    )
    na_values: tuple[str, ...] = _option(_texts, "A,B", "More spellings of missing, as -999.", ())

    filter: str | None = _option(_text, "CONDITION", "Keep rows that meet it, as 'age >= 18'.")
    missing: str = _option(
        _one_of("error", "drop", "ewma"),
        "error|drop|ewma",
        "Refuse missing values, drop their rows, or impute them within each subject.",
        "error",
    )
    half_life: float | None = _option(
        _positive, "NUMBER", "Of ewma's weights; by default the median gap between visits."
    )
    factors: Mapping[str, object] | None = _option(
        _references, "A,B=LEVEL", "Categorical columns, each with an optional reference level."
    )
    formula: str | None = _option(_text, "FORMULA", "The terms, as 'log(y) ~ a * b + log(c)'.")
    interactions: str = _option(
        _one_of("none", "all", "time-varying"),
        "none|all|time-varying",
        "Add two-way interactions among these terms.",
        "none",
    )
    standardize: bool = _option(
        _switch, "", "Centre and scale numeric terms before they are multiplied.", False
    )
    notes: tuple[str, ...] = _option(_texts, "TEXT", "A caveat to show with the results.", ())

    @classmethod
    def from_mapping(cls, given: Mapping[str, Any]) -> "DataOptions":
        """Check each option; None stands for its default."""
        checks = {item.name: item.metadata["check"] for item in fields(cls)}
        for key in given:
            if key not in checks:
                raise OptionError(unknown("data option", key, checks))
        options = cls(**{k: checks[k](k, v) for k, v in given.items() if v is not None})
        if options.half_life is not None and options.missing != "ewma":
            raise OptionError("The option half_life needs missing='ewma'. Add that, or remove it.")
        if both := [name for name in options.time_varying if name in options.time_invariant]:
            raise OptionError(f"{listing(both)} cannot be both time_varying and time_invariant.")
        return options

    @property
    def subject_column(self) -> str:
        """The column of ids; where several name a subject together, the one made of them."""
        return "/".join(self.subject)

    @property
    def roles(self) -> dict[str, str]:
        """The columns named as subject, time and response."""
        return {"subject": self.subject_column, "time": self.time, "response": self.response}

    @property
    def id_columns(self) -> tuple[str, ...]:
        """The columns that say whose a row is."""
        cluster = [self.cluster] if self.cluster else []
        return tuple(dict.fromkeys([self.subject_column, *self.subject, *cluster]))
