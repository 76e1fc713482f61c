"""`vcm-bridge predict`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from vcm_bridge.cli.data_options import with_data_options
from vcm_bridge.errors import OptionError


@with_data_options
def command(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="A saved fit, or fit's folder.")],
    source: Annotated[
        str, typer.Argument(metavar="DATA", help="The rows to predict. They need no response.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE.csv", help="Where to write the predictions.")],
    data_options: dict[str, Any],
    history: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="Earlier visits, with responses. Default: the fit's own."
        ),
    ] = None,
    level: Annotated[float, typer.Option(metavar="P", help="The intervals' level.")] = 0.95,
) -> None:
    """Predict subjects' responses from a saved fit, with intervals.

    The rows are prepared as the fit's were, so the data options may only say how to read them.
    """
    from vcm_bridge.api.predicting import prediction_table
    from vcm_bridge.report.fit.files import MODEL, replace_csv
    from vcm_bridge.results.fit import Fit

    model, out = model / MODEL if model.is_dir() else model, out.expanduser()
    inputs = [Path(name).expanduser() for name in (model, source, history) if name]
    if out.exists() and any(name.exists() and out.samefile(name) for name in inputs):
        raise OptionError(f"--out would overwrite {str(out)!r}, which is an input. Choose another.")
    fit = Fit.load(model)
    table = prediction_table(fit, source, history, level, data_options)
    replace_csv(table, out)
    known = int((table["earlier_visits"] > 0).sum())
    typer.echo(
        f"Predicted {fit.panel.response_name} in {len(table):,} rows, of which {known:,} are of "
        f"subjects with earlier visits. The random effects were {table.attrs['source']}."
    )
    typer.echo(f"Predictions: {out}")
