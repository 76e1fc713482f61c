"""What `compare` and `fit` share: their flags, and the run from a panel to a folder."""

import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from vcm_bridge.cli.data_options import split_names
from vcm_bridge.errors import OptionError

if TYPE_CHECKING:
    from vcm_bridge.evaluation.compare.results import Results
    from vcm_bridge.evaluation.compare.settings import Settings
    from vcm_bridge.panel.panel import Panel

_MOST_WARNINGS = 3

Out = Annotated[Path, typer.Option(metavar="DIR", help="Folder for the report and its tables.")]
Terms = Annotated[
    str | None,
    typer.Option(metavar="A,B", help="Terms to draw, with bands. Default: the most influential."),
]
Seed = Annotated[
    int | None, typer.Option(metavar="N", help="Fixes folds and sampling. Default: 0.")
]
Level = Annotated[float | None, typer.Option(metavar="P", help="The bands' level. Default: 0.95.")]
Kind = Annotated[
    str | None, typer.Option(metavar="WORD", help="Bands: simultaneous (default) or pointwise.")
]
Title = Annotated[str | None, typer.Option(metavar="TEXT", help="The report's title.")]


def given_settings(terms: str | None, **others: Any) -> dict[str, Any]:
    """The fields of `Settings` for which a flag was given."""
    values = {"terms": None if terms is None else split_names(terms), **others}
    return {name: value for name, value in values.items() if value is not None}


def parse_option(text: str) -> tuple[str, Any]:
    """`name=value`, the value read as in a spec, or else as a bare word."""
    name, equals, value = (part.strip() for part in text.partition("="))
    if not (name and equals):
        raise OptionError(f"--option takes NAME=VALUE, as n_basis=7, not {text!r}.")
    as_toml = value.lower() if value.lower() in ("true", "false") else value
    try:
        return name, tomllib.loads(f"value = {as_toml}")["value"]
    except tomllib.TOMLDecodeError:
        return name, value


def run(
    panel: "Panel", settings: "Settings", out: Path, jobs: int = 1, **origin: str | None
) -> None:
    """Say what was read, fit, print the scores and save. Exits with 1 if any method failed.

    `origin` goes in the manifest: the `source` of the data, and the `command` as it was typed.
    """
    from dataclasses import replace

    from vcm_bridge.cli.console import print_table, progress_bars
    from vcm_bridge.evaluation.compare.running import run_comparison
    from vcm_bridge.panel.description import describe
    from vcm_bridge.report.comparison.storage import save_results
    from vcm_bridge.report.comparison.tables import score_table
    from vcm_bridge.report.folder import earlier_files

    for label, text in describe(panel):
        typer.echo(f"{label}: {text}")
    for note in dict.fromkeys([*settings.notes, *panel.notes]):
        typer.echo(f"Note: {note}")
    with progress_bars() as update:
        results = run_comparison(panel, settings, jobs, update)
    print_table(score_table(results))
    _print_findings(results)

    asked = results.scores["method"].isin([entrant.label for entrant in settings.entrants])
    failed = results.scores.loc[asked, "status"] != "ok"
    if failed.all() and earlier_files(out):
        typer.echo(f"No method succeeded, so the earlier results in {out} are kept.", err=True)
    else:
        results = replace(results, manifest={**results.manifest, **origin})
        typer.echo(f"Report: {save_results(results, out)}")
    if failed.any():
        raise typer.Exit(1)


def _print_findings(results: "Results") -> None:
    from vcm_bridge.report.comparison.verdict import verdict

    for sentence in verdict(results):
        typer.echo(sentence)
    for claim in results.claims.itertuples():
        typer.echo(f"Claim {claim.verdict}: {claim.text} {claim.finding}")
    for method in results.manifest["methods"]:
        for warning in method["warnings"][:_MOST_WARNINGS]:
            typer.echo(f"Warning from {method['label']}: {warning}", err=True)
        if (more := len(method["warnings"]) - _MOST_WARNINGS) > 0:
            typer.echo(f"The report has {more} more from {method['label']}.", err=True)
    for row in results.scores[results.scores["status"] != "ok"].itertuples():
        typer.echo(f"{row.method} {row.status}: {row.message}", err=True)
