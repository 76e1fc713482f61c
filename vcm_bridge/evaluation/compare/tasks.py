"""A comparison's unit of work: one method, fitted to all the data or without one fold."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cache

import numpy as np
from threadpoolctl import threadpool_limits

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.datasets.simulation import Design
from vcm_bridge.errors import VcmError
from vcm_bridge.evaluation.compare.term_tests import TermTests, summarise_terms, tests_every_term
from vcm_bridge.evaluation.entrants import Entrant
from vcm_bridge.evaluation.scoring import squared_errors
from vcm_bridge.methods.attempt import Attempt, attempt, checked_fit
from vcm_bridge.methods.registry import NATIVE, make_method
from vcm_bridge.panel.panel import Panel
from vcm_bridge.r.method import RMethod
from vcm_bridge.results.fit import Fit


@dataclass(frozen=True, eq=False)
class Outcome:
    attempt: Attempt
    fit: Fit | None = None  # of a task on all the data
    tests: TermTests | None = None  # of that fit, where every term is tested
    errors: Array | None = None  # of a fold: the squared error at each held-out visit


@dataclass(frozen=True, eq=False)
class Task:
    """`fold` is the one of `folds` to hold out, or None for the fit to all the data."""

    entrant: Entrant
    panel: Panel
    folds: IntArray | None
    fold: int | None
    seed: int

    def run(self) -> Outcome:
        # One thread, so that times are comparable and no digit depends on the number of jobs.
        with threadpool_limits(1):
            return self._fit_all() if self.fold is None else self._score_fold()

    def _fit_all(self) -> Outcome:
        with attempt() as preparing:
            self._prepare()
        if preparing.status != "ok":
            return Outcome(preparing)
        with attempt() as fitting:
            fit = checked_fit(self.entrant.method, self.panel, self.seed)
            fitting.warnings += fit.warnings
        if fitting.status != "ok":
            return Outcome(fitting)
        return Outcome(fitting, fit, summarise_terms(fit) if tests_every_term(self.panel) else None)

    def _prepare(self) -> None:
        """Start R or load compiled code, which is no part of a method's time."""
        if isinstance(self.entrant.method, RMethod):
            self.entrant.method.warm_up()
        elif self.entrant.source in NATIVE:
            _warm_up(self.entrant.source, bool(self.panel.x_names), bool(self.panel.z_names))

    def _score_fold(self) -> Outcome:
        method = self.entrant.method
        with attempt() as scoring:
            training, held_out = self.panel.split(np.asarray(self.folds == self.fold))
            cheapest = method.curves_only() if isinstance(method, RMethod) else method
            fit = checked_fit(cheapest, training, self.seed)
            scoring.warnings += fit.warnings
            errors = squared_errors(fit, held_out)
        return Outcome(scoring, errors=errors if scoring.status == "ok" else None)


@cache
def _warm_up(name: str, invariant: bool, varying: bool) -> None:
    p, q = 3 * invariant, 3 * varying
    with suppress(VcmError):
        design = Design(
            n_subjects=20, n_times=6, n_invariant=p, n_varying=q, n_active=min(1, p + q)
        )
        make_method(name).fit(design.generate(0))
