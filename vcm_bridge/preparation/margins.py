"""Margins: the functions of one variable that make a block of columns, such as a spline's."""

from dataclasses import asdict, dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.interpolate import BSpline

from vcm_bridge.arrays import Array


@dataclass(frozen=True)
class Margin:
    """K functions, which are settled once, from the data that were read."""

    labels: tuple[str, ...]  # (K,) a column is called term[label]
    seen: tuple[float, float]  # the least and the greatest value in those data

    is_factor: ClassVar[bool] = False  # whether its columns mark levels, the reference among them
    in_event_time: ClassVar[bool] = False  # whether it is a curve in the time since a switch
    beyond: ClassVar[str] = ""  # how it goes on outside the data, where that deserves a warning

    def __call__(self, values: Array) -> Array:
        """(m, K) at (m,) values."""
        raise NotImplementedError

    @property
    def spreads(self) -> Array | None:
        """(K,) of independent normal coefficients whose density is a roughness penalty, if any.

        They are for columns of mean square 1. The columns before `bends` have 1.
        """
        return None

    @property
    def bends(self) -> range | None:
        """The columns that are all zero if the effect is linear, the smoothest first, if known."""
        return None

    def active(self, values: Array) -> Array:
        """(m,) 1 at the values that the functions are for, and otherwise 0."""
        return np.ones(len(values))

    def outside(self, values: Array) -> Array:
        """Those of the values that lie beyond the data."""
        values = values[self.active(values) > 0]
        slack = 1e-9 * (self.seen[1] - self.seen[0])
        return values[(values < self.seen[0] - slack) | (values > self.seen[1] + slack)]


@dataclass(frozen=True)
class Intervals(Margin):
    """R's cut(). A value in no interval gives NaN."""

    breaks: tuple[float, ...]
    right: bool  # whether an interval holds its right end
    closed: bool  # whether the outermost holds both

    is_factor: ClassVar[bool] = True

    def __call__(self, values: Array) -> Array:
        codes = self.codes(values)[:, None]
        return np.where(np.isnan(codes), np.nan, codes == np.arange(len(self.labels)))

    def codes(self, values: Array) -> Array:
        """(m,) each value's interval."""
        codes = np.searchsorted(self.breaks, values, "left" if self.right else "right") - 1.0
        if self.closed:
            end, inward = (self.breaks[0], 1) if self.right else (self.breaks[-1], -1)
            codes += inward * (values == end)
        return np.where((codes < 0) | (codes >= len(self.labels)), np.nan, codes)


@dataclass(frozen=True)
class Spline(Margin):
    """R's bs(): sums of B-splines, whose outer pieces go on beyond the knots."""

    knots: tuple[float, ...]  # both ends among them, once each
    degree: int
    mixing: tuple[tuple[float, ...], ...]  # (B-splines, K)

    beyond: ClassVar[str] = "as a polynomial, which can be far off"

    def __call__(self, values: Array) -> Array:
        return np.asarray(self._spline(values))

    @property
    def _spline(self) -> BSpline:
        return BSpline(padded(self.knots, self.degree), np.array(self.mixing), self.degree)


@dataclass(frozen=True)
class Polynomial(Spline):
    """R's poly(): a spline of one piece."""

    @property
    def bends(self) -> range | None:
        return range(1, len(self.labels))


@dataclass(frozen=True)
class NaturalSpline(Spline):
    """R's ns(): cubic between the knots, and linear beyond them."""

    beyond: ClassVar[str] = "linearly"

    def __call__(self, values: Array) -> Array:
        spline, inside = self._spline, np.clip(values, self.knots[0], self.knots[-1])
        return np.asarray(spline(inside) + (values - inside)[:, None] * spline(inside, nu=1))


@dataclass(frozen=True)
class Smooth(NaturalSpline):
    """s(): a line, unless another term is that, and then ever rougher bends."""

    roughness: tuple[float, ...]  # of each bend: its integrated squared second derivative

    @property
    def spreads(self) -> Array:
        relative = np.sqrt(np.array(self.roughness[:1]) / np.array(self.roughness))
        return np.r_[np.ones(self.bends.start), relative]

    @property
    def bends(self) -> range:
        return range(len(self.labels) - len(self.roughness), len(self.labels))


@dataclass(frozen=True)
class Since(Smooth):
    """since(): zero before the switch, and from it on a step, a line and bends."""

    in_event_time: ClassVar[bool] = True

    def __call__(self, values: Array) -> Array:
        return super().__call__(values) * self.active(values)[:, None]

    def active(self, values: Array) -> Array:
        return (values >= 0).astype(float)


@dataclass(frozen=True)
class Until(Since):
    """until(): a curve in the negative time since the switch, which is zero from its last knot."""

    def active(self, values: Array) -> Array:
        return (values < self.knots[-1]).astype(float)


_KINDS = (Intervals, Spline, Polynomial, NaturalSpline, Smooth, Since, Until)


def padded(knots: tuple[float, ...], degree: int) -> Array:
    """The knots of B-splines that end at the first and the last of these."""
    return np.r_[[knots[0]] * degree, knots, [knots[-1]] * degree]


def margin_state(margin: Margin) -> dict[str, Any]:
    """JSON values, in which an infinite break is text."""

    def plain(value: Any) -> Any:
        if isinstance(value, tuple):
            return [plain(one) for one in value]
        return str(value) if isinstance(value, float) and np.isinf(value) else value

    return {"kind": type(margin).__name__, **{k: plain(v) for k, v in asdict(margin).items()}}


def margin_from(state: dict[str, Any]) -> Margin:
    """What `margin_state` described."""

    def numbers(value: Any) -> Any:
        if isinstance(value, list):
            return tuple(map(numbers, value))
        return float(value) if isinstance(value, str) else value

    fields = {k: numbers(v) for k, v in state.items() if k not in ("kind", "labels")}
    kinds = {kind.__name__: kind for kind in _KINDS}
    return kinds[state["kind"]](tuple(state["labels"]), **fields)
