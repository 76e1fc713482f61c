"""Choosing among the sheets of a workbook, or the objects of an R file."""

from collections.abc import Callable, Sequence

from vcm_bridge.errors import DataError, OptionError, listing, unknown
from vcm_bridge.notation.labels import loosely
from vcm_bridge.reading.options import DataOptions


def choose_table(
    names: Sequence[str], merit: Callable[[str], int], options: DataOptions, origin: str
) -> str:
    """The one that the option `sheet` names, or else the only one of the highest merit."""
    if options.sheet is not None:
        alike = [name for name in names if loosely(name) == loosely(options.sheet)]
        if options.sheet not in names and len(alike) != 1:
            raise OptionError(f"{origin}: {unknown('sheet or object', options.sheet, names)}")
        return options.sheet if options.sheet in names else alike[0]
    if not names:
        raise DataError(f"{origin} holds no table. Save a data frame in it.")
    merits = {name: merit(name) for name in names} if len(names) > 1 else {names[0]: 0}
    best = [name for name, value in merits.items() if value == max(merits.values())]
    if len(best) > 1:
        raise DataError(
            f"{origin} holds several tables that could be meant: {listing(best)}. Choose one with "
            "the option sheet (--sheet)."
        )
    return best[0]
