"""The `vcm-bridge` command: its subcommands, exit statuses and error messages."""

import atexit
import gc
import io
import os
import shlex
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated, Any

import typer

from vcm_bridge import __version__
from vcm_bridge.errors import MethodFailedError, MethodUnavailableError, VcmError

COMMANDS = (
    "compare",
    "fit",
    "predict",
    "study",
    "rehearse",
    "calibrate",
    "suite",
    "suite-store",
    "validate",
    "download",
    "methods",
    "doctor",
    "new-method",
)
FAILED, BAD_INPUT = 1, 2

# Plain help, because Rich's takes longer to import than all the rest of `--help`.
app = typer.Typer(
    name="vcm-bridge",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for _name in COMMANDS:
    app.command(_name)(import_module(f"vcm_bridge.cli.{_name.replace('-', '_')}").command)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"vcm-bridge {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Fit high-dimensional varying coefficient models, and compare them with R baselines.

    Exit status: 0 done; 1 a method or check failed (the rest is written); 2 bad input or usage.
    """


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command and exit. Errors become one message; VCM_BRIDGE_DEBUG=1 keeps tracebacks."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    if arguments is None:
        gc.set_threshold(100_000)  # or a quarter of the start-up goes to looking for garbage
        atexit.register(gc.freeze)  # or Python spends a second on garbage as it ends
    if arguments is None and any(word.startswith("--jobs") for word in words):
        from vcm_bridge.execution.workers import allow_fork

        allow_fork()  # the process is ours alone
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name outside the code page must not end a run
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            app(args=words, prog_name="vcm-bridge", obj=shlex.join(["vcm-bridge", *words]))
        except Exception as error:
            if os.environ.get("VCM_BRIDGE_DEBUG"):
                raise
            message, status = _explain(error)
            typer.echo(message, err=True)
            sys.exit(status)


def _explain(error: Exception) -> tuple[str, int]:
    match error:
        case MethodFailedError() | MethodUnavailableError():
            return f"Error: {error}", FAILED
        case VcmError() | OSError():
            return f"Error: {error}", BAD_INPUT
        case MemoryError():
            return "Error: Out of memory. Use fewer covariates or fewer jobs.", BAD_INPUT
    return (
        f"Internal error: {type(error).__name__}: {error}\n"
        "This is a bug in vcm-bridge. Set VCM_BRIDGE_DEBUG=1 to see where it arose.",
        FAILED,
    )


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    typer.echo(f"Warning: {message}", err=True)
