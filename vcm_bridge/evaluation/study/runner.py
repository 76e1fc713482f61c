"""Running the part of a plan that is not yet saved."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, cast
from uuid import uuid4

from vcm_bridge.errors import MethodFailedError, OptionError
from vcm_bridge.evaluation.entrants import Entrant
from vcm_bridge.evaluation.study import fingerprint
from vcm_bridge.evaluation.study.checkpoints import Checkpoints
from vcm_bridge.evaluation.study.outcomes import ScenarioRecords
from vcm_bridge.evaluation.study.plan import Block, Plan, Scenario
from vcm_bridge.evaluation.study.records import MAIN, Record
from vcm_bridge.evaluation.study.replicate import Contender, ReplicateFit, forget_panel
from vcm_bridge.evaluation.study.scorers import Scorer, scorers_of
from vcm_bridge.evaluation.versions import software_versions
from vcm_bridge.execution.running import Execution
from vcm_bridge.execution.tasks import Lost, Task
from vcm_bridge.methods.protocol import fingerprint_of, versions_of, warm_up
from vcm_bridge.progress import showing_progress

ReplicatesDone = Callable[[int, int], None]  # is told their count, saved ones too, and the total


@dataclass(frozen=True)
class _Cell:
    """A scenario, with its scorers and the checkpoint key of each of its methods."""

    block: Block
    scenario: Scenario
    keys: dict[str, str]
    scorers: tuple[Scorer, ...]


class StudyRun:
    """A plan with its checkpoints. Building one checks the methods' options, and fits nothing."""

    def __init__(self, plan: Plan, checkpoints: Checkpoints, keep_fits: bool = True) -> None:
        self._plan, self._checkpoints = plan, checkpoints
        self._most_bytes = 1e6 * plan.kept_mb * keep_fits
        self._versions = _check_methods(plan.entrants)
        self._contenders = {one.label: _contender(one, plan) for one in plan.entrants}
        self._cells = list(self._make_cells())
        # The keys of each saved fit's scores. A failure has None, and never gets any.
        self._saved = {
            key: {
                number: set(record.scores[MAIN]) if record.status == "ok" else None
                for number, record in checkpoints.read(key).items()
            }
            for key in self._keys
        }
        needs = [  # of each saved fit: whether it lacks a measure, and whether it was kept
            (bool(self._lacking(cell, key, number)), checkpoints.fit_path(key, number).exists())
            for cell in self._cells
            for label, key in cell.keys.items()
            for number in self._saved[key]
            if number <= cell.block.count(label)
        ]
        self.n_refitted = needs.count((True, False))
        self.n_reused = len(needs) - self.n_refitted
        # A missing package or a lost process is no result. A later run fills these in.
        self._unsaved: dict[tuple[str, int], Record] = {}

    def finish(self, jobs: int, scheduler: Any, progress: ReplicatesDone | None) -> None:
        """Run whatever is missing, saving each record as it arrives."""
        total = sum(cell.block.replicates for cell in self._cells)
        done = total - sum(1 for _ in self._missing())
        if progress is not None:
            progress(done, total)
        if done == total:
            return
        self._checkpoints.folder.mkdir(parents=True, exist_ok=True)
        unfinished: Counter[str] = Counter()  # the fits still to come of each replicate begun
        instead = None if progress is None else (lambda _, *counts: progress(*counts))
        with (
            Execution(self._tasks(unfinished), jobs, scheduler) as execution,
            showing_progress("Study", instead, time_left=True) as update,
        ):
            if progress is None:
                update("replicates", done, total)
            try:
                for task, result in execution:
                    fit = cast(ReplicateFit, task.work)
                    self._keep(fit, result)
                    unfinished[fit.panel_id] -= 1
                    if not unfinished[fit.panel_id]:
                        del unfinished[fit.panel_id]
                        update("replicates", done := done + 1, total)
            except MethodFailedError as error:
                raise MethodFailedError(f"{error} What had finished is saved.") from error
            finally:
                forget_panel()

    def records(self) -> Iterator[ScenarioRecords]:
        """Every record, in the order of the spec."""
        for cell in self._cells:
            records = {}
            for label, key in cell.keys.items():
                saved, numbers = self._checkpoints.read(key), range(1, cell.block.count(label) + 1)
                records[label] = [self._unsaved.get((key, n)) or saved[n] for n in numbers]
            keys = [scorer.key for scorer in cell.scorers]
            yield ScenarioRecords(cell.block, cell.scenario, records, keys)

    def provenance(self) -> dict[str, Any]:
        """The software, and which checkpoints the study uses."""
        return {
            "versions": software_versions(self._versions),
            "code": fingerprint.package_digest(),
            "checkpoints": {cell.scenario.label: cell.keys for cell in self._cells},
            "reused_fits": self.n_reused,
            "unused_checkpoints": len(self._checkpoints.keys() - self._keys),
        }

    @property
    def _keys(self) -> set[str]:
        return {key for cell in self._cells for key in cell.keys.values()}

    def _make_cells(self) -> Iterator[_Cell]:
        methods = {
            label: [fingerprint.method_digest(one.method, self._versions), one.oracle]
            for label, one in self._contenders.items()
        }
        for block in self._plan.blocks:
            scorers = tuple(scorers_of(block))
            for scenario in block.scenarios:
                function = scenario.generator.function
                data = [
                    self._plan.seed,
                    fingerprint.generator_digest(function),
                    scenario.generator.essence(scenario.options),
                ]
                keys = {
                    one.label: fingerprint.digest(
                        fingerprint.code_digest(one.method, function), data, methods[one.label]
                    )
                    for one in block.entrants
                }
                yield _Cell(block, scenario, keys, scorers)

    def _lacking(self, cell: _Cell, key: str, number: int) -> tuple[Scorer, ...]:
        """The scorers that have yet to see the fit."""
        done = self._saved[key].get(number, set())
        return () if done is None else tuple(one for one in cell.scorers if one.key not in done)

    def _missing(self) -> Iterator[tuple[_Cell, int, dict[str, str]]]:
        """All scenarios advance together, which keeps the estimate of the time left honest."""
        for number in range(1, max(block.replicates for block in self._plan.blocks) + 1):
            for cell in self._cells:
                labels = {
                    key: label
                    for label, key in cell.keys.items()
                    if number <= cell.block.count(label) and self._lacking(cell, key, number)
                }
                if labels:
                    yield cell, number, labels

    def _tasks(self, unfinished: Counter[str]) -> Iterator[Task]:
        for cell, number, labels in self._missing():
            unfinished[panel_id := uuid4().hex] = len(labels)
            for place, (key, label) in enumerate(labels.items(), start=1):
                kept = self._checkpoints.fit_path(key, number)
                fit = ReplicateFit(
                    scenario=cell.scenario,
                    replicate=number,
                    seed=cell.scenario.seed(self._plan.seed, number),
                    panel_id=panel_id,
                    last=place == len(labels),
                    key=key,
                    contender=self._contenders[label],
                    scorers=self._lacking(cell, key, number),
                    level=cell.block.measures.level,
                    kept=kept.read_bytes()
                    if number in self._saved[key] and kept.exists()
                    else None,
                    most_bytes=self._most_bytes,
                    package_digest=fingerprint.package_digest(),
                )
                yield Task(fit, label)

    def _keep(self, fit: ReplicateFit, result: tuple[Record, bytes | None] | Lost) -> None:
        key, number = fit.key, fit.replicate
        if isinstance(result, Lost):
            message = f"{result.message} Running the study again tries this fit again."
            self._unsaved[key, number] = Record("failed", message=message)
            return
        record, content = result
        if record.status == "unavailable" or (record.status != "ok" and number in self._saved[key]):
            self._unsaved[key, number] = record
            return
        if content is not None:
            self._checkpoints.keep_fit(key, number, content)
        self._checkpoints.append(key, number, record)


def _contender(entrant: Entrant, plan: Plan) -> Contender:
    own = fingerprint_of(entrant.method, {}) is not None
    files = fingerprint.method_digest(entrant.method, {}) if own else None
    return Contender(entrant.method, entrant.label in plan.oracles, files)


def _check_methods(entrants: tuple[Entrant, ...]) -> dict[str, Any]:
    """Refuse an option that only R can check, and return the releases that the methods run on."""
    versions: dict[str, Any] = {}
    for entrant in entrants:
        try:
            warm_up(entrant.method)
            versions |= versions_of(entrant.method)
        except KeyboardInterrupt:
            raise KeyboardInterrupt from None
        except OptionError as error:
            raise OptionError(f"In the 'options' of {entrant.label!r}: {error}") from None
        except Exception:
            continue  # each replicate will say so
    return versions
