"""The options that the paper's estimators share."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Annotated, Any, ClassVar, Literal

import numpy as np

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.basis import MOST_SMOOTH, Family, FourierBasis, SmoothBasis
from vcm_bridge.checks import (
    CheckedOptions,
    Count,
    NonNegative,
    Positive,
    Rule,
    Several,
    TermNames,
    checked,
)
from vcm_bridge.errors import OptionError
from vcm_bridge.estimators.paper.differences import Differences
from vcm_bridge.estimators.paper.frequencies import Frequencies
from vcm_bridge.estimators.paper.pairs import Pairs, PairSet
from vcm_bridge.model.scaling import Scaling
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results.findings import positions_of

_PER_FREQUENCY = Rule(
    "a list of them",
    lambda value: isinstance(value, list | tuple | np.ndarray),
    lambda value: tuple(checked("Each penalty", one, Positive) for one in value),
)


@dataclass(frozen=True, kw_only=True)
class SeriesOptions(CheckedOptions):
    """The options of `projection`, `differencing` and `two-stage`.

    Parameters
    ----------
    solver : {"lasso", "least-squares"}
        Least squares needs more rows than coefficients.
    basis : {"periodic", "non-periodic"}
        The paper's Fourier functions, or smooth splines whose two ends are free to differ.
    n_basis : int, optional
        The number of basis functions. By default cross-validation chooses it.
    max_basis : int
        The most functions that cross-validation may choose.
    penalty : float or sequence of float, optional
        The paper's λ in n⁻¹‖r‖² + λ‖b‖₁, twice glmnet's, for the standardised covariates.
        Projection also takes one per frequency. By default cross-validation chooses it.
    unpenalized : sequence of str
        Terms or whole factors that are never shrunk or selected away.
    n_folds : int
        The folds of cross-validation, which hold whole subjects, or whole clusters.
    search : {"early", "full"}
        Whether to stop once the held-out error has clearly risen, or to try every value.
    intercept : bool
        Whether to fit an unpenalised mean curve.
    standardize : bool
        Whether to penalise the covariates at a common scale.
    delta : float
        The constant in the bands' allowance for the functions left out.
    standard_errors : {"sandwich", "pooled"}, optional
        For the intercept and time-invariant covariates. By default they are pooled, as in the
        paper, on a common grid of times without clusters, and a sandwich otherwise.
    """

    uses_clusters: ClassVar[bool] = True

    solver: Literal["lasso", "least-squares"] = "lasso"
    n_basis: Count | None = None
    max_basis: Count = 30
    penalty: Positive | Annotated[Sequence[float], _PER_FREQUENCY] | None = None
    n_folds: Several = 5
    search: Literal["early", "full"] = "early"
    intercept: bool = True
    standardize: bool = True
    delta: NonNegative = 1.0
    basis: Literal["periodic", "non-periodic"] = "periodic"
    unpenalized: TermNames = ()
    standard_errors: Literal["sandwich", "pooled"] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.family is SmoothBasis and (self.n_basis or 0) > MOST_SMOOTH:
            raise OptionError(f"The non-periodic basis has at most n_basis={MOST_SMOOTH}.")
        if self.penalty is not None and self.solver != "lasso":
            raise OptionError("Least squares has no penalty. Leave it out, or use solver='lasso'.")
        if isinstance(self.penalty, tuple) and (count := len(self.penalty)) != self.n_basis:
            raise OptionError(f"{count} penalties, one per frequency, need n_basis={count}.")

    @classmethod
    def plain(cls, options: "SeriesOptions") -> dict[str, Any]:
        """Those of the options that this class has, as JSON values."""
        return {item.name: np.array(getattr(options, item.name)).tolist() for item in fields(cls)}

    @property
    def family(self) -> Family:
        """The class of the basis functions."""
        return FourierBasis if self.basis == "periodic" else SmoothBasis

    def frequencies(self, panel: Panel) -> Frequencies:
        """The panel's projection on as many functions as may be used."""
        return Frequencies(panel, self.n_basis, self.max_basis, self.family)

    def scaling(self, values: Array) -> Scaling:
        """How columns of covariates are standardised."""
        return Scaling.of(values, centre=self.intercept, scale=self.standardize)

    def free_columns(self, panel: Panel, terms: IntArray) -> IntArray:
        """Which columns are unpenalised, given each one's position among the terms."""
        named = [term for name in self.unpenalized for term in positions_of(panel, name)]
        return np.flatnonzero(np.isin(terms, named))


@dataclass(frozen=True, kw_only=True)
class DifferencingOptions(SeriesOptions):
    """The further options of `differencing` and `two-stage`.

    Parameters
    ----------
    pairs : {"A", "B"}, optional
        Disjoint pairs of visits, or all neighbours. By default A on a common grid, and else B.
    bandwidth : float, optional
        Neighbours must be closer than this, in the time column's units. By default it is twice the
        median gap.
    """

    pairs: PairSet | None = None
    bandwidth: Positive | None = None

    def differences(self, panel: Panel, scaling: Scaling) -> Differences:
        """The panel's differenced regression."""
        pairs, size = Pairs.of(panel, self.pairs, self.bandwidth), self.frequencies(panel).size
        return Differences(
            panel, pairs, scaling, size, intercept=self.intercept, family=self.family
        )
