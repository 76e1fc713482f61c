"""The one way in for commands and specs: a data set's name or a file, with its options."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from vcm_bridge.datasets.named import DATASETS, load_dataset
from vcm_bridge.errors import DataError, OptionError, unknown
from vcm_bridge.panel.from_file import read_panel
from vcm_bridge.panel.panel import Panel


def load_panel(
    source: str | os.PathLike[str], options: Mapping[str, Any], folder: Path | None = None
) -> Panel:
    """Load `source` with the options of a [data] table; relative paths start at `folder`."""
    if not isinstance(source, str | os.PathLike):
        raise OptionError(f"The data must be a file or a data set's name, not {source!r}.")
    if clash := {"path", "name"}.intersection(options):
        raise OptionError(f"Unknown data option {clash.pop()!r}. The data are named by 'source'.")
    options, start = dict(options), folder or Path()
    if isinstance(options.get("subject_table"), str | os.PathLike):
        options["subject_table"] = start / os.path.expanduser(options["subject_table"])  # noqa: PTH111
    if str(source) in DATASETS:
        return load_dataset(str(source), **options)
    path = start / os.path.expanduser(source)  # noqa: PTH111
    if str(source).isalnum() and not os.path.exists(path):  # noqa: PTH110
        raise DataError(f"There is no file {path}. {unknown('data set', str(source), DATASETS)}")
    return read_panel(path, **options)
