"""A study's output folder."""

from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

from vcm_bridge.evaluation.study.plan import Block
from vcm_bridge.evaluation.study.results import StudyResults
from vcm_bridge.methods.protocol import settings_of
from vcm_bridge.report.folder import output_folder
from vcm_bridge.report.page import Page, figure_style
from vcm_bridge.report.study.figures import block_figures
from vcm_bridge.report.study.methods_table import methods_table
from vcm_bridge.report.study.storage import TABLES, would_replace
from vcm_bridge.report.study.tables import block_tables, design_table, remarks, slope_table
from vcm_bridge.report.study.wording import definition, heading
from vcm_bridge.report.text import file_name, write_csv


def write_study(results: StudyResults, path: str | PathLike[str]) -> Path:
    """Write everything but the checkpoints, and return the report's path."""
    keep = would_replace(Path(path).expanduser(), results.provenance)
    with output_folder(path, _manifest(results), keep) as folder, figure_style():
        for name in TABLES:
            if len(table := getattr(results, name)):
                write_csv(table, folder / f"{name}.csv")
        _write_report(results, Page(folder))
    return Path(path).expanduser() / "report.html"


def _manifest(results: StudyResults) -> dict[str, Any]:
    plan, rows = results.plan, results.replicates
    methods = [
        {
            "label": one.label,
            "method": one.source,
            "options": one.options,
            "settings": settings_of(one.method),
            **({"sweep": one.sweep, "setting": one.setting} if one.sweep else {}),
            "oracle": one.label in plan.oracles,
            **dict(zip(("run_of", "estimate"), plan.alternatives.get(one.label, ()), strict=False)),
        }
        for one in plan.entrants
    ]
    scenarios = [
        {
            "scenario": one.label,
            "generator": one.generator.name,
            "design": one.generator.defaults | dict(one.options),
            "replicates": block.replicates,
            "replicates_by_method": rows[rows.scenario == one.label]
            .groupby("method", sort=False)
            .size()
            .to_dict(),
            **asdict(block.measures),
        }
        for block, one in plan.scenarios
    ]
    described = {"title": plan.title, "aim": plan.aim, "notes": plan.notes, "seed": plan.seed}
    return {
        "kind": "study",
        **described,
        "kept_mb": plan.kept_mb,
        "methods": methods,
        "scenarios": scenarios,
        **results.provenance,
    }


def _write_report(results: StudyResults, page: Page) -> None:
    plan, said = results.plan, remarks(results)
    measures = [name for name in results.summary.measure.unique() if not name.startswith("no_")]
    measures += list(results.summary.query("measure.str.startswith('no_') and mean > 0").measure)
    runs = results.replicates[~results.replicates.method.isin(plan.alternatives)]
    unconverged = runs.reindex(columns=["not_converged"]).not_converged.groupby(runs.method).sum()
    slopes = "Least-squares slopes of the logarithm of the mean on that of the option."
    page.write(
        "study.html",
        title=plan.title,
        plan=plan,
        n_fits=len(runs),
        unconverged=unconverged[unconverged > 0],
        scored_times={block.measures.scored_times for block in plan.blocks},
        settings={one.label: settings_of(one.method) for one in plan.entrants},
        problems=results.problems.groupby(["method", "status"], sort=False).replicates.sum(),
        agreement=[(heading(row.measure), row) for row in results.agreement.itertuples()],
        slopes=page.table("slopes", slope_table(results), slopes) if len(results.slopes) else "",
        sections=[_section(results, i, block, page) for i, block in enumerate(plan.blocks, 1)],
        measures={heading(name): definition(name) for name in measures},
        remarks=page.table("remarks", said, "What the methods said.") if len(said) else "",
        versions=results.provenance["versions"],
    )


def _section(results: StudyResults, number: int, block: Block, page: Page) -> dict[str, Any]:
    def named(name: str) -> str:
        return file_name(name if len(results.plan.blocks) == 1 else f"{number}-{name}")

    figures, tables = block_figures(results, block), block_tables(results, block)
    return {
        "block": block,
        "design": design_table(block),
        "methods": methods_table(results, block).write(page.folder, named("methods")),
        "figures": [page.figure(named(name), figure, text) for name, figure, text in figures],
        "tables": [page.table(named(name), table, text) for name, table, text in tables],
    }
