"""What a long fit shows in a terminal, a notebook and a log, and that a short one shows nothing."""

import io
import sys
import time
from dataclasses import dataclass
from importlib import import_module
from types import SimpleNamespace

import pytest
from numba import njit

import vcm_bridge as vcm
from tests.evaluation.rivals import Lines, panel_of, visits
from vcm_bridge import progress

PANEL = panel_of(visits())
STEP = "[b]<i>sampling, 3 of 8"


@dataclass
class Lasting:
    """Fits until its step has been shown."""

    shown: object
    name = "lasting"

    def fit(self, panel, *, seed=0):
        progress.report_step("[b]<i>sampling", 3, 8)
        deadline = time.monotonic() + 60
        while STEP not in self.shown():
            assert time.monotonic() < deadline
            time.sleep(0.01)
        return Lines().fit(panel)


@pytest.fixture(autouse=True)
def visible(monkeypatch):
    monkeypatch.delenv("VCM_BRIDGE_PROGRESS", raising=False)
    monkeypatch.setenv("TERM", "xterm")


@pytest.fixture
def prompt(monkeypatch):
    for screen in (progress._Log, progress._Terminal, progress._Notebook):
        monkeypatch.setattr(screen, "delay", 0)
        monkeypatch.setattr(screen, "interval", 0.01)


@pytest.mark.usefixtures("prompt")
@pytest.mark.parametrize("terminal", [True, False])
def test_a_terminal_is_redrawn_and_a_log_gets_plain_lines(terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    vcm.fit(PANEL, Lasting(stream.getvalue))
    assert "Fitting lasting, " in stream.getvalue()
    assert ("\x1b[" in stream.getvalue()) == terminal
    assert sys.stderr is stream


@pytest.mark.usefixtures("prompt")
def test_a_notebook_gets_one_output_that_is_updated_and_then_emptied(monkeypatch):
    shown, created = [], []

    def display(content, **options):
        created.append(options)
        return SimpleNamespace(update=lambda content, raw: shown.append(content))

    shell, module = SimpleNamespace(kernel=None), SimpleNamespace(display=display)
    ipython = SimpleNamespace(get_ipython=lambda: shell, display=module)
    monkeypatch.setitem(sys.modules, "IPython", ipython)
    vcm.fit(PANEL, Lasting(lambda: str(shown)))
    assert created == [{"raw": True, "display_id": True}]
    assert "&lt;i&gt;sampling" in shown[-2]["text/html"]
    assert shown[-1] == {"text/plain": "", "text/html": ""}


def test_a_short_fit_shows_nothing(capsys):
    vcm.fit(PANEL, Lines())
    assert capsys.readouterr() == ("", "")


def test_a_fit_does_not_show_the_step_of_the_one_before():
    with progress.showing_progress("Study"):
        progress.report_step("sampling")
        vcm.fit(PANEL, Lines())
        assert "sampling" not in progress._watching.get().lines("")[0]


def test_the_time_left_ignores_what_was_done_before(monkeypatch):
    row = progress._Row(done=60, total=100, first=50, since=0)
    monkeypatch.setattr(progress, "monotonic", lambda: 20)
    assert row.text("", time_left=True) == "60 of 100, about 0:01:20 left"


def test_compiling_our_code_is_explained_once_and_other_code_never(capsys):
    def compile_in(module):
        def constant():
            return 1

        constant.__module__ = module
        njit(constant)()
        return capsys.readouterr().err.count("compiling its solvers")

    import_module("vcm_bridge.solvers.compiled")  # which starts the listening
    progress.say_compiling.cache_clear()
    assert [compile_in(name) for name in (__name__, *["vcm_bridge.solvers"] * 2)] == [0, 1, 0]
