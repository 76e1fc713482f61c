"""The unit of work: one simulated panel, and the methods still to be run on it."""

import gc
import threading
from collections.abc import Mapping
from dataclasses import dataclass

import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, which can only then be limited)
from threadpoolctl import threadpool_limits

from vcm_bridge.errors import MethodFailedError
from vcm_bridge.evaluation.study.fingerprint import method_digest, package_digest
from vcm_bridge.evaluation.study.measuring import Record, measure
from vcm_bridge.evaluation.study.plan import Measures, Scenario
from vcm_bridge.methods.attempt import attempt
from vcm_bridge.methods.protocol import Method

# BLAS limits and warning filters belong to the process, so its threads must take turns.
_ONE_AT_A_TIME = threading.Lock()

Finished = tuple[int, dict[str, Record]]  # the replicate's number, and a record per checkpoint key


@dataclass(frozen=True)
class Contender:
    """A method, and what a worker must know to run it."""

    method: Method
    oracle: bool
    script_digest: str | None  # of an R method's files when the study began


@dataclass(frozen=True)
class Task:
    scenario: Scenario
    replicate: int
    seed: int
    contenders: Mapping[str, Contender]  # by checkpoint key
    measures: Measures
    package_digest: str

    def __call__(self) -> Finished:
        # One BLAS thread also with one job: another count could round differently.
        with _ONE_AT_A_TIME, threadpool_limits(1):
            self._check_code()
            records = self._records()
        # A fit in a reference cycle holds its panel, and arrays never prompt a collection. The
        # young generations are enough, and far quicker to search than all three.
        gc.collect(1)
        return self.replicate, records

    def _records(self) -> dict[str, Record]:
        with attempt() as generating:
            panel = self.scenario.generator(self.scenario.options, self.seed)
        if generating.status != "ok":
            failure = Record("failed", message=f"The generator failed: {generating.message}")
            return dict.fromkeys(self.contenders, failure)
        return {
            key: measure(one.method, one.oracle, panel, self.seed, self.measures)
            for key, one in self.contenders.items()
        }

    def _check_code(self) -> None:
        scripts = [one for one in self.contenders.values() if one.script_digest]
        if self.package_digest != package_digest() or any(
            one.script_digest != method_digest(one.method, {}) for one in scripts
        ):
            raise MethodFailedError(
                "A worker's code differs from the code that the study began with. Give every "
                "worker the same vcm-bridge, libraries and R files, and run the study again."
            )
