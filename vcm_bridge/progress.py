"""The one display of progress: bars in a terminal or a notebook, and a line now and then in a log.

Nothing shows until the work has lasted a few seconds, and `VCM_BRIDGE_PROGRESS=0` hides it all.
An estimator may call `report_step` as often as it likes, whether or not anyone is watching.
"""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from datetime import timedelta
from functools import cache
from html import escape
from time import monotonic
from typing import Any

Progress = Callable[[str, int, int], None]  # is told a label, its parts done, and their total

COMPILING = (
    "vcm-bridge is compiling its solvers with Numba. That happens once after an install, and "
    "later fits start at once."
)
_BAR = 24


@dataclass
class _Row:
    """One label's count. The time left is judged from the work done since it first appeared."""

    done: int
    total: int
    first: int
    since: float = field(default_factory=monotonic)

    def text(self, bar: str, time_left: bool) -> str:
        filled = _BAR * self.done // max(self.total, 1)
        text = f"{bar[0] * filled}{bar[1] * (_BAR - filled)} " if bar else ""
        text += f"{self.done:,} of {self.total:,}"
        if time_left and self.first < self.done < self.total:
            pace = (monotonic() - self.since) / (self.done - self.first)
            text += f", about {_clock(pace * (self.total - self.done))} left"
        return text


class _Log:
    """Whole lines, since a batch job's log cannot be redrawn."""

    delay, interval, bar = 10.0, 30.0, ""

    def draw(self, lines: list[str]) -> None:
        print("; ".join(" ".join(line.split()) for line in lines), file=sys.stderr, flush=True)

    def clear(self) -> None:
        pass


class _Terminal:
    delay, interval = 2.0, 0.5

    def __init__(self) -> None:
        self.bar = "█░" if "utf" in (sys.stderr.encoding or "").lower() else "#."
        self._live: Any = None

    def draw(self, lines: list[str]) -> None:
        from rich.console import Console
        from rich.live import Live
        from rich.text import Text

        text = Text("\n".join(lines), no_wrap=True, overflow="ellipsis")  # never read as markup
        if self._live is None:
            self._live = Live(
                console=Console(stderr=True),
                auto_refresh=False,
                transient=True,
                redirect_stdout=sys.stdout.isatty(),
            )
            self._live.start()
        self._live.update(text, refresh=True)

    def clear(self) -> None:
        if self._live is not None:
            self._live.stop()


class _Notebook:
    """One output that is replaced in place, which needs no widgets."""

    delay, interval, bar = 2.0, 1.0, "█░"

    def __init__(self) -> None:
        self._handle: Any = None

    def draw(self, lines: list[str]) -> None:
        text = "\n".join(lines)
        content = {"text/plain": text, "text/html": f"<pre>{escape(text)}</pre>" if text else ""}
        if self._handle is None:
            show = sys.modules["IPython"].display.display
            self._handle = show(content, raw=True, display_id=True)
        else:
            self._handle.update(content, raw=True)

    def clear(self) -> None:
        if self._handle is not None:
            self.draw([])


class _Display:
    def __init__(self, title: str, time_left: bool) -> None:
        self.step = ""
        self._title, self._time_left = title, time_left
        self._rows: dict[str, _Row] = {}
        self._start = monotonic()

    def update(self, label: str, done: int, total: int) -> None:
        row = self._rows.setdefault(label, _Row(done, total, first=done))
        row.done, row.total, self.step = done, total, ""

    def lines(self, bar: str) -> list[str]:
        rows = self._rows.copy()
        width = max(map(len, rows), default=0)
        head = f"{self._title}, {_clock(monotonic() - self._start)}"
        return [
            f"{head}: {self.step}" if self.step else head,
            *(f"{label:<{width}} {row.text(bar, self._time_left)}" for label, row in rows.items()),
        ]

    def draw_until(self, over: threading.Event) -> None:
        with suppress(OSError, ValueError):  # a closed stream must not disturb the work
            screen = _screen()
            pause = screen.delay
            while not over.wait(pause):
                screen.draw(self.lines(screen.bar))
                pause = screen.interval
            screen.clear()


_watching: ContextVar[_Display | None] = ContextVar("vcm_bridge_progress", default=None)
_screen_in_use = threading.Lock()
_compile_listeners: list[Callable[[], None]] = []


@contextmanager
def showing_progress(
    title: str, instead: Progress | None = None, *, time_left: bool = False
) -> Iterator[Progress]:
    """Show that the block is at work, once it has lasted a few seconds.

    A block within another, or beside it in another thread, shows nothing of its own.

    Parameters
    ----------
    title : str
        What is being done.
    instead : callable, optional
        The caller's own `progress(label, done, total)`, which replaces the display.
    time_left : bool
        Whether to estimate the time left, which is honest only if the parts are alike.

    Yields
    ------
    callable
        `update(label, done, total)`, which keeps a bar for each label.
    """
    if instead is not None or _hidden() or not _screen_in_use.acquire(blocking=False):
        yield instead or (lambda *_: None)
        return
    display, over = _Display(title, time_left), threading.Event()
    drawing = threading.Thread(target=display.draw_until, args=(over,), daemon=True)
    token = _watching.set(display)
    try:
        drawing.start()
        yield display.update
    finally:
        over.set()
        _watching.reset(token)
        _screen_in_use.release()
        drawing.join(5)


def report_step(step: str, done: int | None = None, total: int | None = None) -> None:
    """Say what a fit is doing now. It costs about a microsecond, and draws nothing itself.

    Parameters
    ----------
    step : str
        A few words, such as "sampling".
    done, total : int, optional
        How much of the step is done, and how much there is.
    """
    if (display := _watching.get()) is not None:
        display.step = step if done is None or total is None else f"{step}, {done:,} of {total:,}"


@cache
def explain_compiling() -> None:
    """From now on, say why there is a wait when Numba finds our code missing from its cache."""
    from numba.core import event

    class Listener(event.Listener):
        def on_start(self, started: Any) -> None:
            if started.data["dispatcher"].py_func.__module__.startswith("vcm_bridge."):
                say_compiling()

        def on_end(self, _: Any) -> None:
            pass

    event.register("numba:compile", Listener())


@cache
def say_compiling() -> None:
    """Give the reason for the wait, once in the life of a process."""
    for listener in _compile_listeners:
        listener()
    if not _hidden():
        with suppress(OSError, ValueError):
            print(COMPILING, file=sys.stderr, flush=True)


def leave_display_to_parent(on_compiling: Callable[[], None]) -> None:
    """Make a worker process show nothing.

    Parameters
    ----------
    on_compiling : callable
        Is called if the process has to compile, so that its parent can say so.
    """
    os.environ["VCM_BRIDGE_PROGRESS"] = "0"
    _compile_listeners.append(on_compiling)


def _hidden() -> bool:
    return os.environ.get("VCM_BRIDGE_PROGRESS") == "0" or sys.stderr is None


def _screen() -> _Log | _Terminal | _Notebook:
    ipython = sys.modules.get("IPython")
    if ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
        return _Notebook()
    redrawable = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
    return _Terminal() if redrawable else _Log()


def _clock(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 59.5 else str(timedelta(seconds=round(seconds)))
