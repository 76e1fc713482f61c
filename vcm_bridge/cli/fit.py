"""`vcm-bridge fit`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from vcm_bridge.cli import analysis
from vcm_bridge.cli.data_options import with_data_options


@with_data_options
def command(
    context: typer.Context,
    source: Annotated[str, typer.Argument(metavar="DATA", help="A file, or a data set's name.")],
    out: analysis.Out,
    data_options: dict[str, Any],
    method: Annotated[str, typer.Option(metavar="NAME", help="A name, or an .R file.")] = "joint",
    option: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="An option of the method; may be repeated."),
    ] = None,
    terms: analysis.Terms = None,
    unpenalized: analysis.Unpenalized = None,
    fdr: analysis.Fdr = None,
    seed: analysis.Seed = None,
    level: analysis.Level = None,
    kind: analysis.Kind = None,
    title: analysis.Title = None,
) -> None:
    """Fit one method, and write its findings, its diagnostics and the saved fit."""
    from vcm_bridge.datasets.source import load_panel
    from vcm_bridge.evaluation.compare.settings import Settings
    from vcm_bridge.evaluation.entrants import make_entrants
    from vcm_bridge.report.fit.subjects import fit_addendum
    from vcm_bridge.report.folder import check_writable

    out = check_writable(out)
    entrants = make_entrants([(method, dict(map(analysis.parse_option, option or [])))])
    flags = {"seed": seed, "level": level, "kind": kind, "title": title, "fdr": fdr}
    given = analysis.given_settings(terms, unpenalized, **flags)
    settings = Settings(entrants=entrants, folds=None, **given)
    panel = load_panel(source, data_options)
    origin = {"source": Path(source).name, "command": context.obj}
    analysis.run(panel, settings, out, addendum=fit_addendum, **origin)
