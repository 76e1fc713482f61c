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
from vcm_bridge.evaluation.study.measuring import Record
from vcm_bridge.evaluation.study.plan import Block, Plan, Scenario
from vcm_bridge.evaluation.study.replicate import Contender, ReplicateFit, forget_panel
from vcm_bridge.evaluation.study.results import FitRow
from vcm_bridge.evaluation.versions import software_versions
from vcm_bridge.execution.running import Execution
from vcm_bridge.execution.tasks import Lost, Task
from vcm_bridge.methods.protocol import fingerprint_of, versions_of, warm_up
from vcm_bridge.progress import showing_progress

ReplicatesDone = Callable[[int, int], None]  # is told their count, saved ones too, and the total


@dataclass(frozen=True)
class _Cell:
    """A scenario, and the checkpoint key of each of its methods."""

    block: Block
    scenario: Scenario
    keys: dict[str, str]


class StudyRun:
    """A plan with its checkpoints. Building one checks the methods' options, and fits nothing."""

    def __init__(self, plan: Plan, checkpoints: Checkpoints) -> None:
        self._plan, self._checkpoints = plan, checkpoints
        self._versions = _check_methods(plan.entrants)
        self._contenders = {one.label: _contender(one, plan) for one in plan.entrants}
        self._cells = list(self._make_cells())
        self._saved = {key: set(checkpoints.read(key)) for key in self._keys}
        self.n_reused = sum(
            number in self._saved[key]
            for cell in self._cells
            for key in cell.keys.values()
            for number in range(1, cell.block.replicates + 1)
        )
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

    def rows(self) -> Iterator[FitRow]:
        """Every record, in the order of the spec."""
        for cell in self._cells:
            saved = {key: self._checkpoints.read(key) for key in cell.keys.values()}
            for number in range(1, cell.block.replicates + 1):
                for label, key in cell.keys.items():
                    record = saved[key].get(number) or self._unsaved[key, number]
                    yield cell.scenario, number, label, record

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
        for block, scenario in self._plan.scenarios:
            data = [
                self._plan.seed,
                fingerprint.generator_digest(scenario.generator.function),
                scenario.generator.essence(scenario.options),
            ]
            shared = fingerprint.digest(fingerprint.package_digest(), data, block.measures)
            keys = {e.label: fingerprint.digest(shared, methods[e.label]) for e in block.entrants}
            yield _Cell(block, scenario, keys)

    def _missing(self) -> Iterator[tuple[_Cell, int, dict[str, str]]]:
        """All scenarios advance together, which keeps the estimate of the time left honest."""
        for number in range(1, max(block.replicates for block in self._plan.blocks) + 1):
            for cell in self._cells:
                labels = {
                    k: label for label, k in cell.keys.items() if number not in self._saved[k]
                }
                if labels and number <= cell.block.replicates:
                    yield cell, number, labels

    def _tasks(self, unfinished: Counter[str]) -> Iterator[Task]:
        for cell, number, labels in self._missing():
            unfinished[panel_id := uuid4().hex] = len(labels)
            for place, (key, label) in enumerate(labels.items(), start=1):
                fit = ReplicateFit(
                    scenario=cell.scenario,
                    replicate=number,
                    seed=cell.scenario.seed(self._plan.seed, number),
                    panel_id=panel_id,
                    last=place == len(labels),
                    key=key,
                    contender=self._contenders[label],
                    measures=cell.block.measures,
                    package_digest=fingerprint.package_digest(),
                )
                yield Task(fit, label)

    def _keep(self, fit: ReplicateFit, result: Record | Lost) -> None:
        if isinstance(result, Lost):
            message = f"{result.message} Running the study again tries this fit again."
            self._unsaved[fit.key, fit.replicate] = Record("failed", message=message)
        elif result.status == "unavailable":
            self._unsaved[fit.key, fit.replicate] = result
        else:
            self._checkpoints.append(fit.key, fit.replicate, result)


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
