"""The options that turn a table into a panel: one list serves Python, specs and flags."""

# ruff: noqa: RUF009 (`_option` is `dataclasses.field`, whose defaults are not shared)

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Literal

from vcm_bridge.checks import Positive, Rule, as_tuple, checked, is_number, kinds_of
from vcm_bridge.errors import OptionError, listing, unknown
from vcm_bridge.families.names import SIZES, FamilyName, check_sizes_suit
from vcm_bridge.preparation.formula import parse_formula

if TYPE_CHECKING:
    from vcm_bridge.preparation.group_terms import GroupTerm


def _all_text(value: Any) -> bool:
    """Numbers count, since they can name a column or a sheet."""
    return all(isinstance(item, str) or is_number(item) for item in as_tuple(value))


def _texts(value: Any) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(str, as_tuple(value))))


def _are_codes(value: Any) -> bool:
    return all(
        all(map(_all_text, (list(item), *item.values())))
        if isinstance(item, Mapping)
        else _all_text([item])
        for item in as_tuple(value)
    )


def _codes(value: Any) -> tuple[Any, ...]:
    """The codes of every column, and then any mapping of columns to their own."""
    by_column: dict[str, list[str]] = {}
    for item in as_tuple(value):
        for name, codes in item.items() if isinstance(item, Mapping) else ():
            by_column.setdefault(str(name), []).extend(_texts(codes))
    common = _texts([item for item in as_tuple(value) if not isinstance(item, Mapping)])
    return (*common, by_column) if by_column else common


def _references(value: Any) -> dict[str, object]:
    if not isinstance(value, Mapping):
        return dict.fromkeys(_texts(value))
    return {str(name): None if level == "" else level for name, level in value.items()}


_TEXT = Rule("text", lambda value: isinstance(value, str) or is_number(value), str)
_TEXTS = Rule("text, or a list of texts", _all_text, _texts)
_REFERENCES = Rule(
    "columns' names, or a mapping of them to reference levels",
    lambda value: _all_text(list(value) if isinstance(value, Mapping) else value),
    _references,
)
_CODES = Rule("codes, or a mapping of columns to their codes", _are_codes, _codes)
_PAIR = Rule("two rising numbers or dates", lambda value: len(as_tuple(value)) == 2, as_tuple)
_TABLE = Rule(
    "a file or a DataFrame",
    lambda value: isinstance(value, str | os.PathLike) or hasattr(value, "columns"),
)
_Text = Annotated[str, _TEXT]
_Texts = Annotated[tuple[str, ...], _TEXTS]


def _option(form: str, meaning: str, default: Any = None) -> Any:
    """A field with how it is typed as a flag, and its line of help."""
    return field(default=default, metadata={"form": form, "help": meaning})


