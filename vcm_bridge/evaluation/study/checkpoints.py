"""Records on disk, saved one by one as they finish.

A file holds the records of one scenario and method, a JSON object a line. It is named by a digest
of all that determines them, so other options or code get another file, and it is only appended to.
A later line for the same replicate adds measures to it. The fits themselves are kept beside.
"""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from vcm_bridge.errors import OptionError, WriteError
from vcm_bridge.evaluation.study.records import Record

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Checkpoints:
    folder: Path

    def path(self, key: str) -> Path:
        return self.folder / f"{key}.jsonl"

    def fit_path(self, key: str, replicate: int) -> Path:
        return self.folder.with_name("fits") / key / f"{replicate}.vcm"

    def keep_fit(self, key: str, replicate: int, content: bytes) -> None:
        """Write the file whole or not at all."""
        with _writing(path := self.fit_path(key, replicate)):
            path.parent.mkdir(parents=True, exist_ok=True)
            (scratch := path.with_suffix(f".{os.getpid()}.part")).write_bytes(content)
            scratch.replace(path)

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
                    number, record = saved["replicate"], Record.from_json(saved["record"])
                    records[number] = records[number].plus(record) if number in records else record
            except (ValueError, KeyError, TypeError):
                continue
            if version != FORMAT_VERSION:
                raise OptionError(
                    f"{path} has format_version {version}, and this release reads "
                    f"{FORMAT_VERSION}. Upgrade vcm-bridge, or choose another output folder."
                )
        return records

    def append(self, key: str, replicate: int, record: Record) -> None:
        saved = {
            "format_version": FORMAT_VERSION,
            "replicate": replicate,
            "record": record.to_json(),
        }
        with _writing(path := self.path(key)), path.open("a+b", buffering=0) as file:
            file.seek(max(file.seek(0, os.SEEK_END) - 1, 0))
            cut_short = file.read(1) not in (b"", b"\n")
            file.write(b"\n" * cut_short + json.dumps(saved).encode() + b"\n")


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise WriteError(
            f"{path} cannot be written: {error.strerror}. What had finished is saved. Make room "
            "there, and the same command goes on."
        ) from error
