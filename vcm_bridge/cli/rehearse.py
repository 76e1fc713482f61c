"""`vcm-bridge rehearse`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from vcm_bridge.cli import analysis, study
from vcm_bridge.cli.data_options import with_data_options


@with_data_options
def command(
    source: Annotated[str, typer.Argument(metavar="DATA", help="A file, or a data set's name.")],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Folder for the results. A run in it is resumed.")
    ],
    data_options: dict[str, Any],
    methods: Annotated[
        str | None,
        typer.Option(metavar="A,B", help="Names or .R files. Default: joint,two-stage,ridge."),
    ] = None,
    option: Annotated[
        list[str] | None,
        typer.Option(metavar="LABEL.NAME=VALUE", help="An option of one method; may be repeated."),
    ] = None,
    replicates: Annotated[int, typer.Option(metavar="N", help="How many panels to draw.")] = 50,
    active: Annotated[
        int | None,
        typer.Option(metavar="N", help="Covariates with an effect. Default: from one to half."),
    ] = None,
    signal: Annotated[
        float | None,
        typer.Option(
            metavar="RATIO", help="Effects' variance over errors'. Default: as the data's."
        ),
    ] = None,
    residuals: Annotated[
        str, typer.Option(metavar="WORD", help="exchanged among subjects, or each subject's own.")
    ] = "exchanged",
    seed: analysis.Seed = None,
    level: analysis.Level = None,
    fdr: analysis.Fdr = None,
    jobs: study.Jobs = 1,
    scheduler: study.Scheduler = None,
) -> None:
    """Plant known curves in your data, and see which methods find them."""
    from vcm_bridge.api.rehearsing import default_methods, rehearse
    from vcm_bridge.datasets.source import load_panel
    from vcm_bridge.report.folder import check_writable

    out = check_writable(out)
    given = analysis.given_settings(None, seed=seed, level=level, fdr=fdr, scheduler=scheduler)
    given |= {"active": active, "signal": signal, "residuals": residuals, "jobs": jobs, "out": out}
    panel = load_panel(source, data_options)
    entrants = analysis.parse_methods(methods, option or [], default_methods(panel))
    for note in panel.notes:
        typer.echo(f"Note: {note}")
    study.run_and_report(
        lambda progress: rehearse(panel, entrants, replicates, progress=progress, **given), out
    )
