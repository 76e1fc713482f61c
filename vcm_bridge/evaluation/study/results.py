"""A study's tables, assembled from its records."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

from vcm_bridge.evaluation.study.measuring import Record, measure_names
from vcm_bridge.evaluation.study.plan import Measures, Plan, Scenario
from vcm_bridge.evaluation.study.summaries import (
    CONTRASTS,
    SUMMARY,
    compare_printed,
    contrast,
    fit_slopes,
    summarise,
)

_KEYS = ["scenario", "replicate", "seed", "method", "status"]
_TEXTS = ["message", "warnings"]
RESERVED_COLUMNS = {*_KEYS, *_TEXTS, *measure_names(Measures()), *SUMMARY, *CONTRASTS, "printed"}

FitRow = tuple[Scenario, int, str, Record]  # with the replicate's number and the method's label


@dataclass(frozen=True, eq=False, repr=False)
class StudyResults:
    plan: Plan
    replicates: pd.DataFrame  # a row per scenario, replicate and method
    summary: pd.DataFrame  # a row per scenario, method and measure
    contrasts: pd.DataFrame  # a row per scenario, pair of methods and measure
    slopes: pd.DataFrame
    provenance: Mapping[str, Any]  # software versions, and which checkpoints were used

    @classmethod
    def assemble(cls, plan: Plan, rows: Iterable[FitRow], provenance: Mapping[str, Any]) -> Self:
        """The results of a plan's finished fits. For the package's own use."""
        names = (name for block in plan.blocks for name in measure_names(block.measures))
        measures = [*dict.fromkeys(name for name in names if name != "seconds"), "seconds"]
        replicates = pd.DataFrame(
            (
                (
                    *(scenario.label, number, scenario.seed(plan.seed, number), label, one.status),
                    *(float(one.values.get(name, "nan")) for name in measures),
                    *(one.message, "\n".join(one.warnings)),
                )
                for scenario, number, label, one in rows
            ),
            columns=[*_KEYS, *measures, *_TEXTS],
        )
        summary = summarise(plan, replicates)
        tables = (replicates, summary, contrast(plan, replicates))
        replicates, summary, contrasts = (_with_design(plan, table) for table in tables)
        return cls(plan, replicates, summary, contrasts, fit_slopes(plan, tables[1]), provenance)

    @property
    def problems(self) -> pd.DataFrame:
        """`method, status, message, replicates` of the fits that failed or could not be run."""
        bad = self.replicates[self.replicates.status != "ok"]
        counts = bad.groupby(["method", "status", "message"], sort=False).size()
        return counts.reset_index(name="replicates")

    @property
    def agreement(self) -> pd.DataFrame:
        """How each block's means compare with the printed values, measure by measure."""
        return compare_printed(self.plan, self.summary)


def _with_design(plan: Plan, table: pd.DataFrame) -> pd.DataFrame:
    """The table with each scenario's design options after its label."""
    options = plan.options
    designs = pd.DataFrame(
        [
            [one.label, *map((one.generator.defaults | dict(one.options)).get, options)]
            for _, one in plan.scenarios
        ],
        columns=["scenario", *options],
    )
    return designs.merge(table, on="scenario", how="right")
