"""What a method is."""

from typing import Protocol, runtime_checkable

from vcm_bridge.panel.panel import Panel
from vcm_bridge.results.fit import Fit


@runtime_checkable
class Method(Protocol):
    """An estimator with its options set. It keeps no state between fits, and is picklable."""

    @property
    def name(self) -> str: ...

    def fit(self, panel: Panel, *, seed: int = 0) -> Fit: ...
