"""Records on disk, saved one by one as they finish.

A file holds the records of one scenario and method, a JSON object a line. It is named by a digest
of all that determines them, so other options or code get another file, and it is only appended to.
"""

import json
import os
from dataclasses import asdict, dataclass
from pathlib import Path

from vcm_bridge.errors import OptionError, WriteError
from vcm_bridge.evaluation.study.measuring import Record

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Checkpoints:
    folder: Path

    def path(self, key: str) -> Path:
        return self.folder / f"{key}.jsonl"

    def keys(self) -> set[str]:
        return {path.stem for path in self.folder.glob("*.jsonl")}

    def read(self, key: str) -> dict[int, Record]:
        """The saved records by replicate. A line that a crash cut short counts as never saved."""
        path = self.path(key)
        records: dict[int, Record] = {}
        for line in path.read_bytes().splitlines() if path.exists() else []:
            try:
                saved = json.loads(line)
                version = saved["format_version"]
                if version == FORMAT_VERSION:
                    records.setdefault(saved["replicate"], Record(**saved["record"]))
            except (ValueError, KeyError, TypeError):
                continue
            if version != FORMAT_VERSION:
                raise OptionError(
                    f"{path} has format_version {version}, and this release reads "
                    f"{FORMAT_VERSION}. Upgrade vcm-bridge, or choose another output folder."
                )
        return records

    def append(self, key: str, replicate: int, record: Record) -> None:
        saved = {"format_version": FORMAT_VERSION, "replicate": replicate, "record": asdict(record)}
        try:
            with self.path(key).open("a+b", buffering=0) as file:
                file.seek(max(file.seek(0, os.SEEK_END) - 1, 0))
                cut_short = file.read(1) not in (b"", b"\n")
                file.write(b"\n" * cut_short + json.dumps(saved).encode() + b"\n")
        except OSError as error:
            raise WriteError(
                f"{self.path(key)} cannot be written: {error.strerror}. What had finished is "
                "saved. Make room there, and the same command goes on."
            ) from error
