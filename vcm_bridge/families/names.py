"""The families' names and the options that go with each. It has no NumPy, for `--help`."""

from collections.abc import Collection
from typing import Literal, get_args

from vcm_bridge.errors import OptionError

FamilyName = Literal["gaussian", "binomial", "poisson", "negative-binomial"]
FAMILIES: tuple[str, ...] = get_args(FamilyName)
COUNTS = ("poisson", "negative-binomial")
# The numbers that may accompany each response, by the names of their options.
SIZES = ("trials", "exposure", "weights")


def check_sizes_suit(family: str, given: Collection[str]) -> None:
    """Refuse those of `SIZES` that mean nothing in the family."""
    if "trials" in given and family != "binomial":
        raise OptionError(
            f"The option trials needs family='binomial', and the family is {family!r}. Set that, "
            "or remove trials."
        )
    if "exposure" in given and family not in COUNTS:
        raise OptionError(
            "The option exposure needs family='poisson' or 'negative-binomial', and the family is "
            f"{family!r}. Set one of those, or give an offset in place of the exposure."
        )
