"""A study's unit of work: one method on one simulated panel."""

import gc
from dataclasses import dataclass

from vcm_bridge.errors import MethodFailedError
from vcm_bridge.evaluation.study.fingerprint import method_digest, package_digest
from vcm_bridge.evaluation.study.measuring import Record, measure
from vcm_bridge.evaluation.study.plan import Measures, Scenario
from vcm_bridge.methods.attempt import attempt
from vcm_bridge.methods.protocol import Method
from vcm_bridge.panel.panel import Panel

_last_panel: dict[str, Panel] = {}  # by its id, for the replicate's next method in this process


@dataclass(frozen=True)
class Contender:
    """A method, and what a worker must know to run it."""

    method: Method
    oracle: bool
    own_digest: str | None  # of its own fingerprint, such as an R file's, when the study began


@dataclass(frozen=True, kw_only=True)
class ReplicateFit:
    """Calling it draws the panel from the seed, fits the method and scores it."""

    scenario: Scenario
    replicate: int
    seed: int
    panel_id: str  # shared by the fits of one replicate
    last: bool  # whether it is the last of them
    key: str  # of its checkpoint file
    contender: Contender
    measures: Measures
    package_digest: str

    def __call__(self) -> Record:
        self._check_code()
        record = self._record()
        if self.last:
            forget_panel()
        return record

    def _record(self) -> Record:
        if (panel := _last_panel.get(self.panel_id)) is None:
            forget_panel()
            with attempt() as generating:
                panel = self.scenario.generator(self.scenario.options, self.seed)
                _last_panel[self.panel_id] = panel
            if generating.status != "ok":
                return Record("failed", message=f"The generator failed: {generating.message}")
        one = self.contender
        return measure(one.method, one.oracle, panel, self.seed, self.measures)

    def _check_code(self) -> None:
        one = self.contender
        if self.package_digest != package_digest() or (
            one.own_digest and one.own_digest != method_digest(one.method, {})
        ):
            raise MethodFailedError(
                "A worker's code differs from the code that the study began with. Give every "
                "worker the same vcm-bridge, libraries and R files, and run the study again."
            )


def forget_panel() -> None:
    """Free the panel that this process has kept."""
    _last_panel.clear()
    # A fit in a reference cycle holds its panel, and arrays never prompt a collection. The young
    # generations are enough, and far quicker to search than all three.
    gc.collect(1)
