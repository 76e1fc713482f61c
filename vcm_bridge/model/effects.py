"""What a method knows of subjects beyond the population's curves."""

from dataclasses import dataclass

import numpy as np

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.model.bases import Basis
from vcm_bridge.model.curves import Curves
from vcm_bridge.panel.panel import Panel


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """A random curve for each subject plus independent noise, in the response's units.

    Parameters
    ----------
    factors : Curves
        L curves f_l. A subject's random curve is Σ u_l f_l, with independent standard normal u.
    log_noise : Curves
        One curve: the log of the noise's variance. In other families than the Gaussian it is
        nominal, on the link's scale, and serves only to describe shares of variance.
    dispersion : float, optional
        Of a negative binomial response, whose variance is μ + dispersion·μ² given the subject.
    shift : Curves, optional
        One curve. Where the fit's curves are population averages on a link's scale, those given
        the subject are `scale` times them, with this added to the intercept.
    scale : float
        See `shift`.
    """

    factors: Curves
    log_noise: Curves
    dispersion: float | None = None
    shift: Curves | None = None
    scale: float = 1.0

    def given_subject(self, predictor: Array, unit_time: Array) -> Array:
        """The fit's (..., T) linear predictor, as one given the subject."""
        shift = 0.0 if self.shift is None else self.shift(unit_time)[:, 0]
        return self.scale * predictor + shift


@dataclass(frozen=True, eq=False)
class SubjectMeans:
    """A subject's expected random effect, Σ_j (z̄_j − c_j) δ_j(t), given its averages z̄.

    The columns of the arrays follow the terms of the fit's panel.
    """

    curves: Curves  # the δ_j; zero for a term that says nothing of the random effect
    centres: Array  # (terms,) the c_j
    limits: Array | None = None  # (2, terms) an average beyond these counts as if it lay on them
    # One curve, for a subject of whom nothing is known but that it makes these visits: where some
    # drop out, those who are still seen differ from the population.
    attendance: Curves | None = None

    @classmethod
    def of_attendance(cls, n_terms: int, attendance: Curves | None) -> "SubjectMeans | None":
        """Where no covariate's average predicts the random effect."""
        none = Curves(Basis(False, 1), np.zeros((1, n_terms)))
        return None if attendance is None else cls(none, np.zeros(n_terms), None, attendance)

    def centred(self, averages: Array, used: IntArray) -> Array:
        """The z̄_j − c_j, from (n, d) averages of the terms at these positions."""
        if self.limits is not None:
            averages = np.clip(averages, *self.limits[:, used])
        return np.asarray(averages - self.centres[used])

    def __call__(self, terms: tuple[str, ...], panel: Panel, unit_time: Array) -> Array:
        """(N,) at the visits of an aligned panel, in its own order."""
        used = np.flatnonzero(self.curves.nonzero)
        values = np.array([panel.column(terms[j]) for j in used]).reshape(len(used), panel.n_visits)
        averages = np.add.reduceat(values.T, panel.starts[:-1]) / np.diff(panel.starts)[:, None]
        weights = self.centred(averages, used) @ self.curves.coefficients[:, used].T
        expected = np.sum(weights[panel.subject_index] * self.curves.basis(unit_time), axis=1)
        return np.asarray(expected + self.of_attending(unit_time))

    def of_attending(self, unit_time: Array) -> Array:
        """(T,) the values of `attendance`."""
        return 0 * unit_time if self.attendance is None else self.attendance(unit_time)[:, 0]
