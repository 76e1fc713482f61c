"""Scores on disk: a file for each method, with a JSON object a line, which is only appended to.

A line is a `Record`, or the settings and versions of a run, which records name by their digest.
The shipped scores and a user's own have the same form.
"""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from vcm_bridge.errors import OptionError, WriteError
from vcm_bridge.evaluation.suite.scorer import Scores

FORMAT_VERSION = 1
SHIPPED = Path(__file__).with_name("stored")
MAIN = ""  # the name of a fit's own estimate, beside its alternatives


@dataclass(frozen=True)
class Record:
    """One method on one replicate or fold."""

    task: str
    part: int
    data: str  # their hash
    status: str  # "ok", "failed", or "unsuitable" where the method refuses such data
    message: str = ""
    scores: Mapping[str, Scores] = field(default_factory=dict)  # by estimate
    seconds: float | None = None  # of CPU time, in the run that is scored
    reference: float | None = None  # the reference fit's, just before
    length: int | None = None  # of a sampler's chains, as a multiple of their first length
    converged: bool | None = None
    r_hat: float | None = None  # the largest, and
    ess: float | None = None  # the least bulk effective sample size, of the curves
    warnings: tuple[str, ...] = ()
    run: str = ""


@dataclass(frozen=True)
class Saved:
    """What a file holds. Of two records of one fit, the later counts."""

    records: dict[tuple[str, int], Record]
    runs: dict[str, dict[str, Any]]
    altered: list[int]  # the numbers of the lines that do not match their checksums


@dataclass(frozen=True)
class Store:
    folder: Path = SHIPPED

    def path(self, name: str) -> Path:
        return self.folder / f"{name}.jsonl"

    def hashes(self) -> dict[str, list[str]]:
        """By task, those of its replicates or folds."""
        return dict(json.loads((self.folder / "hashes.json").read_text(encoding="utf-8")))

    def read(self, name: str) -> Saved:
        saved = Saved({}, {}, [])
        for number, line in self._lines(name):
            if line.pop("check", None) != short_digest(line):
                saved.altered.append(number)
            elif "task" in line:
                record = Record(**{**line, "warnings": tuple(line.get("warnings", ()))})
                saved.records[record.task, record.part] = record
            elif line["format_version"] != FORMAT_VERSION:
                raise OptionError(
                    f"{self.path(name)} has format_version {line['format_version']}, and this "
                    f"release reads {FORMAT_VERSION}. Upgrade vcm-bridge, or choose another folder."
                )
            else:
                saved.runs[line["run"]] = line["about"]
        return saved

    def add_run(self, name: str, about: Mapping[str, Any]) -> str:
        """Note a run's settings and versions, unless they are there. Returns their digest."""
        about = json.loads(json.dumps(about, default=str))
        if (run := short_digest(about)) not in self.read(name).runs:
            self._append(name, {"format_version": FORMAT_VERSION, "run": run, "about": about})
        return run

    def add(self, name: str, record: Record) -> None:
        given = asdict(record).items()
        self._append(name, {key: value for key, value in given if value not in (None, "", (), {})})

    def _lines(self, name: str) -> Iterator[tuple[int, dict[str, Any]]]:
        """A line that a crash cut short counts as never saved."""
        path = self.path(name)
        for number, text in enumerate(path.read_bytes().splitlines() if path.exists() else [], 1):
            try:
                line = json.loads(text)
            except ValueError:
                continue
            yield number, line if isinstance(line, dict) else {}

    def _append(self, name: str, line: dict[str, Any]) -> None:
        text = json.dumps({**line, "check": short_digest(line)}, separators=(",", ":"))
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with self.path(name).open("a+b", buffering=0) as file:
                file.seek(max(file.seek(0, os.SEEK_END) - 1, 0))
                cut_short = file.read(1) not in (b"", b"\n")
                file.write(b"\n" * cut_short + text.encode() + b"\n")
        except OSError as error:
            raise WriteError(
                f"{self.path(name)} cannot be written: {error.strerror}. What had finished is "
                "saved. Make room there, and the same command goes on."
            ) from error


def short_digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:8]
