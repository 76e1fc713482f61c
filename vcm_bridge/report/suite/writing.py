"""The suite's output folder."""

from contextlib import suppress
from os import PathLike
from pathlib import Path

from markupsafe import Markup

from vcm_bridge.errors import DataError
from vcm_bridge.evaluation.suite.clock import STANDARD_SECONDS
from vcm_bridge.evaluation.suite.fitting import LONGEST, MOST_SECONDS
from vcm_bridge.evaluation.suite.results import SuiteResults
from vcm_bridge.evaluation.suite.tasks import TASKS
from vcm_bridge.report.folder import output_folder, read_manifest
from vcm_bridge.report.page import Page, figure_style
from vcm_bridge.report.suite.figure import CAPTION, ranking_figure
from vcm_bridge.report.suite.tables import UNCONVERGED, ranking_table, task_tables, verdict
from vcm_bridge.report.text import write_csv

_TABLES = ("leaderboard", "ranking", "differences", "gaps", "verification")


def write_suite(results: SuiteResults, path: str | PathLike[str]) -> Path:
    """Write everything but the checkpoints, and return the report's path."""
    target, of_another = Path(path).expanduser(), False
    with suppress(DataError):
        of_another = read_manifest(target).get("label") != results.label
    with output_folder(target, results.manifest, of_another) as folder, figure_style():
        for name in _TABLES:
            if (table := getattr(results, name)) is not None:
                write_csv(table, folder / f"{name}.csv")
        _write_report(results, Page(folder))
    return target / "report.html"


def _write_report(results: SuiteResults, page: Page) -> None:
    gaps, ranking = results.gaps, results.ranking
    page.write(
        "suite.html",
        title=f"{results.label} in the standard suite" if results.label else "The standard suite",
        results=results,
        manifest=results.manifest,
        versions=results.manifest.get("versions"),
        verdict=verdict(results),
        overall=_overall(results, page) if len(ranking) else [],
        tasks={
            TASKS[name]: [page.table(*table) for table in task_tables(results, name)]
            for name in results.manifest["tasks"]
        },
        failures=list(gaps[gaps["stored"] & (gaps["status"] == "failed")].itertuples()),
        samplers=list(ranking.dropna(subset="converged").itertuples()),
        limits={"longest": LONGEST, "seconds": MOST_SECONDS, "reference": STANDARD_SECONDS},
    )


def _overall(results: SuiteResults, page: Page) -> list[Markup]:
    ranking = results.ranking
    caption = (
        "The share of the other methods that each one beats, averaged over its tasks. Methods that "
        "suit different tasks meet different rivals, so one that has under half of the tasks gets "
        "no rank."
    )
    caption += f" Only the tasks on which {results.label} is ranked count." * bool(
        ranking["tasks"][~ranking["stored"]].any()
    )
    caption += f" {UNCONVERGED}" * bool((ranking["converged"] < 1).any())
    own = list(ranking.index[~ranking["stored"]])
    return [
        page.figure("ranking", ranking_figure(results), CAPTION),
        page.table("ranking", ranking_table(results), caption, own),
    ]
