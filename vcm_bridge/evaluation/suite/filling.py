"""Running the built-in methods on whatever the store lacks."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from vcm_bridge.errors import OptionError, unknown
from vcm_bridge.evaluation.suite.entries import Entry, built_in_entries
from vcm_bridge.evaluation.suite.running import Loaded, about_run, run_fits
from vcm_bridge.evaluation.suite.store import Store
from vcm_bridge.evaluation.suite.tasks import QUICK, SuiteTask
from vcm_bridge.methods.attempt import attempt
from vcm_bridge.methods.protocol import warm_up
from vcm_bridge.progress import Progress

_KEPT = ("ok", "failed", "unsuitable")  # a lost worker or a missing package is not the method's
_MISHAPS = ("R crashed", "R timed out")  # nor, as a rule, are these
_FOLDERS = re.compile(
    r"(?<![\w/\\])(?:[A-Z]:)?(?:[/\\][\w.+-]+)+[/\\]"
)  # of the machine that ran it


def lacking(
    store: Store, entries: Sequence[Entry], tasks: Sequence[SuiteTask]
) -> list[tuple[Entry, str, int]]:
    """The fits without a record: the quick tier's, then the cheap methods', then the slow ones'."""
    saved = {entry.label: entry.saved_in(store).records for entry in entries}
    wanted = [
        (entry, task.name, part)
        for entry in entries
        for task in tasks
        for part in range(1, task.n_parts + 1)
        if (task.name, part) not in saved[entry.label]
    ]
    return sorted(wanted, key=lambda fit: (fit[1] not in QUICK, fit[0].slow))


def holdings(store: Store, entries: Sequence[Entry], tasks: Sequence[SuiteTask]) -> pd.DataFrame:
    """For each method, counts of its records by status, and the CPU time of the fits scored."""
    rows, names = [], {task.name for task in tasks}
    for entry in entries:
        records = [one for one in entry.saved_in(store).records.values() if one.task in names]
        chains = [one.converged for one in records if one.converged is not None]
        rows.append(
            {
                "method": entry.label,
                **{status: sum(one.status == status for one in records) for status in _KEPT},
                "lacking": sum(task.n_parts for task in tasks) - len(records),
                "converged": f"{sum(chains)} of {len(chains)}" if chains else "",
                "CPU minutes": sum(one.seconds or 0 for one in records) / 60,
            }
        )
    return pd.DataFrame(rows)


def named_entries(store: Store, labels: Sequence[str]) -> list[Entry]:
    """Without labels, all that need not be asked for."""
    entries = built_in_entries(store)
    for label in labels:
        if label not in entries:
            raise OptionError(unknown("method of the suite", label, entries))
    return [entries[k] for k in labels] or [one for one in entries.values() if not one.on_request]


def fill(
    store: Store,
    entries: Sequence[Entry],
    tasks: Sequence[SuiteTask],
    jobs: int,
    scheduler: Any,
    progress: Progress,
) -> Iterator[str]:
    """Append each missing record as its fit ends. Yields a remark on all that goes wrong."""
    wanted = lacking(store, entries, tasks)
    names = {task for _, task, _ in wanted}
    loaded = Loaded.of([task for task in tasks if task.name in names], store.hashes())
    yield from (
        f"{task} is skipped. {why}" for task, why in (loaded.skipped | loaded.refused).items()
    )
    ready: dict[str, Mapping[str, Any]] = {}
    for label, entry in {entry.label: entry for entry, _, _ in wanted}.items():
        with attempt() as loading:
            warm_up(entry.entrant.method)
            ready[label] = about_run(entry)
        if loading.status != "ok":
            yield f"{label} is skipped. {loading.message}"
    fits = [
        loaded.fit(*one) for one in wanted if one[0].label in ready and one[1] in loaded.sources
    ]
    runs: dict[str, str] = {}
    for fit, record in run_fits(fits, jobs, scheduler, progress):
        label = fit.entry.label
        if record.status in _KEPT and not record.message.startswith(_MISHAPS):
            runs[label] = runs.get(label) or store.add_run(label, ready[label])
            message = _FOLDERS.sub("", record.message)
            store.add(label, replace(record, run=runs[label], message=message, warnings=()))
        if record.status not in ("ok", "unsuitable"):
            yield f"{label} on {record.task} {record.part}: {record.status}. {record.message}"
