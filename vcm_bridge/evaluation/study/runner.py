"""Running the part of a plan that is not yet saved."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from vcm_bridge.errors import MethodFailedError, MethodUnavailableError, OptionError
from vcm_bridge.evaluation.entrants import Entrant
from vcm_bridge.evaluation.study.checkpoints import Checkpoints
from vcm_bridge.evaluation.study.executors import run_locally, run_on_dask
from vcm_bridge.evaluation.study.fingerprint import digest, method_digest, package_digest
from vcm_bridge.evaluation.study.measuring import Record
from vcm_bridge.evaluation.study.plan import Block, Plan, Scenario
from vcm_bridge.evaluation.study.results import Row
from vcm_bridge.evaluation.study.task import Contender, Task
from vcm_bridge.evaluation.versions import software_versions
from vcm_bridge.r.calling import r_versions
from vcm_bridge.r.method import RMethod

Progress = Callable[[int, int], None]  # is told the replicates done, saved ones too, and the total


@dataclass(frozen=True)
class _Cell:
    """A scenario, and the checkpoint key of each of its methods."""

    block: Block
    scenario: Scenario
    keys: dict[str, str]


class Run:
    """A plan with its checkpoints. Building one checks the R methods, and fits nothing."""

    def __init__(self, plan: Plan, checkpoints: Checkpoints) -> None:
        self._plan, self._checkpoints = plan, checkpoints
        self._r_versions = _check_r_methods(plan.entrants)
        self._contenders = {
            one.label: Contender(
                one.method,
                one.label in plan.oracles,
                method_digest(one.method, {}) if isinstance(one.method, RMethod) else None,
            )
            for one in plan.entrants
        }
        self._cells = list(self._make_cells())
        self._saved = {key: set(checkpoints.read(key)) for key in self._keys}
        self._n_reused = sum(
            number in self._saved[key]
            for cell in self._cells
            for key in cell.keys.values()
            for number in range(1, cell.block.replicates + 1)
        )
        # Never saved, so that a later run fills them in once the method is installed.
        self._unavailable: dict[str, Record] = {}

    def finish(self, jobs: int, scheduler: Any, progress: Progress) -> None:
        """Run whatever is missing, saving each record as it arrives."""
        total = sum(cell.block.replicates for cell in self._cells)
        done = total - sum(1 for _ in self._missing())
        progress(done, total)
        if done == total:
            return
        self._checkpoints.folder.mkdir(parents=True, exist_ok=True)
        tasks = (self._task(*missing) for missing in self._missing())
        finished = run_locally(tasks, jobs) if scheduler is None else run_on_dask(tasks, scheduler)
        with closing(finished):
            for number, records in finished:
                for key, record in records.items():
                    if record.status == "unavailable":
                        self._unavailable[key] = record
                    else:
                        self._checkpoints.append(key, number, record)
                progress(done := done + 1, total)

    def rows(self) -> Iterator[Row]:
        """Every record, in the order of the spec."""
        for cell in self._cells:
            saved = {key: self._checkpoints.read(key) for key in cell.keys.values()}
            for number in range(1, cell.block.replicates + 1):
                for label, key in cell.keys.items():
                    record = saved[key].get(number) or self._unavailable[key]
                    yield cell.scenario, number, label, record

    def provenance(self) -> dict[str, Any]:
        return {
            "versions": software_versions(self._r_versions),
            "code": package_digest(),
            "checkpoints": {cell.scenario.label: cell.keys for cell in self._cells},
            "reused_fits": self._n_reused,
            "unused_checkpoints": len(self._checkpoints.keys() - self._keys),
        }

    @property
    def _keys(self) -> set[str]:
        return {key for cell in self._cells for key in cell.keys.values()}

    def _make_cells(self) -> Iterator[_Cell]:
        methods = {
            label: [method_digest(one.method, self._r_versions), one.oracle]
            for label, one in self._contenders.items()
        }
        for block, scenario in self._plan.scenarios:
            data = [
                self._plan.seed,
                scenario.generator,
                scenario.generator.essence(scenario.options),
            ]
            shared = digest(package_digest(), data, block.measures)
            keys = {one.label: digest(shared, methods[one.label]) for one in block.entrants}
            yield _Cell(block, scenario, keys)

    def _missing(self) -> Iterator[tuple[_Cell, int, dict[str, str]]]:
        """All scenarios advance together, which keeps the estimate of the time left honest."""
        for number in range(1, max(block.replicates for block in self._plan.blocks) + 1):
            for cell in self._cells:
                keys = {label: k for label, k in cell.keys.items() if number not in self._saved[k]}
                if keys and number <= cell.block.replicates:
                    yield cell, number, keys

    def _task(self, cell: _Cell, number: int, keys: Mapping[str, str]) -> Task:
        return Task(
            scenario=cell.scenario,
            replicate=number,
            seed=cell.scenario.seed(self._plan.seed, number),
            contenders={key: self._contenders[label] for label, key in keys.items()},
            measures=cell.block.measures,
            package_digest=package_digest(),
        )


def _check_r_methods(entrants: tuple[Entrant, ...]) -> dict[str, Any]:
    """Refuse an option that an R method does not know, and return R's versions if it runs."""
    versions: dict[str, Any] = {}
    for entrant in entrants:
        if isinstance(entrant.method, RMethod):
            try:
                entrant.method.warm_up()
            except KeyboardInterrupt:
                raise KeyboardInterrupt from None
            except OptionError as error:
                raise OptionError(f"In the 'options' of {entrant.label!r}: {error}") from None
            except (MethodFailedError, MethodUnavailableError):
                continue  # each replicate will say so
            versions = versions or r_versions()
    return versions
