"""Means, paired contrasts and slopes, each with its Monte Carlo standard error.

The formulas are those of Morris, White and Crowther (2019), "Using simulation studies to evaluate
statistical methods", with the delta method for ratios and slopes.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from vcm_bridge.arrays import Array
from vcm_bridge.evaluation.study.pairing import Measured
from vcm_bridge.evaluation.study.plan import Block, Plan, Slope, measure_names

SUMMARY = ["method", "measure", "mean", "se", "replicates"]
CONTRASTS = [
    *("method", "against", "measure"),
    *("difference", "difference_se", "ratio", "ratio_se", "replicates"),
]
SLOPES = ["block", "held", "method", "measure", "option", "slope", "se", "theory"]


def measured(plan: Plan, replicates: pd.DataFrame, bands: pd.DataFrame) -> dict[str, Measured]:
    """Each scenario's measures, by its label."""
    rows, by_term = (dict(list(table.groupby("scenario"))) for table in (replicates, bands))
    return {
        one.label: Measured.of(
            rows[one.label],
            by_term.get(one.label, bands[:0]),
            [*measure_names(block.measures), "failed"],
        )
        for block, one in plan.scenarios
    }


def summarise(plan: Plan, scenarios: Mapping[str, Measured]) -> pd.DataFrame:
    """A row per scenario, method and measure, over the replicates in which the measure exists."""
    rows = [
        (label, method, measure, *_mean(values))
        for label, found in scenarios.items()
        for method, measures in found.values.items()
        for measure in measures
        if len(values := found.alone(method, measure)) or measure == "ise"
    ]
    summary = pd.DataFrame(rows, columns=["scenario", *SUMMARY])
    if plan.printed is None:
        return summary
    return summary.merge(plan.printed, how="left", on=["scenario", "method", "measure"])


def contrast(plan: Plan, scenarios: Mapping[str, Measured]) -> pd.DataFrame:
    """Differences and ratios of means, over the replicates and terms that both methods have."""
    rows = []
    for block, scenario in plan.scenarios:
        found = scenarios[scenario.label]
        for pair in (pair for pair in block.pairs if set(pair) <= found.values.keys()):
            for measure in found.values[pair[0]]:
                ours, theirs = found.paired(*pair, measure)
                if len(ours):
                    rows.append((scenario.label, *pair, measure, *_paired(ours, theirs)))
    return pd.DataFrame(rows, columns=["scenario", *CONTRASTS])


def fit_slopes(plan: Plan, summary: pd.DataFrame) -> pd.DataFrame:
    """Least-squares slopes of log mean on log option, the block's other options held fixed."""
    rows = [
        row for block in plan.blocks for one in block.slopes for row in _slopes(block, one, summary)
    ]
    return pd.DataFrame(rows, columns=SLOPES)


def compare_printed(plan: Plan, summary: pd.DataFrame) -> pd.DataFrame:
    """Counts of means within 20% of the printed value, and over two standard errors off it."""
    if plan.printed is None:
        return pd.DataFrame()
    rows = summary.dropna(subset=["mean", "printed"])
    gap = rows["mean"] - rows.printed
    judged = pd.DataFrame(
        {
            "block": rows.scenario.map({one.label: block.name for block, one in plan.scenarios}),
            "measure": rows.measure,
            "cells": 1,
            "near": gap.abs() <= 0.2 * rows.printed.abs(),
            "above": gap > 2 * rows.se,
            "below": gap < -2 * rows.se,
            "ratio": rows["mean"] / rows.printed,
        }
    )
    counts = {name: (name, "sum") for name in ("cells", "near", "above", "below")}
    groups = judged.groupby(["block", "measure"], sort=False)
    return groups.agg(**counts, lowest=("ratio", "min"), highest=("ratio", "max")).reset_index()


def _mean(values: Array) -> tuple[float, float, int]:
    count = len(values)
    se = values.std(ddof=1) / np.sqrt(count) if count > 1 else np.nan
    return values.mean() if count else np.nan, se, count


def _paired(ours: Array, theirs: Array) -> tuple[float, float, float, float, int]:
    difference, difference_se, count = _mean(ours - theirs)
    if not (scale := theirs.mean()):
        return difference, difference_se, np.nan, np.nan, count
    ratio = ours.mean() / scale
    return difference, difference_se, ratio, _mean((ours - ratio * theirs) / scale)[1], count


def _slopes(block: Block, slope: Slope, summary: pd.DataFrame) -> Iterator[tuple[Any, ...]]:
    others = [axis for axis in block.axes if axis != slope.option]
    points = pd.DataFrame(
        {
            "scenario": one.label,
            "held": ", ".join(f"{axis}={one.options[axis]}" for axis in others),
            "x": np.log(one.options[slope.option]),
        }
        for one in block.scenarios
    ).merge(summary[(summary.measure == slope.measure) & (summary["mean"] > 0)])
    for (held, method), line in points.groupby(["held", "method"], sort=False):
        if len(line) > 1:
            weights = (line.x - line.x.mean()) / (line.x.var(ddof=0) * len(line))
            estimate = weights @ np.log(line["mean"])
            se = np.linalg.norm(weights * line.se / line["mean"])  # scenarios are independent
            yield block.name, held, method, slope.measure, slope.option, estimate, se, slope.theory
