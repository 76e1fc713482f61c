"""The result of any method, native or R."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from numbers import Real
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from vcm_bridge.arrays import Array, frozen
from vcm_bridge.errors import DataError, InferenceError, OptionError, VcmWarning, listing
from vcm_bridge.model.band import BandKind, Inference
from vcm_bridge.model.curves import Curves
from vcm_bridge.model.effects import ErrorModel, SubjectMeans
from vcm_bridge.panel.panel import INTERCEPT, Panel
from vcm_bridge.results.summary import summarise

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted varying coefficient model. Times and curves are in the user's units."""

    method: str
    panel: Panel
    expansion: Curves
    inference: Inference | None = None
    details: Mapping[str, Any] = field(default_factory=dict)  # chosen tuning; JSON-ready values
    statistics: Mapping[str, Array] = field(default_factory=dict)  # further columns of `summary`
    warnings: tuple[str, ...] = ()
    errors: ErrorModel | None = None  # the method's own, if it has one
    subject_means: SubjectMeans | None = None

    def __post_init__(self) -> None:
        statistics = {name: frozen(values) for name, values in self.statistics.items()}
        object.__setattr__(self, "statistics", MappingProxyType(statistics))
        object.__setattr__(self, "details", MappingProxyType(dict(self.details)))

    def __reduce__(self) -> tuple[type["Fit"], tuple[Any, ...]]:
        values = (getattr(self, item.name) for item in fields(self))
        return type(self), tuple(dict(v) if isinstance(v, MappingProxyType) else v for v in values)

    @property
    def terms(self) -> tuple[str, ...]:
        return self.panel.terms

    @property
    def selected(self) -> list[str]:
        """The covariates whose curve is not zero."""
        return [self.terms[j] for j in np.flatnonzero(self.expansion.nonzero) if j > 0]

    def curves(self, times: ArrayLike | None = None) -> pd.DataFrame:
        """A row per time and a column per term."""
        given = self._times(times)
        values = self.expansion(self._unit(given))
        index = pd.Index(self.panel.show_times(given), name="time")
        return pd.DataFrame(values, index=index, columns=list(self.terms))

    def band(
        self,
        term: str,
        times: ArrayLike | None = None,
        level: float = 0.95,
        kind: BandKind = "simultaneous",
    ) -> pd.DataFrame:
        """Columns `time, estimate, lower, upper`; `attrs["label"]` names the kind and level.

        A simultaneous band holds the whole curve with probability `level`, a pointwise one the
        value at each time alone. `estimate` is the band's centre, which for a lasso is the
        debiased curve and so differs from `curves`.
        """
        position = self.panel.position(term)
        if not isinstance(level, Real) or not 0 < level < 1:
            raise OptionError(f"level must lie strictly between 0 and 1, as 0.95, not {level!r}.")
        if kind not in ("simultaneous", "pointwise"):
            raise OptionError(f"kind must be 'simultaneous' or 'pointwise', not {kind!r}.")
        if self.inference is None:
            raise InferenceError(
                f"This {self.method} fit has no bands. Methods such as 'joint' and 'two-stage' do."
            )
        given = self._times(times)
        band = self.inference.band(position, self._unit(given), float(level), kind)
        frame = pd.DataFrame({"estimate": band.estimate, "lower": band.lower, "upper": band.upper})
        if not np.isfinite(frame.to_numpy()).all():
            raise InferenceError(f"The data do not determine a band for {term!r}.")
        frame.insert(0, "time", self.panel.show_times(given))
        for message in band.warnings:
            warnings.warn(message, VcmWarning, stacklevel=2)
        noun = "band" if kind == "simultaneous" else "intervals"
        label = f"{100 * level:g}% {kind} {self.inference.meaning} {noun}"
        frame.attrs.update(term=term, level=level, kind=kind, label=label, warnings=band.warnings)
        return frame

    def predict(self, panel: Panel | None = None) -> Array:
        """x'β(t) + z'γ(t) for each row, in the order the rows were given; no random effects."""
        if panel is not None and not isinstance(panel, Panel):
            raise DataError("predict takes a Panel. Build one with Panel.from_frame or read_panel.")
        panel = self.panel if panel is None else self.panel.align(panel)
        needed = [INTERCEPT, *self.selected]
        if missing := set(needed) - set(panel.terms):
            raise DataError(f"The panel to predict lacks {listing(sorted(missing))}. Add them.")
        basis = self.expansion.basis(self._unit(panel.time))
        total = np.zeros(panel.n_visits)
        for term in needed:
            coefficients = self.expansion.coefficients[:, self.panel.position(term)]
            total += panel.column(term) * (basis @ coefficients)
        return total[np.argsort(panel.rows)]

    def predict_unseen(self, panel: Panel) -> Array:
        """`predict` plus each subject's expected random effect, given its covariates alone."""
        total = self.predict(panel)
        if self.subject_means is None:
            return total
        panel = self.panel.align(panel)
        unit_time = np.clip(self.panel.time_map.to_unit(panel.time), 0, 1)
        return total + self.subject_means(self.terms, panel, unit_time)[np.argsort(panel.rows)]

    def summary(self, terms: Sequence[str] | None = None) -> pd.DataFrame:
        """A row per term: its size, and a p-value for "this curve is zero", raw and adjusted."""
        chosen = self.terms if terms is None else [terms] if isinstance(terms, str) else terms
        return summarise(self.panel, self.expansion, self.inference, self.statistics, chosen)

    def plot(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        level: float | None = 0.95,
        kind: BandKind = "simultaneous",
        ax: "Axes | Sequence[Axes] | None" = None,
    ) -> "Figure":
        """Draw curves and their bands, a panel per term; `level=None` leaves the bands out."""
        from vcm_bridge.plotting.curves import plot_fit

        return plot_fit(self, terms, level=level, kind=kind, ax=ax)

    def __repr__(self) -> str:
        return f"Fit({self.method!r}, {len(self.selected)} of {len(self.terms) - 1} covariates)"

    def _repr_html_(self) -> str:
        shown = [INTERCEPT, *self.selected]
        table = summarise(self.panel, self.expansion, None, self.statistics, shown)
        return str(table.drop(columns=["p_value", "p_adjusted", "note"]).to_html(index=False))

    def _times(self, times: ArrayLike | None) -> Array:
        return self.panel.time_map.grid() if times is None else self.panel.read_times(times)

    def _unit(self, times: Array) -> Array:
        """No basis extrapolates, so beyond the fitted range a curve keeps its last value."""
        time_map = self.panel.time_map
        unit = time_map.to_unit(times)
        if outside := np.count_nonzero(np.abs(unit - 0.5) > 0.5 + 1e-9):
            first, last = self.panel.show_times(np.array([time_map.first, time_map.last]))
            warnings.warn(
                f"{outside} times lie outside the fitted range, {first} to {last}, and get the "
                "curves' values at its nearer end. Give the training panel a time_range that "
                "covers them.",
                VcmWarning,
                stacklevel=3,
            )
            unit = time_map.to_unit(np.where(unit < -1e-9, time_map.first, times))
        return np.clip(unit, 0, 1)
