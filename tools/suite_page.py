"""Write the suite's results page, its figure and the README's rows from the stored scores.

Usage: python -m tools.suite_page
"""

from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd

from tools.tables.formatting import markdown
from tools.tables.headlines import with_result
from vcm_bridge.evaluation.suite.contest import Contest
from vcm_bridge.evaluation.suite.entries import built_in_entries
from vcm_bridge.evaluation.suite.leaderboard import MEASURES, Run
from vcm_bridge.evaluation.suite.results import SuiteResults
from vcm_bridge.evaluation.suite.store import Store
from vcm_bridge.evaluation.suite.tasks import TASKS
from vcm_bridge.inference.posterior.convergence import LARGEST_R_HAT, LEAST_ESS
from vcm_bridge.report.page import figure_style
from vcm_bridge.report.suite.figure import CAPTION, ranking_figure
from vcm_bridge.report.suite.tables import HEADINGS, UNCONVERGED, ranking_table, with_error

ROOT = Path(__file__).resolve().parents[1]
PAGE, README = ROOT / "docs" / "results" / "suite.md", ROOT / "README.md"
FIGURE = ROOT / "docs" / "figures" / "suite.png"
TEMPLATE = Path(__file__).with_name("suite_page.md")
COMPARED = ["loss", "interval_score", "f1", "elpd_own", "elpd_common"]
VERDICTS = ["ahead", "level", "behind"]


def stored_results() -> SuiteResults:
    """The whole suite, with `joint` in the place of the method that a user runs."""
    contest = Contest(Store(), {name: task.n_parts for name, task in TASKS.items()})
    own = Run("joint", contest.stored("joint").records, stored=False)
    return SuiteResults(**contest.results(own, {}, verify=False))


def against_the_best(results: SuiteResults) -> pd.DataFrame:
    """For each task and measure, `joint` beside the best other method that is ranked there."""
    keys = ["task", "measure"]
    ranked = results.leaderboard.dropna(subset="rank").query("measure in @COMPARED")
    best = ranked[ranked["stored"]].sort_values("rank", kind="stable").drop_duplicates(keys)
    table = ranked[~ranked["stored"]].merge(best, on=keys, suffixes=("", "_best"))
    paired = results.differences.rename(columns={"versus": "method_best", "se": "se_paired"})
    table = table.merge(paired.drop(columns=["method", "n"]), on=[*keys, "method_best"])
    worse, margin = table["difference"] * table["measure"].map(MEASURES), 2 * table["se_paired"]
    verdicts = np.select([worse < -margin, worse > margin], ["ahead", "behind"], "level")
    return table.assign(verdict=verdicts)


def tally(rows: pd.DataFrame, wording: str = "{}, {}, {}") -> str:
    return wording.format(*((rows["verdict"] == verdict).sum() for verdict in VERDICTS))


def tallies(pairs: pd.DataFrame) -> pd.DataFrame:
    rows = [
        (HEADINGS[measure], tally(one[~one["new"]]), tally(one[one["new"]]))
        for measure in COMPARED
        if len(one := pairs[pairs["measure"] == measure])
    ]
    return pd.DataFrame(rows, columns=["Measure", "Tasks that shaped `joint`", "New tasks"])


def losses(pairs: pd.DataFrame) -> pd.DataFrame:
    rows = [
        {
            "Task": f"`{row.task}`" + "*" * row.new,
            "`joint`": with_error(row.value, row.se),
            "Converged": f"{row.converged * row.n:.0f} of {row.n}",
            "Best other method": f"`{row.method_best}`" + "†" * (row.converged_best < 1),
            "Its loss": with_error(row.value_best, row.se_best),
            "Paired difference": with_error(row.difference, row.se_paired),
            "`joint` is": row.verdict,
        }
        for row in pairs[pairs["measure"] == "loss"].itertuples()
    ]
    return pd.DataFrame(rows)


def convergence(store: Store) -> pd.DataFrame:
    """For each sampler, and for all, how many fits converged, and how many in their curves."""
    fits = pd.DataFrame(
        {"Sampler": f"`{label}`", **asdict(record)}
        for label, entry in built_in_entries(store).items()
        for record in entry.saved_in(store).records.values()
        if record.converged is not None
    )
    fits["curves"] = (fits["r_hat"] <= LARGEST_R_HAT) & (fits["ess"] >= LEAST_ESS)
    rows = [
        {
            "Sampler": label,
            "Fits": len(one),
            "Converged": f"{one['converged'].mean():.0%}",
            "In the curves": f"{one['curves'].mean():.0%}",
            "Lengthened": f"{(one['length'] > 1).mean():.0%}",
        }
        for label, one in [*fits.groupby("Sampler", sort=False), ("All", fits)]
    ]
    return pd.DataFrame(rows)


def lacking(results: SuiteResults) -> str:
    methods = results.gaps.query("status == 'not stored'")["method"].unique()
    names = ", ".join(f"`{method}`" for method in methods)
    return (
        f"**The store is not yet complete.** These methods lack scores on some or all tasks, and "
        f"may be better than those that are ranked there: {names}."
        if names
        else "Every built-in method is stored on every task that it suits."
    )


def page(results: SuiteResults) -> str:
    pairs, overall = against_the_best(results), ranking_table(results)
    real = pairs[[not TASKS[task].simulated for task in pairs["task"]]]
    leads = list(real.query("verdict == 'ahead'")["measure"])
    return TEMPLATE.read_text(encoding="utf-8").format(
        lacking=lacking(results),
        own=leads.count("elpd_own"),
        common=leads.count("elpd_common") or "none",
        caption=CAPTION.replace("*", r"\*"),
        tallies=markdown(tallies(pairs)),
        losses=markdown(losses(pairs)),
        overall=markdown(overall),
        unconverged=UNCONVERGED,
        convergence=markdown(convergence(Store())),
        r_hat=LARGEST_R_HAT,
        ess=LEAST_ESS,
    )


def readme(results: SuiteResults) -> str:
    """The README with its counts of new tasks, of which only converged chains decide any."""
    pairs, text = against_the_best(results), README.read_text(encoding="utf-8")
    for measure, rows in pairs.query("new").groupby("measure"):
        decided = rows.query("converged == 1 and not converged_best < 1")
        counts = tally(decided, "`joint` is ahead on {}, level on {} and behind on {}")
        if undecided := len(rows) - len(decided):
            counts += f", with {undecided} undecided"
        text = with_result(text, HEADINGS[str(measure)], counts)
    return text


if __name__ == "__main__":
    stored = stored_results()
    PAGE.write_text(page(stored), encoding="utf-8")
    README.write_text(readme(stored), encoding="utf-8")
    with figure_style():
        ranking_figure(stored).savefig(FIGURE, dpi=150)
