"""What `compare` and `fit` share: their flags, and the run from a panel to a folder."""

import tomllib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from vcm_bridge.cli.data_options import split_names
from vcm_bridge.errors import OptionError, unknown

if TYPE_CHECKING:
    from vcm_bridge.evaluation.compare.results import Results
    from vcm_bridge.evaluation.compare.settings import Settings
    from vcm_bridge.evaluation.entrants import Entrant
    from vcm_bridge.panel.panel import Panel
    from vcm_bridge.report.comparison.writing import Addendum

_MOST_WARNINGS = 3

Out = Annotated[Path, typer.Option(metavar="DIR", help="Folder for the report and its tables.")]
Terms = Annotated[
    str | None,
    typer.Option(metavar="A,B", help="Terms to draw, with bands. Default: the leading ones."),
]
Seed = Annotated[
    int | None, typer.Option(metavar="N", help="Fixes folds and sampling. Default: 0.")
]
Level = Annotated[float | None, typer.Option(metavar="P", help="The bands' level. Default: 0.95.")]
Kind = Annotated[
    str | None, typer.Option(metavar="WORD", help="Bands: simultaneous (default) or pointwise.")
]
Title = Annotated[str | None, typer.Option(metavar="TEXT", help="The report's title.")]
Unpenalized = Annotated[
    str | None,
    typer.Option(metavar="A,B", help="Terms or factors that are never selected away or shrunk."),
]
Fdr = Annotated[
    float | None, typer.Option(metavar="P", help="The discoveries' false rate. Default: 0.1.")
]


def given_settings(
    terms: str | None, unpenalized: str | None = None, **others: Any
) -> dict[str, Any]:
    """The fields of `Settings` for which a flag was given."""
    lists = {"terms": terms, "unpenalized": unpenalized}
    values = {name: split_names(text) for name, text in lists.items() if text is not None} | others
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


def parse_methods(
    methods: str | None,
    options: Sequence[str],
    default: Sequence[str] = (),
    declared: Sequence["Entrant"] = (),
) -> list["Entrant"]:
    """From --methods and --option. A name that is the label of one `declared` keeps its options."""
    names = list(default) if methods is None else split_names(methods)
    return entrants_named(names, options, declared)


def entrants_named(
    names: Sequence[str], options: Sequence[str], declared: Sequence["Entrant"]
) -> list["Entrant"]:
    """The methods for names such as `joint` and `A=two-stage`, with each `LABEL.NAME=VALUE` set."""
    from vcm_bridge.evaluation.entrants import make_entrants

    by_label = {entrant.label: entrant for entrant in declared}
    entrants = make_entrants([by_label.get(name) or _entry(name) for name in names])
    entries = {
        one.label: {"method": one.source, "label": one.label, "options": dict(one.options)}
        for one in entrants
    }
    for key, value in map(parse_option, options):
        label = max((one for one in entries if key.startswith(f"{one}.")), key=len, default=None)
        if label is None:
            problem = unknown("label", key.partition(".")[0], entries)
            raise OptionError(f"--option takes LABEL.NAME=VALUE. {problem}")
        entries[label]["options"][key[len(label) + 1 :]] = value  # type: ignore[index]
    remade = zip(make_entrants(entries.values()), entrants, strict=True)
    return [replace(new, optional=old.optional) for new, old in remade]


def _entry(text: str) -> dict[str, str]:
    label, equals, name = text.rpartition("=")
    if not equals or Path(text).is_file():
        return {"method": text}
    return {"method": name.strip(), "label": label.strip()}


def run(
    panel: "Panel",
    settings: "Settings",
    out: Path,
    jobs: int = 1,
    *,
    scheduler: str | None = None,
    addendum: "Addendum | None" = None,
    **origin: str | None,
) -> None:
    """Say what was read, fit, print the scores and save. Exits with 1 if any method failed.

    `addendum` adds files to the folder, and a section to the report.
    `origin` goes in the manifest: the `source` of the data, and the `command` as it was typed.
    """
    from dataclasses import replace

    from vcm_bridge.cli.console import print_table
    from vcm_bridge.evaluation.compare.running import run_comparison
    from vcm_bridge.execution.running import count_jobs
    from vcm_bridge.panel.description import describe
    from vcm_bridge.report.comparison.storage import save_results
    from vcm_bridge.report.comparison.tables import forecast_table, score_table
    from vcm_bridge.report.folder import earlier_files

    for label, text in describe(panel):
        typer.echo(f"{label}: {text}")
    for note in dict.fromkeys([*settings.notes, *panel.notes]):
        typer.echo(f"Note: {note}")
    results = run_comparison(panel, settings, jobs, scheduler=scheduler)
    _print_effects(results)
    print_table(score_table(results))
    if not results.forecast_ranking.empty:
        print_table(forecast_table(results))
    _print_findings(results)

    asked = results.scores["method"].isin([entrant.label for entrant in settings.entrants])
    if settings.all_methods:
        asked |= ~results.scores["method"].isin(results.references)
    failed = results.scores.loc[asked, "status"] != "ok"
    if failed.all() and earlier_files(out):
        typer.echo(f"No method succeeded, so the earlier results in {out} are kept.", err=True)
    else:
        results = replace(results, manifest={**results.manifest, **origin})
        report = save_results(results, out, addendum, count_jobs(jobs))
        typer.echo(f"Report: {report}")
    if failed.any():
        raise typer.Exit(1)


def _print_effects(results: "Results") -> None:
    from vcm_bridge.cli.console import print_table
    from vcm_bridge.report.comparison.effects import opening_effects

    if opening := opening_effects(results):
        typer.echo(opening[0])
        print_table(opening[1])


def _print_findings(results: "Results") -> None:
    from vcm_bridge.report.comparison.findings import findings
    from vcm_bridge.report.comparison.verdict import verdict

    for sentence in [*findings(results), *verdict(results), *results.manifest["method_notes"]]:
        typer.echo(sentence)
    for claim in results.claims.itertuples():
        typer.echo(f"Claim {claim.verdict}: {claim.text} {claim.finding}")
    warned: dict[str, list[str]] = {}
    for method in results.manifest["methods"]:
        for warning in method["warnings"][:_MOST_WARNINGS]:
            warned.setdefault(warning, []).append(method["label"])
    for warning, labels in warned.items():
        typer.echo(f"Warning from {', '.join(labels)}: {warning}", err=True)
    for method in results.manifest["methods"]:
        if (more := len(method["warnings"]) - _MOST_WARNINGS) > 0:
            typer.echo(f"The report has {more} more from {method['label']}.", err=True)
    for row in results.scores[results.scores["status"] != "ok"].itertuples():
        typer.echo(f"{row.method} {row.status}: {row.message}", err=True)
