from dataclasses import dataclass
from typing import Literal

import numpy as np
import pytest

from vcm_bridge import OptionError
from vcm_bridge.checks import CheckedOptions, Count, Positive, TermNames


@dataclass(frozen=True)
class Options(CheckedOptions):
    size: Count | None = None
    width: Positive = 1.0
    shape: Literal["round", "square"] = "round"
    filled: bool = True
    kept: TermNames = ()


def test_values_are_kept_in_plain_forms():
    options = Options(size=np.int64(3), width=np.float32(2), kept=(name for name in "ab"))
    assert (type(options.size), type(options.width), options.kept) == (int, float, ("a", "b"))
    assert Options(kept="dose").kept == ("dose",)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": 0}, "size must be a whole number of at least 1, not 0"),
        ({"size": True}, "not True"),
        ({"size": "3"}, "not '3'"),
        ({"width": np.nan}, "width must be a finite number above 0"),
        ({"shape": "Squar"}, "one of 'round', 'square', not 'Squar'. Did you mean 'square'"),
        ({"filled": 1}, "filled must be true or false"),
        ({"kept": [1]}, "kept must be names of terms"),
    ],
)
def test_a_refusal_names_the_option_and_what_it_takes(options, message):
    with pytest.raises(OptionError, match=message):
        Options(**options)
