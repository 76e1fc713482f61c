"""The tasks of the suite's version 1, and its two tiers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

from vcm_bridge.checks import checked
from vcm_bridge.errors import OptionError, unknown
from vcm_bridge.evaluation.suite import designs, panels
from vcm_bridge.evaluation.suite.data import Data
from vcm_bridge.evaluation.suite.stream import Stream

VERSION = 1
REPLICATES = 20
Tier = Literal["quick", "full"]
Source = Callable[[int], Data]  # from the number of a replicate or fold, counted from 1


@dataclass(frozen=True)
class SuiteTask:
    """A design or a real panel. It is `new` if it had no part in shaping any method of ours."""

    name: str
    about: str
    design: Callable[[Stream], Data] | None = None
    visits: Callable[[], panels.Visits] | None = None
    new: bool = False

    @property
    def simulated(self) -> bool:
        return self.design is not None

    @property
    def n_parts(self) -> int:
        """The number of its replicates or folds."""
        return REPLICATES if self.simulated else panels.FOLDS

    @property
    def parts(self) -> str:
        return "replicates" if self.simulated else "folds"

    def load(self) -> Source:
        """A source that a worker can be sent. A `DataError` says how to get a missing panel."""
        if self.visits is not None:
            return partial(self.visits().fold, self.name)
        return self._replicate

    def _replicate(self, number: int) -> Data:
        assert self.design is not None
        return self.design(Stream(f"{self.name} {number}"))


_TASKS = (
    SuiteTask(
        "law-ritov",
        "After Law and Ritov: 30 subjects, 5 random times, 2 periodic curves among 6 covariates",
        designs.law_ritov,
    ),
    SuiteTask("dense", "30 subjects, 6 common times, 4 covariates that all matter", designs.dense),
    SuiteTask(
        "binary",
        "A binary response: 50 subjects, 6 common times, 2 of 4 covariates",
        designs.binary,
    ),
    SuiteTask(
        "bai",
        "After Bai, Boland and Chen: 25 subjects, about 8 irregular visits, 6 of 30 time-varying "
        "covariates",
        designs.bai,
    ),
    SuiteTask(
        "kowal",
        "After Kowal and Bourgeois: 40 subjects, 12 common times, 3 of 10 correlated covariates, "
        "little noise",
        designs.kowal,
    ),
    SuiteTask(
        "jumps",
        "After VCBART's paper, with time as the only modifier: 50 subjects, 6 random times, 4 of 5 "
        "time-varying covariates, two with jumps",
        designs.jumps,
        new=True,
    ),
    SuiteTask(
        "heavy-tails",
        "Errors of Student's t with 3 degrees of freedom: 40 subjects, 7 random times, 3 of 8 "
        "covariates",
        designs.heavy_tails,
        new=True,
    ),
    SuiteTask(
        "confounded",
        "40 subjects, 7 common times, 2 of 6 time-varying covariates; an active and a null one go "
        "with the subject's level",
        designs.confounded,
        new=True,
    ),
    SuiteTask(
        "counts",
        "Poisson counts with exposures: 40 subjects, 6 random times, 2 of 6 covariates",
        designs.counts,
        new=True,
    ),
    SuiteTask(
        "markers",
        "30 subjects, 8 common times, 3 of 40 linked binary markers, serially correlated errors",
        designs.markers,
        new=True,
    ),
    SuiteTask("chicks", "Log weight of 50 chicks by diet (ChickWeight)", visits=panels.chicks),
    SuiteTask(
        "yeast", "Expression of 47 genes by 96 binding scores (a download)", visits=panels.yeast
    ),
    SuiteTask(
        "pbc",
        "Log bilirubin of the first 80 liver patients, by 7 covariates (survival::pbcseq)",
        visits=panels.pbc,
    ),
    SuiteTask(
        "respiratory",
        "Binary status of 111 patients in a trial, by 5 covariates (geepack::respiratory)",
        visits=panels.respiratory,
    ),
    SuiteTask(
        "cd4",
        "CD4 percentage of the first 100 men with HIV, by 3 covariates (timereg::cd4)",
        visits=panels.cd4,
        new=True,
    ),
    SuiteTask(
        "soybean",
        "Log leaf weight in 48 plots, by variety and year (nlme::Soybean)",
        visits=panels.soybean,
        new=True,
    ),
    SuiteTask(
        "cigarettes",
        "Log sales in 46 states, every other year, by 5 time-varying covariates (plm::Cigar)",
        visits=panels.cigarettes,
        new=True,
    ),
    SuiteTask(
        "innovation",
        "Overdispersed counts of the first 80 firms' patents, by 6 time-varying covariates "
        "(sandwich::InstInnovation)",
        visits=panels.innovation,
        new=True,
    ),
)
TASKS = {task.name: task for task in _TASKS}
QUICK = ("law-ritov", "dense", "chicks")


def chosen_tasks(tier: str, names: str | Sequence[str] | None = None) -> list[SuiteTask]:
    """Those of the tier, unless some are named."""
    checked("tier", tier, Tier)
    if names is None:
        return [TASKS[name] for name in (QUICK if tier == "quick" else TASKS)]
    names = [names] if isinstance(names, str) else checked("tasks", names, Sequence[str])
    if not names:
        raise OptionError("Name at least one task, or leave `tasks` out to run the whole tier.")
    for name in names:
        if name not in TASKS:
            raise OptionError(unknown("task", name, TASKS))
    return [task for task in _TASKS if task.name in names]
