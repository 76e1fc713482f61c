"""Tables in the terminal. A user's text is never read as Rich's markup."""

from contextlib import AbstractContextManager

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from vcm_bridge.progress import Progress, showing_progress
from vcm_bridge.report.text import cell_text


def progress_bars() -> AbstractContextManager[Progress]:
    return showing_progress("Validating")


def print_table(frame: pd.DataFrame) -> None:
    """Print the table on standard output, with numbers to the right."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for name, column in frame.items():
        numeric = pd.api.types.is_numeric_dtype(column)
        table.add_column(Text(str(name)), justify="right" if numeric else "left", overflow="fold")
    for row in frame.itertuples(index=False):
        table.add_row(*(Text(cell_text(value)) for value in row))
    console = Console()
    (console if console.is_terminal else Console(width=160)).print(table)
