"""Progress bars and tables in the terminal. A user's text is never read as Rich's markup."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import pandas as pd
from rich import box
from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    SpinnerColumn,
    TaskID,
    TextColumn,
    TimeRemainingColumn,
)
from rich.table import Table
from rich.text import Text

from vcm_bridge.report.text import cell_text


@contextmanager
def progress_bars(time_left: bool = False) -> Iterator[Callable[[str, int, int], None]]:
    """Yield `update(label, done, total)`, which keeps a bar per label on standard error."""
    columns = [
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(elapsed_when_finished=True) if time_left else SpinnerColumn(),
    ]
    bars: dict[str, TaskID] = {}
    progress = Progress(*columns, console=Console(stderr=True), refresh_per_second=4)
    with ExitStack() as shown:

        def update(label: str, done: int, total: int) -> None:
            if not bars:  # not before, so that a message about bad input stands alone
                shown.enter_context(progress)
            if label not in bars:
                bars[label] = progress.add_task(label, total=total, completed=done)
            progress.update(bars[label], completed=done, total=total)

        yield update


def print_table(frame: pd.DataFrame) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for name, column in frame.items():
        numeric = pd.api.types.is_numeric_dtype(column)
        table.add_column(Text(str(name)), justify="right" if numeric else "left", overflow="fold")
    for row in frame.itertuples(index=False):
        table.add_row(*(Text(cell_text(value)) for value in row))
    console = Console()
    (console if console.is_terminal else Console(width=160)).print(table)
