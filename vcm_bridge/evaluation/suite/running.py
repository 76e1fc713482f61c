"""Running fits of the suite, and saving each as it ends."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

from vcm_bridge.errors import DataError
from vcm_bridge.evaluation.suite.entries import Entry
from vcm_bridge.evaluation.suite.fitting import SuiteFit
from vcm_bridge.evaluation.suite.store import Record
from vcm_bridge.evaluation.suite.tasks import VERSION, Source, SuiteTask
from vcm_bridge.evaluation.versions import software_versions
from vcm_bridge.execution.running import Execution
from vcm_bridge.execution.tasks import Lost, Task
from vcm_bridge.methods.protocol import language_of, settings_of, versions_of
from vcm_bridge.progress import Progress


@dataclass(frozen=True)
class Loaded:
    """The tasks whose data are at hand and have the suite's hashes, and why the others' are not."""

    sources: dict[str, Source]
    skipped: dict[str, str]  # not installed
    refused: dict[str, str]
    hashes: Mapping[str, Sequence[str]]

    @classmethod
    def of(cls, tasks: Iterable[SuiteTask], hashes: Mapping[str, Sequence[str]]) -> "Loaded":
        found = cls({}, {}, {}, hashes)
        for task in tasks:
            try:
                source = task.load()
                same = data_hashes(task, source) == hashes[task.name]
            except DataError as error:
                found.skipped[task.name] = str(error)
                continue
            except (KeyError, ValueError, TypeError):  # a package has changed the table's columns
                same = False
            if same:
                found.sources[task.name] = source
            else:
                found.refused[task.name] = (
                    "Its data here are not those behind the stored scores: their hashes differ. "
                    "Please report this, with the output of `vcm-bridge doctor`."
                )
        return found

    def fit(self, entry: Entry, task: str, part: int, length: int | None = None) -> SuiteFit:
        return SuiteFit(entry, task, part, self.sources[task], self.hashes[task][part - 1], length)


def data_hashes(task: SuiteTask, source: Source) -> list[str]:
    return [source(part).hash for part in range(1, task.n_parts + 1)]


def about_run(entry: Entry) -> dict[str, Any]:
    """The settings and the software behind a method's records."""
    entrant = entry.entrant
    return {
        "suite": VERSION,
        "method": entrant.source,
        "options": entrant.options,
        "settings": settings_of(entrant.method),
        "versions": software_versions(versions_of(entrant.method)),
    }


def run_fits(
    fits: Sequence[SuiteFit], jobs: int, scheduler: Any, progress: Progress
) -> Iterator[tuple[SuiteFit, Record]]:
    """Each fit with its record, as it ends. They start in the order given."""
    totals, done = Counter(fit.task for fit in fits), Counter[str]()
    for task, total in totals.items():
        progress(task, 0, total)
    if not fits:
        return
    work = (Task(fit, fit.entry.label, language_of(fit.entry.entrant.method)) for fit in fits)
    with Execution(work, jobs, scheduler) as execution:
        for ended, result in execution:
            fit = cast(SuiteFit, ended.work)
            yield fit, fit.ended("lost", result.message) if isinstance(result, Lost) else result
            done[fit.task] += 1
            progress(fit.task, done[fit.task], totals[fit.task])
