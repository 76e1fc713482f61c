"""Tables in the terminal. A user's text is never read as Rich's markup."""

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from vcm_bridge.report.text import cell_text

_WIDEST_UNBROKEN = 20


def print_table(frame: pd.DataFrame) -> None:
    """Print the table on standard output, with numbers to the right."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    rows = [[cell_text(value) for value in row] for row in frame.itertuples(index=False)]
    for place, (name, column) in enumerate(frame.items()):
        widest = max(map(len, [*str(name).split(), *(row[place] for row in rows)]), default=0)
        table.add_column(
            Text(str(name)),
            justify="right" if pd.api.types.is_numeric_dtype(column) else "left",
            overflow="fold",
            width=widest if widest <= _WIDEST_UNBROKEN else None,  # the heading wraps instead
        )
    for row in rows:
        table.add_row(*map(Text, row))
    console = Console()
    (console if console.is_terminal else Console(width=160)).print(table)