@dataclass(frozen=True, kw_only=True)
class DataOptions:
    """Checked options. Build them with `from_mapping`."""

    subject: _Texts = _option(
        "COLUMN", "The column of subject ids, or several that name one together.", ()
    )
    time: _Text = _option("COLUMN", "The column of times or dates.", "")
    response: _Text = _option("COLUMN", "The column to model.", "")
    family: FamilyName = _option(
        "NAME", "The response's: gaussian, binomial, poisson or negative-binomial.", "gaussian"
    )
    trials: _Text | None = _option("COLUMN", "Of how many trials the response counts successes.")
    exposure: _Text | None = _option("COLUMN", "The time or size that a count is proportional to.")
    offset: _Text | None = _option("COLUMN", "A known part of the log odds, log count or mean.")
    weights: _Text | None = _option("COLUMN", "Visits' weights; only their ratios matter.")
    cluster: _Text | None = _option(
        "COLUMN", "Groups of subjects that are not independent, as scans by patient."
    )
    covariates: _Texts | None = _option("A,B", "Covariates; by default every other column.")
    exclude: _Texts = _option("A,B", "Columns that are not covariates.", ())
    time_varying: _Texts = _option(
        "A,B", "Covariates to treat as time-varying although they are not.", ()
    )
    time_invariant: _Texts = _option("A,B", "Covariates to hold at each subject's first value.", ())
    time_range: Annotated[tuple[Any, ...], _PAIR] | None = _option(
        "FIRST,LAST", "The times that curves span; by default those observed."
    )
    layout: Literal["long", "wide"] = _option(
        "long|wide", "A row per visit, or a column per time.", "long"
    )
    subject_table: Annotated[Any, _TABLE] = _option(
        "FILE", "Subject-level covariates, joined by id."
    )

    sheet: _Text | None = _option("NAME", "The workbook's sheet, or the object in an R file.")
    encoding: _Text | None = _option("NAME", "A text file's encoding, such as cp1251.")
    delimiter: _Text | None = _option("CHARACTER", "What separates cells; or tab, or space.")
    decimal: Literal[".", ","] | None = _option(".|,", "The decimal mark.")
    date_order: Literal["dmy", "mdy", "ymd"] | None = _option(
        "dmy|mdy|ymd", "The order of day, month and year in dates."
    )
    na_values: Annotated[tuple[Any, ...], _CODES] = _option(
        "A,COLUMN=B", "More spellings of missing, as -999, for every column or for one.", ()
    )
    duplicates: Literal["auto", "keep"] = _option(
        "auto|keep",
        "Keep a subject's visits at one time even if they look like two curves.",
        "auto",
    )

    filter: _Text | None = _option("CONDITION", "Keep rows that meet it, as 'age >= 18'.")
    missing: Literal["error", "drop", "ewma"] = _option(
        "error|drop|ewma",
        "Refuse missing values, drop their rows, or impute them within each subject.",
        "error",
    )
    half_life: Positive | None = _option(
        "NUMBER", "Of ewma's weights; by default the median gap between visits."
    )
    factors: Annotated[Mapping[str, object], _REFERENCES] | None = _option(
        "A,B=LEVEL", "Categorical columns, each with an optional reference level."
    )
    formula: _Text | None = _option("FORMULA", "The terms, as 'log(y) ~ a * b + log(c)'.")
    interactions: Literal["none", "all", "time-varying"] = _option(
        "none|all|time-varying",
        "Add two-way interactions among these terms.",
        "none",
    )
    nonlinear: _Texts = _option("A,B", "Covariates that may have a nonlinear part; or all.", ())
    standardize: bool = _option(
        "", "Centre and scale numeric terms before they are multiplied.", False
    )
    notes: _Texts = _option("TEXT", "A caveat to show with the results.", ())

    @classmethod
    def from_mapping(cls, given: Mapping[str, Any]) -> "DataOptions":
        """Check each option; None stands for its default."""
        kinds = kinds_of(cls)
        for key in given:
            if key not in kinds:
                raise OptionError(unknown("data option", key, kinds))
        options = cls(**{k: checked(k, v, kinds[k]) for k, v in given.items() if v is not None})
        if options.half_life is not None and options.missing != "ewma":
            raise OptionError("The option half_life needs missing='ewma'. Add that, or remove it.")
        if both := [name for name in options.time_varying if name in options.time_invariant]:
            raise OptionError(f"{listing(both)} cannot be both time_varying and time_invariant.")
        check_sizes_suit(options.family, [role for role in SIZES if getattr(options, role)])
        return options

    @property
    def subject_column(self) -> str:
        """The column of ids; where several name a subject together, the one made of them."""
        return "/".join(self.subject)

    @property
    def continuous(self) -> bool:
        """Whether the response is a measurement, and not an event or a count."""
        from vcm_bridge.families.distributions import family_named  # --help does without NumPy

        return family_named(self.family).continuous

    @property
    def roles(self) -> dict[str, str]:
        """The columns named as subject, time and response."""
        return {"subject": self.subject_column, "time": self.time, "response": self.response}

    @property
    def sizes(self) -> dict[str, str]:
        """The columns or expressions of the trials, exposure and weights.

        Once `settled_response` has been at the options, an offset is the log of the exposure.
        """
        given = {role: getattr(self, role) for role in SIZES}
        given["exposure"] = f"exp({self.offset})" if self.offset else self.exposure
        return {role: text for role, text in given.items() if text}

    @property
    def common_codes(self) -> list[str]:
        """Those of `na_values` that hold for every column but the ids."""
        return [code for code in self.na_values if isinstance(code, str)]

    @property
    def codes_by_column(self) -> dict[str, list[str]]:
        """Those of `na_values` that hold for one column each."""
        return next((item for item in self.na_values if isinstance(item, dict)), {})

    @cached_property
    def group_terms(self) -> tuple["GroupTerm", ...]:
        """The formula's terms such as (1 | school)."""
        from vcm_bridge.preparation.group_terms import group_terms  # --help does without pandas

        return group_terms(parse_formula(self.formula)[1], self.time, self.subject)

    @property
    def group_columns(self) -> tuple[str, ...]:
        """The columns that those name."""
        return tuple(dict.fromkeys(name for term in self.group_terms for name in term.columns))

    @property
    def id_columns(self) -> tuple[str, ...]:
        """The columns that say whose a row is."""
        cluster = [self.cluster] if self.cluster else []
        return tuple(dict.fromkeys([self.subject_column, *self.subject, *cluster]))
