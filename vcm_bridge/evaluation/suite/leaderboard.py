"""From records to means, ranks and paired differences."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vcm_bridge.evaluation.suite.clock import STANDARD_SECONDS
from vcm_bridge.evaluation.suite.store import MAIN, Record
from vcm_bridge.evaluation.suite.tasks import TASKS

# Each measure, with 1 where lower is better, −1 where higher is, and 0 where neither is.
MEASURES = {
    "loss": 1,
    "interval_score": 1,
    "coverage": 0,
    "f1": -1,
    "elpd_own": -1,
    "elpd_common": -1,
    "relative_time": 1,
    "ess_per_second": -1,
}
RANKED = [name for name, sign in MEASURES.items() if sign]
LEADERBOARD = [
    *("task", "method", "measure", "value", "se", "converged", "stored"),
    *("n", "rank", "near_best", "new", "note"),
]
DIFFERENCES = ["task", "method", "versus", "measure", "difference", "se", "n"]
_UNIT = ["part", "unit"]  # a replicate, or a fold and one of its subjects
_VALUES = ["task", "method", "measure", *_UNIT, "value", "converged", "stored"]


@dataclass(frozen=True)
class Run:
    """One method's records on the replicates and folds that were asked for."""

    label: str
    records: Sequence[Record]
    stored: bool


def value_table(runs: Sequence[Run]) -> pd.DataFrame:
    """A row for each score of each replicate or held-out subject."""
    table = pd.DataFrame([row for run in runs for row in _rows(run)], columns=_VALUES)
    return table.astype({"value": float, "converged": float, "stored": bool})


def _rows(run: Run) -> Iterator[tuple[object, ...]]:
    for record in run.records:
        for estimate, scores in record.scores.items():
            method = run.label if estimate == MAIN else f"{run.label} ({estimate.split()[-1]})"
            for measure, values in {**scores, **_costs(record)}.items():
                for unit, value in enumerate(values):
                    place = record.task, method, measure, record.part, unit
                    yield *place, value, record.converged, run.stored


def _costs(record: Record) -> dict[str, list[float]]:
    assert record.seconds and record.reference
    time = record.seconds / record.reference
    speed = {} if record.ess is None else {"ess_per_second": [record.ess / time / STANDARD_SECONDS]}
    return {"relative_time": [time], **speed}


def leaderboard(values: pd.DataFrame, asked: Mapping[str, int]) -> pd.DataFrame:
    """`asked` has each task's number of replicates or folds. Only a mean of them all is ranked."""
    groups, frames = dict(list(values.groupby(["task", "measure"]))), []
    for task, count in asked.items():
        for measure, sign in MEASURES.items():
            if (rows := groups.get((task, measure))) is not None:
                table = _standings(rows, count, sign)
                notes = [_note(task, n, count) for n in table["n"]]
                frames.append(
                    table.assign(task=task, measure=measure, new=TASKS[task].new, note=notes)
                )
    table = pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=LEADERBOARD)
    return table[LEADERBOARD].astype({"rank": "Int64", "near_best": bool, "stored": bool})


def _standings(rows: pd.DataFrame, count: int, sign: int) -> pd.DataFrame:
    wide = rows.pivot(index=_UNIT, columns="method", values="value")
    fits = rows.drop_duplicates(["method", "part"]).groupby("method")
    table = fits.agg(converged=("converged", "mean"), stored=("stored", "all"), n=("part", "size"))
    table = table.assign(value=wide.mean(), se=wide.sem())
    ranked = (sign * table["value"])[(table["n"] == count) & bool(sign)]
    table["rank"], table["near_best"] = np.nan, False
    if len(ranked) > 1:
        table["rank"] = ranked.rank(method="min")
        behind = sign * wide[ranked.index].sub(wide[ranked.idxmin()], axis=0)
        table.loc[ranked.index, "near_best"] = behind.mean() <= 2 * behind.sem().fillna(0)
    return table.sort_values("rank", kind="stable").reset_index()


def _note(task: str, n: int, count: int) -> str:
    whole, parts = TASKS[task].n_parts, TASKS[task].parts
    if n == whole:
        return ""
    return f"Only {n} of {whole} {parts}{': not ranked' if n < count else ': too few to cite'}"


def differences(values: pd.DataFrame) -> pd.DataFrame:
    """Each score that is not stored less each stored one, on the data that both have."""
    keys, fresh = ["task", "measure", *_UNIT], values[~values["stored"]]
    pairs = fresh.merge(values[values["stored"]], on=keys, suffixes=("", "_rival"))
    pairs = pairs.assign(gap=pairs["value"] - pairs["value_rival"], versus=pairs["method_rival"])
    groups = pairs.groupby(DIFFERENCES[:4], sort=False)
    table = groups.agg(difference=("gap", "mean"), se=("gap", "sem"), n=("part", "nunique"))
    return table.reset_index()[DIFFERENCES]


def standing(board: pd.DataFrame) -> pd.Series:
    """For each ranked row, the share of the other ranked methods that it beats. A tie is half."""
    groups = board["rank"].astype(float).groupby([board["task"], board["measure"]])
    count = groups.transform("count")
    return (count - groups.rank()) / (count - 1)


def ranking(board: pd.DataFrame) -> pd.DataFrame:
    """A row per method, the best in loss first: its mean `standing` over tasks, by measure.

    Only the tasks on which the method that was run is ranked count, if there are any. A method
    that is ranked on fewer than half of them gets no overall rank, and comes last.
    """
    rows = board.assign(standing=standing(board))
    losses = rows[rows["measure"] == "loss"]
    if len(own := losses[~losses["stored"]].dropna(subset="standing")):
        rows, losses = (table[table["task"].isin(own["task"])] for table in (rows, losses))
    losses = losses.assign(chains=losses["n"].where(losses["converged"].notna(), 0))
    groups = losses.assign(mixed=losses["converged"] * losses["chains"]).groupby("method")
    table = groups.agg(stored=("stored", "all"), tasks=("standing", "count"))
    table["converged"] = groups["mixed"].sum() / groups["chains"].sum().replace(0, np.nan)
    means = rows.groupby(["method", "measure"])["standing"].mean().unstack()
    table = table.join(means.reindex(columns=RANKED))
    broad = 2 * table["tasks"] >= losses.dropna(subset="standing")["task"].nunique()
    ranks = table["loss"][broad].round(9).rank(method="min", ascending=False)
    table.insert(0, "rank", ranks.astype("Int64"))
    return table.sort_values(["rank", "loss"], ascending=[True, False]).reset_index()


def gaps(runs: Sequence[Run], asked: Mapping[str, int]) -> pd.DataFrame:
    """Why a method lacks scores: the fits that failed, were unsuitable, or are not stored yet."""
    rows = []
    for run in runs:
        found = {(one.task, one.part): one for one in run.records}
        absent = "not stored" if run.stored else "not run"
        for task, count in asked.items():
            for part in range(1, count + 1):
                one = found.get((task, part))
                status, message = (one.status, one.message) if one else (absent, "")
                rows += [(task, run.label, run.stored, status, message)] * (status != "ok")
    table = pd.DataFrame(rows, columns=["task", "method", "stored", "status", "message"])
    groups = table.astype({"stored": bool}).groupby(list(table.columns[:4]), sort=False)
    return groups.agg(n=("message", "size"), message=("message", "first")).reset_index()
