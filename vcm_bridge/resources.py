"""Where the R scripts and the specs are, in a wheel and in a checkout."""

from pathlib import Path
from typing import Literal


def shipped(folder: Literal["r_scripts", "comparisons"]) -> Path:
    """The path of a folder that ships with the package."""
    package = Path(__file__).resolve().parent
    in_wheel = package / "_shipped" / folder
    return in_wheel if in_wheel.is_dir() else package.parent / folder
