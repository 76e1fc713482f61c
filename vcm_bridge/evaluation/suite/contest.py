"""One method's run of the suite, set among the stored scores."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

from vcm_bridge.errors import OptionError, unknown
from vcm_bridge.evaluation.entrants import make_entrants
from vcm_bridge.evaluation.study.fingerprint import digest, method_digest, package_digest
from vcm_bridge.evaluation.suite import leaderboard as tables
from vcm_bridge.evaluation.suite.entries import Entry, built_in_entries
from vcm_bridge.evaluation.suite.leaderboard import Run
from vcm_bridge.evaluation.suite.running import Loaded, about_run, run_fits
from vcm_bridge.evaluation.suite.store import Record, Saved, Store
from vcm_bridge.evaluation.suite.tasks import TASKS, VERSION
from vcm_bridge.evaluation.suite.verifying import verification
from vcm_bridge.methods.protocol import warm_up
from vcm_bridge.methods.registry import MethodLike
from vcm_bridge.progress import Progress

_MOST_WARNINGS = 10


@dataclass(frozen=True, eq=False)
class Contest:
    """`asked` has the number of replicates or folds of each task that is to be run."""

    store: Store
    asked: Mapping[str, int]

    @cached_property
    def entries(self) -> dict[str, Entry]:
        return built_in_entries(self.store)

    @cached_property
    def saved(self) -> dict[str, Saved]:
        return {label: entry.saved_in(self.store) for label, entry in self.entries.items()}

    def entry(self, method: MethodLike, options: Mapping[str, Any]) -> Entry:
        """A built-in method keeps the suite's settings, but for the options given."""
        if isinstance(method, str) and method in self.entries:
            entry = self.entries[method]
            if not options:
                return entry
            (entrant,) = make_entrants(
                [(entry.entrant.source, {**entry.entrant.options, **options})]
            )
            return replace(entry, entrant=replace(entrant, label=f"{method} (yours)"))
        (entrant,) = make_entrants([(method, options)])
        if entrant.label.removesuffix(" (mean)") in self.entries:
            entrant = replace(entrant, label=f"{entrant.label} (yours)")
        return Entry(entrant)

    def stored(self, label: str) -> Run:
        records = self.saved[label].records.values()
        return Run(label, [one for one in records if one.part <= self.asked.get(one.task, 0)], True)

    def check_verifiable(self, entry: Entry | None) -> None:
        if entry is None or entry.label not in self.entries:
            problem = unknown("built-in method", entry.label if entry else "", self.entries)
            raise OptionError(f"Only a built-in method can be verified, without options. {problem}")
        if not (self.stored(entry.label).records or self.saved[entry.label].altered):
            raise OptionError(
                f"No score of {entry.label} is stored for these tasks, so none can be verified. "
                "Choose others, or run it without verifying."
            )

    def run(
        self,
        entry: Entry,
        checkpoints: Store,
        verify: bool,
        jobs: int,
        scheduler: Any,
        progress: Progress,
    ) -> tuple[Run, dict[str, Any]]:
        """The method's records, and what the manifest says of them. A failed fit is tried anew."""
        warm_up(method := entry.entrant.method)
        about = about_run(entry)
        code = method_digest(method, about["versions"]["r"]), package_digest()
        key = digest(code, entry.lengthen, entry.built_in, verify)
        loaded = Loaded.of([TASKS[name] for name in self.asked], self.store.hashes())
        if verify:  # at the length of chains that was stored, since the cap on it is in seconds
            stored = (one for one in self.stored(entry.label).records if one.status != "failed")
            wanted = {(one.task, one.part): one.length for one in stored}
        else:
            parts = ((task, part + 1) for task, n in self.asked.items() for part in range(n))
            wanted = dict.fromkeys(parts)
        wanted = {place: length for place, length in wanted.items() if place[0] in loaded.sources}
        done = {
            place: one for place, one in checkpoints.read(key).records.items() if place in wanted
        }
        facts = {"reused_fits": len(done), "skipped": loaded.skipped, "refused": loaded.refused}
        fits = [loaded.fit(entry, *k, length) for k, length in wanted.items() if k not in done]
        run = checkpoints.add_run(key, about)
        for _, record in run_fits(fits, jobs, scheduler, progress):
            done[record.task, record.part] = record
            if record.status in ("ok", "unsuitable"):
                checkpoints.add(key, replace(record, run=run))
        records = [done[place] for place in wanted]
        return Run(entry.label, records, False), {**about, **facts, "warnings": _warnings(records)}

    def results(self, own: Run | None, facts: Mapping[str, Any], verify: bool) -> dict[str, Any]:
        """The fields of `SuiteResults`. A built-in method's new scores replace its stored ones."""
        label = own and own.label
        runs = [own] if own else []
        runs += [self.stored(name) for name in self.entries if name != label]
        values = tables.value_table(runs)
        board = tables.leaderboard(values, self.asked)
        manifest = {
            **{"kind": "suite", "suite": VERSION, "label": label, "tasks": dict(self.asked)},
            **{"skipped": {}, "refused": {}, **facts},
            "data": {task: self.store.hashes()[task][:n] for task, n in self.asked.items()},
            "altered": {name: one.altered for name, one in self.saved.items() if one.altered},
            "stored": {run.label: self._about(run) for run in runs if run.stored and run.records},
        }
        return {
            "leaderboard": board,
            "ranking": tables.ranking(board),
            "differences": tables.differences(values),
            "gaps": tables.gaps(runs, self.asked),
            "verification": self._verification(own, facts) if own and verify else None,
            "manifest": manifest,
        }

    def _about(self, run: Run) -> list[dict[str, Any]]:
        """The settings and versions behind stored records."""
        return [self.saved[run.label].runs[key] for key in sorted({one.run for one in run.records})]

    def _verification(self, own: Run, facts: Mapping[str, Any]) -> pd.DataFrame:
        stored = Run(own.label, list(self.saved[own.label].records.values()), True)
        elsewhere = any(one["versions"] != facts["versions"] for one in self._about(stored))
        may_drift = elsewhere or bool(self.entries[own.label].lengthen)
        return verification(stored, own, may_drift)


def _warnings(records: Sequence[Record]) -> dict[str, int]:
    """The commonest, with the number of fits that gave each."""
    return dict(Counter(k for one in records for k in one.warnings).most_common(_MOST_WARNINGS))
