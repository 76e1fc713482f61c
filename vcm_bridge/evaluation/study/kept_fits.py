"""Fits as a study keeps them: saved without their panel, which the seed draws again."""

import warnings
from dataclasses import replace
from math import ceil
from pathlib import Path
from tempfile import TemporaryDirectory

from vcm_bridge.errors import DataError
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results.fit import Fit
from vcm_bridge.results.saved.band_table import LEVELS, BandTable

_TABLE_BYTES = 58_000  # of one term in a `BandTable`, before compression
_THINNED = "A measure was added later, from a kept fit that has one posterior draw in {}."


def pack(fit: Fit, most_bytes: float) -> bytes | None:
    """The fit's file, with its draws thinned if that brings it within the bound; else None."""
    own_bands = fit.inference and not type(fit.inference).__module__.startswith("vcm_bridge.")
    if not most_bytes or (own_bands and _TABLE_BYTES * len(fit.terms) > most_bytes):
        return None
    try:
        content = _saved(fit)
        if len(content) > most_bytes:
            every = ceil(1.2 * len(content) / most_bytes)  # with room for what is no draw
            content = _saved(replace(fit.thinned(every), warnings=(_THINNED.format(every),)))
    except Exception:  # a plug-in's fit may hold anything, and is then fitted again when needed
        return None
    return content if len(content) <= most_bytes else None


def unpack(content: bytes, panel: Panel, level: float) -> Fit | None:
    """The fit, unless its file is damaged or lacks bands at that level."""
    with TemporaryDirectory() as folder:
        (path := Path(folder) / "fit.vcm").write_bytes(content)
        try:
            fit = Fit._read(path, panel)
        except DataError:
            return None
    return None if isinstance(fit.inference, BandTable) and level not in LEVELS else fit


def _saved(fit: Fit) -> bytes:
    with TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they speak of a file that the user never asked for
        fit._write(path := Path(folder) / "fit.vcm", with_panel=False)
        return path.read_bytes()
