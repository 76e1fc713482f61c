"""What a run of the suite found."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from vcm_bridge.errors import listing
from vcm_bridge.evaluation.suite.tasks import TASKS
from vcm_bridge.evaluation.suite.verifying import DIFFERENT


@dataclass(frozen=True, eq=False, repr=False)
class SuiteResults:
    """Each table is saved as the CSV file of its name."""

    leaderboard: pd.DataFrame
    ranking: pd.DataFrame
    differences: pd.DataFrame
    gaps: pd.DataFrame
    verification: pd.DataFrame | None
    manifest: Mapping[str, Any]

    @property
    def label(self) -> str | None:
        """Of the method that was run, if any."""
        return self.manifest["label"]

    @property
    def ok(self) -> bool:
        """Whether there are no `problems`."""
        return not self.problems

    @property
    def problems(self) -> list[str]:
        """What failed: fits of the method, the hash of some data, or the verification."""
        found = [f"{task} is refused. {why}" for task, why in self.manifest["refused"].items()]
        own = self.gaps[~self.gaps["stored"]]
        for row in own[~own["status"].isin(["unsuitable", "not run"])].itertuples():
            count = f"{row.n} of {self.manifest['tasks'][row.task]} {TASKS[row.task].parts}"
            found.append(f"{row.method} failed on {row.task}, in {count}: {row.message}")
        if self.label is not None and not found and self.leaderboard["stored"].all():
            found.append(f"{self.label} has no score: no task that was asked for could be run.")
        for label, lines in self.manifest["altered"].items():
            found.append(
                f"The stored scores of {label} were altered, and those in these lines are not "
                f"used: {', '.join(map(str, lines[:10]))}. Install vcm-bridge again."
            )
        if self.verification is not None:
            found += [
                f"{row.method} on {row.task}: {row.measure} is {row.found:.6g}, and "
                f"{row.stored:.6g} is stored. A score differs by {row.largest_difference:.3g}."
                for row in self.verification.itertuples()
                if row.verdict == DIFFERENT
            ]
        return found

    @property
    def notes(self) -> list[str]:
        """What a reader of the ranking must be told."""
        asked, own = self.manifest["tasks"], self.gaps[~self.gaps["stored"]]
        notes = [f"{task} is skipped. {why}" for task, why in self.manifest["skipped"].items()]
        if any(count < TASKS[task].n_parts for task, count in asked.items()):
            notes.append(
                f"Every method is ranked on only the first {max(asked.values())} of the replicates "
                "or folds. That is too few to cite."
            )
        if len(unsuited := own[own["status"] == "unsuitable"]):
            names, first = listing(unsuited["task"], len(asked)), unsuited.iloc[0]
            notes.append(f"{self.label} does not suit {names}. On {first.task}: {first.message}")
        for row in self.ranking.query("not stored and converged < 1").head(1).itertuples():
            notes.append(
                f"Of the fits of {self.label}, {1 - row.converged:.0%} did not converge. Run it "
                "with longer chains before you cite its place."
            )
        lacking = self.gaps[self.gaps["status"] == "not stored"]
        tasks = lacking.groupby("method", sort=False)["task"].agg(tuple)
        for names, labels in tasks.groupby(tasks, sort=False):
            where = "every task" if len(names) == len(asked) > 1 else listing(names, len(names))
            notes.append(
                f"Not yet stored in full, and so not ranked: {listing(labels.index, len(labels))} "
                f"on {where}."
            )
        return notes
