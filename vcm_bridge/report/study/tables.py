"""A study's results laid out for reading."""

from collections.abc import Iterable, Iterator, Sequence

import pandas as pd

from vcm_bridge.evaluation.band_scoring import OF_DISCOVERIES, POOLED
from vcm_bridge.evaluation.study.plan import (
    ELPDS,
    LOSSES,
    OF_PREDICTION,
    OF_SELECTION,
    Block,
    measure_names,
)
from vcm_bridge.evaluation.study.results import StudyResults
from vcm_bridge.evaluation.sweeps import value_text
from vcm_bridge.report.study.labels import method_names, option_name, symbol
from vcm_bridge.report.study.wording import heading, with_error

Named = tuple[str, pd.DataFrame, str]  # a table's name, its cells and its caption
_PAIRED = (*LOSSES.values(), "test_mse", *ELPDS, "length", "seconds")
_ERRORS = "Monte Carlo standard errors are in brackets."


def overview(results: StudyResults) -> pd.DataFrame:
    """Each scenario's loss for each method, and the chief measures of its bands and discoveries."""
    losses = dict.fromkeys(LOSSES[block.measures.loss] for block in results.plan.blocks)
    measures = [*losses, "coverage", "width", "false_discovery_rate", "power", "failed"]
    return _wide(results.summary, measures, ["scenario"])


def block_tables(results: StudyResults, block: Block) -> Iterator[Named]:
    """The block's tables. A column that says the same in every row moves to the caption."""
    names = method_names(results.plan)
    for name, table, caption in _full_tables(results, block):
        table = table.replace({"Method": names, "Reference": names})
        same = [c for c in ("Method", "Replicates") if table[c].nunique() == 1 < len(table)]
        stated = "".join(f" {column}: {table[column].iloc[0]}." for column in same)
        yield name, table.drop(columns=same), caption + stated


def _full_tables(results: StudyResults, block: Block) -> Iterator[Named]:
    """Loss, then each term's inference, then the contrasts with a reference method."""
    summary, contrasts = (of_block(one, block) for one in (results.summary, results.contrasts))
    names = measure_names(block.measures)
    plain = [k for k in names if ":" not in k or k.startswith("detail:") or k in block.measures.own]
    elsewhere = (*POOLED, *OF_DISCOVERIES, *OF_PREDICTION, *OF_SELECTION, *block.measures.own)
    alone = [name for name in plain if name not in (*elsewhere, "plug_in", "not_converged")]
    yield "loss", _wide(summary, [*alone, "failed"], block.axes), f"Means. {_ERRORS}"
    if summary.measure.isin(OF_DISCOVERIES).any():
        rate = f"{100 * (block.measures.fdr or 0):g}%"
        caption = f"Discoveries at a stated false discovery rate of {rate}. {_ERRORS}"
        yield "discoveries", _wide(summary, OF_DISCOVERIES, block.axes), caption
    if summary.measure.isin(POOLED).any():
        caption = f"The covariates' bands at the {100 * block.measures.level:g}% level. {_ERRORS}"
        yield "bands", _wide(summary, POOLED, block.axes), caption
    for term in dict.fromkeys([*block.measures.bands, *block.measures.tests]):
        asked = [name for name in names if name.partition(":")[2] == term and name not in plain]
        if summary.measure.isin(asked).any():
            caption = (
                f"Inference for {term} at the {100 * block.measures.level:g}% level. {_ERRORS}"
            )
            yield f"inference-{term}", _wide(summary, asked, block.axes), caption
    for measure in (
        name for name in names if name.split(":")[0] in _PAIRED or name == "interval_score"
    ):
        if len(rows := contrasts[contrasts.measure == measure]):
            by_term = measure in POOLED and len(results.bands) > 0  # the first releases had none
            caption = (
                f"{heading(measure)}: each method against its reference, on the same simulated "
                f"data{' and covariates' * by_term}. {_ERRORS}"
            )
            yield f"paired-{measure.replace(':', '-')}", _paired(rows, block.axes, summary), caption


def slope_table(results: StudyResults) -> pd.DataFrame:
    """The fitted slopes beside those of theory."""
    slopes = results.slopes
    table = pd.DataFrame(
        {
            "Scenarios": [": ".join(filter(None, row)) for row in slopes[["block", "held"]].values],
            "Method": slopes.method,
            "Measure": slopes.measure.map(heading),
            "Against": slopes.option.map(option_name),
            "Slope": list(map(with_error, slopes.slope, slopes.se)),
            "Theory": slopes.theory.astype(float),
        }
    )
    return table.dropna(axis="columns", how="all")


