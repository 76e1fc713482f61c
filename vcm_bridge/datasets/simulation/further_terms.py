"""What a design adds to the paper's model: curved effects, lags, a switch and groups."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.datasets.simulation.shapes import TrueCurves
from vcm_bridge.panel.panel import INTERCEPT, Panel

SWITCH = "since(law)"
_BUILD_UP = 0.25  # the time in which a switch's effect gets within 1/e of its full size
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(150)
_BENDS: dict[str, Callable[[Array], Array]] = {
    "wave": lambda x: np.sin(2 * x),
    "bowl": np.square,
    "plateau": np.tanh,
}


def bend(shape: str, values: Array) -> Array:
    """For standard normal values it has mean 0, variance 1, and no correlation with them."""
    function, weights = _BENDS[shape], _WEIGHTS / _WEIGHTS.sum()
    level, slope = (weights * function(_NODES)) @ np.vander(_NODES, 2, increasing=True)
    variance = weights @ function(_NODES) ** 2 - level**2 - slope**2
    return np.asarray((function(values) - level - slope * values) / np.sqrt(variance))


def build_up(elapsed: Array) -> Array:
    """0 before a switch. From it on, half the effect comes at once, and the rest in time."""
    return np.where(elapsed < 0, 0, 1 - np.exp(-np.abs(elapsed) / _BUILD_UP) / 2)


@dataclass
class FurtherTerms:
    """A table of visits in the making, in the order of subject and time, and its formula."""

    subject: IntArray
    time: Array
    columns: dict[str, Any]  # (N,) each
    truth: TrueCurves
    added: Array | float = 0.0  # to the predictor
    _terms: list[str] = field(default_factory=list)
    _shapes: dict[str, Callable[[Array], Array]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._terms = list(self.columns)

    def curve(self, name: str, shape: Callable[[Array], Array]) -> None:
        self._add(f"s({name})", shape(self.columns[name]))
        self._shapes[f"s({name})"] = shape

    def lag(self, name: str, ratio: float) -> None:
        """Its curve is `ratio` times the covariate's own. First visits will be left out."""
        truth, term = self.truth, f"lag({name})"
        own = truth.coefficients[:, [one == name for one in truth.terms]] * ratio
        self._add(term, np.roll(self.columns[name], 1) * truth.functions(self.time).dot(own).sum(1))
        if own.any():
            curves = np.hstack([truth.coefficients, own])
            self.truth = replace(truth, coefficients=curves, terms=(*truth.terms, term))

    def switch(self, rng: np.random.Generator, share: float, size: float) -> None:
        """That `share` of the subjects switch on at a uniform time after their first visit."""
        n, later = self.subject[-1] + 1, np.diff(self.subject, prepend=-1) == 0
        start = np.where(rng.permutation(n) < share * n, rng.random(n), np.inf)
        on = later & (self.time >= start[self.subject])
        first = np.full(n, np.inf)
        np.minimum.at(first, self.subject[on], self.time[on])
        self.columns["law"] = on.astype(float)
        self._shapes[SWITCH] = lambda elapsed: size * build_up(elapsed)
        self._add(SWITCH, self._shapes[SWITCH](self.time - first[self.subject]))

    def group(self, name: str, index: IntArray, effects: Array, curves: bool) -> None:
        """(N,) each visit's group, and that group's effect at it."""
        self.columns[name] = index
        self._add(f"({'time' if curves else 1} | {name})", effects)

    def panel(self, response: Array, given: dict[str, Any], family: str) -> Panel:
        """`given` has the (N,) column, or None, for each further option of `Panel.from_frame`."""
        given = {role: values for role, values in given.items() if values is not None}
        roles = {"subject": self.subject, "time": self.time, "response": response, **given}
        panel = Panel.from_frame(
            pd.DataFrame(roles | self.columns),
            formula=f"response ~ {' + '.join(self._terms)}",
            time_range=(0, 1),
            family=family,
            **{role: role for role in roles},
        )
        return replace(panel, truth=replace(self.truth, constants=self._nearest(panel)))

    def _add(self, term: str, effect: Array) -> None:
        self._terms.append(term)
        self.added = self.added + effect

    def _nearest(self, panel: Panel) -> dict[str, float]:
        """No spline spans the shapes, so their true coefficients are those of least squares."""
        found: dict[str, float] = {}
        preparation, variables = panel.preparation, panel.variables
        assert preparation is not None and variables is not None
        for call in preparation.margins:
            effect = self._shapes[call.text](preparation.evaluated(call.parts[0], variables))
            if not effect.any():
                continue
            line = [] if call.text == SWITCH else [INTERCEPT, call.parts[0].text]
            names = [*line, *(panel.terms[j] for j in panel.units[call.text])]
            design = np.column_stack([panel.column(name) for name in names])
            for name, value in zip(names, np.linalg.lstsq(design, effect)[0], strict=True):
                found[name] = found.get(name, 0.0) + float(value)
        return found
