"""`vcm-bridge compare`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from vcm_bridge.cli import analysis
from vcm_bridge.cli.data_options import split_names, with_data_options
from vcm_bridge.cli.study import Jobs, Scheduler
from vcm_bridge.errors import OptionError

if TYPE_CHECKING:
    from vcm_bridge.evaluation.compare.settings import Settings
    from vcm_bridge.evaluation.compare.spec import ComparisonSpec


@with_data_options
def command(
    context: typer.Context,
    source: Annotated[
        str, typer.Argument(metavar="DATA", help="A file, a data set's name, or a .toml spec.")
    ],
    out: analysis.Out,
    data_options: dict[str, Any],
    methods: Annotated[
        str | None,
        typer.Option(
            metavar="A,B",
            help="Names, .R files or all; LABEL=NAME relabels. Default: joint,two-stage,glmnet.",
        ),
    ] = None,
    option: Annotated[
        list[str] | None,
        typer.Option(metavar="LABEL.NAME=VALUE", help="An option of one method; may be repeated."),
    ] = None,
    terms: analysis.Terms = None,
    folds: Annotated[
        str | None,
        typer.Option(
            metavar="N|FILE", help="Held-out folds, or a CSV of subject,fold. Default: 5."
        ),
    ] = None,
    repeats: Annotated[
        int | None, typer.Option(metavar="N", help="Draws of the folds to average. Default: 1.")
    ] = None,
    forecast: Annotated[
        bool | None,
        typer.Option(
            "--forecast/--no-forecast",
            help="Also score known subjects' last visits, given their earlier ones.",
        ),
    ] = None,
    curves_only: Annotated[
        bool | None,
        typer.Option(
            "--curves-only/--no-curves-only",
            help="Score the curves alone, without densities or the samplers' checks. Quicker.",
        ),
    ] = None,
    unpenalized: analysis.Unpenalized = None,
    seed: analysis.Seed = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    fdr: analysis.Fdr = None,
    level: analysis.Level = None,
    kind: analysis.Kind = None,
    title: analysis.Title = None,
    data: Annotated[
        str | None, typer.Option(metavar="FILE", help="With a spec: the data to run it on.")
    ] = None,
) -> None:
    """Compare methods on held-out subjects, and write a report.

    Flags override what a spec says.
    """
    from vcm_bridge.datasets.source import load_panel
    from vcm_bridge.report.folder import check_writable

    out = check_writable(out)
    spec = _spec(source, data)
    field = _methods(spec.settings, methods, option or [])
    count_or_file = int(folds) if folds and folds.lstrip("-").isdecimal() else folds
    given = analysis.given_settings(
        terms,
        unpenalized,
        folds=count_or_file,
        repeats=repeats,
        forecast=forecast,
        curves_only=curves_only,
        fdr=fdr,
        seed=seed,
        level=level,
        kind=kind,
        title=title,
    )
    settings = replace(spec.settings, **field, **given)
    if spec.source is None:
        raise OptionError(f"{source} names no data of its own. Give your file with --data FILE.")
    panel = load_panel(spec.source, spec.data_options | data_options, spec.folder)
    origin = {"source": Path(spec.source).name, "command": context.obj}
    analysis.run(panel, settings, out, jobs, scheduler=scheduler, **origin)


def _spec(source: str, data: str | None) -> "ComparisonSpec":
    from vcm_bridge.datasets.named import DATASETS
    from vcm_bridge.evaluation.compare.settings import Settings
    from vcm_bridge.evaluation.compare.spec import ComparisonSpec, read_comparison

    if not source.lower().endswith(".toml"):
        if data is not None:
            raise OptionError(f"--data goes with a .toml spec, and {source!r} is none.")
        return ComparisonSpec(Settings(entrants=()), source, {}, Path())
    spec = read_comparison(source)
    if data is None:
        return spec
    return replace(
        spec, source=data if data in DATASETS else str(Path(data).expanduser().absolute())
    )


def _methods(settings: "Settings", methods: str | None, options: list[str]) -> dict[str, Any]:
    """The fields of `Settings` that say who takes part."""
    from vcm_bridge.evaluation.compare.settings import DEFAULT_METHODS
    from vcm_bridge.methods.registry import known_methods

    if methods is not None:
        names = split_names(methods)
    else:
        names = [one.label for one in settings.entrants] + ["all"] * settings.all_methods
        names = names or list(DEFAULT_METHODS)
    if everything := "all" in names and all(one.label != "all" for one in settings.entrants):
        with_options = {option.partition(".")[0] for option in options}
        names = [name for name in names if name != "all"]
        names += [name for name in known_methods() if name in with_options and name not in names]
    needed = names or options or not everything
    entrants = analysis.entrants_named(names, options, settings.entrants) if needed else []
    unnamed = settings.default_methods or not (settings.entrants or settings.all_methods)
    default = methods is None and unnamed
    return {"entrants": entrants, "all_methods": everything, "default_methods": default}