def design_table(block: Block) -> dict[str, str]:
    """Each option's values in the block, defaults included."""
    first = block.scenarios[0]
    values = {option: [value] for option, value in first.generator.defaults.items()}
    for option in first.options:
        values[option] = list(dict.fromkeys(one.options[option] for one in block.scenarios))
    return {
        option if symbol(option) == option else f"{option} ({symbol(option)})": ", ".join(
            map(str, listed)
        )
        for option, listed in values.items()
    }


def remarks(results: StudyResults) -> pd.DataFrame:
    """Each method's failures, refusals and warnings, the most frequent first."""
    rows = results.replicates[~results.replicates.method.isin(results.plan.alternatives)]
    refusals = rows.assign(kind=rows.status.replace("ok", "refused"), text=rows.message)
    warned = rows.assign(kind="warning", text=rows.warnings.str.split("\n")).explode("text")
    said = pd.concat([refusals, warned]).query("text != ''")
    # Messages that differ only in their numbers are one remark.
    groups = said.groupby(["method", "kind", said.text.str.replace(r"[\d.]+", "#", regex=True)])
    table = groups.text.agg(["size", "first"]).reset_index(["method", "kind"])
    table.columns = ["Method", "Kind", "Count", "Message (the first of its kind)"]
    return table.sort_values("Count", ascending=False, kind="stable").head(40)


def of_block(table: pd.DataFrame, block: Block) -> pd.DataFrame:
    """The rows of the block's scenarios."""
    return table[table.scenario.isin([scenario.label for scenario in block.scenarios])]


def count_unconverged(
    summary: pd.DataFrame, scenarios: Iterable[str], methods: Iterable[str]
) -> list[int]:
    """How many fits failed their convergence check, for each scenario with its method."""
    rows = summary[summary.measure == "not_converged"].itertuples()
    counts = {(row.scenario, row.method): round(row.mean * row.replicates) for row in rows}
    return [counts.get(pair, 0) for pair in zip(scenarios, methods, strict=True)]


def _wide(summary: pd.DataFrame, measures: Sequence[str], axes: Sequence[str]) -> pd.DataFrame:
    """A row per scenario and method, and a column per measure, with any printed value beside it."""
    rows = summary[summary.measure.isin(measures)].set_index(["scenario", "method"], drop=False)
    first = rows[~rows.index.duplicated()]
    columns = [*_leading(first, axes), first.method.rename("Method")]
    columns.append(first.replicates.rename("Replicates"))
    if any(unconverged := count_unconverged(summary, first.scenario, first.method)):
        columns.append(pd.Series(unconverged, first.index, name="Not converged"))
    for measure in measures:
        cells = rows[rows.measure == measure].reindex(first.index)
        is_mishap = measure == "failed" or measure.startswith("no_")
        if cells["mean"].any() if is_mishap else cells["mean"].notna().any():
            texts = map(with_error, cells["mean"], cells.se)
            columns.append(pd.Series(texts, first.index, name=heading(measure)))
        if "printed" in cells and cells.printed.notna().any():
            texts = cells.printed.map("{:g}".format, na_action="ignore").fillna("")
            columns.append(texts.rename("Printed"))
    return pd.concat(columns, axis="columns").reset_index(drop=True)


def _paired(rows: pd.DataFrame, axes: Sequence[str], summary: pd.DataFrame) -> pd.DataFrame:
    cells = {
        "Method": rows.method,
        "Reference": rows.against,
        "Replicates": rows.replicates,
        "Difference": list(map(with_error, rows.difference, rows.difference_se)),
        "Ratio": list(map(with_error, rows.ratio, rows.ratio_se)),
    }
    if rows.measure.isin(ELPDS).all():  # a ratio of log densities changes with the units
        del cells["Ratio"]
    for side, name in (("method", "Not converged"), ("against", "Reference not converged")):
        if any(unconverged := count_unconverged(summary, rows.scenario, rows[side])):
            cells[name] = unconverged
    return pd.concat([*_leading(rows, axes), pd.DataFrame(cells)], axis="columns")


def _leading(rows: pd.DataFrame, axes: Sequence[str]) -> list[pd.Series]:
    return [rows[axis].map(value_text).rename(option_name(axis)) for axis in axes]
