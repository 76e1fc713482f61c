"""The options that the paper's estimators share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.checks import check_choice, check_count, check_positive
from vcm_bridge.errors import OptionError
from vcm_bridge.estimators.paper.pairs import PairSet
from vcm_bridge.model.scaling import Scaling


@dataclass(frozen=True, kw_only=True)
class SeriesOptions:
    """`None` leaves a choice to cross-validation.

    `penalty` is the paper's λ in n⁻¹‖r‖² + λ‖b‖₁, twice glmnet's, for the standardised covariates;
    projection also takes one per frequency. `search="full"` tries every penalty and basis size.
    `delta` is the constant in the bands' allowance for truncation.
    """

    solver: Literal["lasso", "least-squares"] = "lasso"
    n_basis: int | None = None
    max_basis: int = 30
    penalty: float | Sequence[float] | None = None
    n_folds: int = 5
    search: Literal["early", "full"] = "early"
    intercept: bool = True
    standardize: bool = True
    delta: float = 1.0

    def __post_init__(self) -> None:
        check_choice("solver", self.solver, ("lasso", "least-squares"))
        check_choice("search", self.search, ("early", "full"))
        check_choice("intercept", self.intercept, (True, False))
        check_choice("standardize", self.standardize, (True, False))
        check_count("max_basis", self.max_basis)
        check_count("n_folds", self.n_folds, least=2)
        check_positive("delta", self.delta, or_zero=True)
        if self.n_basis is not None:
            check_count("n_basis", self.n_basis)
        if self.penalty is not None:
            self._check_penalty()

    def scaling(self, values: Array) -> Scaling:
        return Scaling.of(values, centre=self.intercept, scale=self.standardize)

    def _check_penalty(self) -> None:
        if self.solver != "lasso":
            raise OptionError("Least squares has no penalty. Leave it out, or use solver='lasso'.")
        if not isinstance(self.penalty, list | tuple | np.ndarray):
            check_positive("penalty", self.penalty)
            return
        object.__setattr__(self, "penalty", tuple(self.penalty))
        for penalty in self.penalty:
            check_positive("Each penalty", penalty)
        if len(self.penalty) != self.n_basis:
            raise OptionError(
                f"{len(self.penalty)} penalties, one per frequency, need "
                f"n_basis={len(self.penalty)}."
            )


@dataclass(frozen=True, kw_only=True)
class DifferencingOptions(SeriesOptions):
    """`bandwidth` is in the units of the time column; see `Pairs.of` for both defaults."""

    pairs: PairSet | None = None
    bandwidth: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("pairs", self.pairs, ("A", "B", None))
        if self.bandwidth is not None:
            check_positive("bandwidth", self.bandwidth)
