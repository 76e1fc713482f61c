"""`vcm-bridge compare`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from vcm_bridge.cli import analysis
from vcm_bridge.cli.data_options import split_names, with_data_options
from vcm_bridge.errors import OptionError, unknown

if TYPE_CHECKING:
    from vcm_bridge.evaluation.compare.spec import Spec
    from vcm_bridge.evaluation.entrants import Entrant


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
            help="Names or .R files; LABEL=NAME relabels one. Default: joint,two-stage,glmnet.",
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
    seed: analysis.Seed = None,
    jobs: Annotated[int, typer.Option(metavar="N", help="Processes; -1 is one a core.")] = 1,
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
    entrants = _entrants(spec.settings.entrants, methods, option or [])
    count_or_file = int(folds) if folds and folds.lstrip("-").isdecimal() else folds
    given = analysis.given_settings(
        terms, folds=count_or_file, seed=seed, level=level, kind=kind, title=title
    )
    settings = replace(spec.settings, entrants=entrants, **given)
    if spec.source is None:
        raise OptionError(f"{source} names no data of its own. Give your file with --data FILE.")
    panel = load_panel(spec.source, spec.data_options | data_options, spec.folder)
    analysis.run(panel, settings, out, jobs, source=Path(spec.source).name, command=context.obj)


def _spec(source: str, data: str | None) -> "Spec":
    from vcm_bridge.datasets.named import DATASETS
    from vcm_bridge.evaluation.compare.settings import Settings
    from vcm_bridge.evaluation.compare.spec import Spec, read_comparison

    if not source.lower().endswith(".toml"):
        if data is not None:
            raise OptionError(f"--data goes with a .toml spec, and {source!r} is none.")
        return Spec(Settings(entrants=()), source, {}, Path())
    spec = read_comparison(source)
    if data is None:
        return spec
    return replace(
        spec, source=data if data in DATASETS else str(Path(data).expanduser().absolute())
    )


def _entrants(
    declared: Sequence["Entrant"], methods: str | None, options: list[str]
) -> list["Entrant"]:
    """A name in --methods that is a label in the spec keeps the spec's options."""
    from vcm_bridge.evaluation.compare.settings import DEFAULT_METHODS
    from vcm_bridge.evaluation.entrants import make_entrants

    by_label = {entrant.label: entrant for entrant in declared}
    names = list(by_label or DEFAULT_METHODS) if methods is None else split_names(methods)
    entrants = make_entrants([by_label.get(name) or _entry(name) for name in names])
    entries = {
        one.label: {"method": one.source, "label": one.label, "options": dict(one.options)}
        for one in entrants
    }
    for key, value in map(analysis.parse_option, options):
        label = max((one for one in entries if key.startswith(f"{one}.")), key=len, default=None)
        if label is None:
            problem = unknown("label", key.partition(".")[0], entries)
            raise OptionError(f"--option takes LABEL.NAME=VALUE. {problem}")
        entries[label]["options"][key[len(label) + 1 :]] = value  # type: ignore[index]
    return make_entrants(entries.values())


def _entry(text: str) -> dict[str, str]:
    label, equals, name = text.rpartition("=")
    if not equals or Path(text).is_file():
        return {"method": text}
    return {"method": name.strip(), "label": label.strip()}
