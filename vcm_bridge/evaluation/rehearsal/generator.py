"""From the user's panel to panels with the same design and residuals, and planted curves."""

from collections import defaultdict
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.checks import NonNegative, Whole, checked
from vcm_bridge.errors import DataError, OptionError
from vcm_bridge.evaluation.rehearsal.latent_pilot import fit_latent_pilot
from vcm_bridge.evaluation.rehearsal.pilot import fit_pilot
from vcm_bridge.evaluation.rehearsal.planted import SHAPES, PlantedCurves
from vcm_bridge.panel.panel import Panel

FEWEST_CLUSTERS = 6  # with fewer, the residuals' signs can be drawn in under 64 ways
LEAST_SIGNAL = 0.1

Auto = Literal["auto"]


class Rehearsal:
    """A picklable function from a seed to a panel like the given one, with a known `truth`.

    The response is a mean curve, plus planted effects, plus the panel's own residual curves. Each
    cluster's residuals get a random sign, so their expectation given the covariates is exactly 0.
    A binary or count response is drawn about that sum, with random curves for the residuals.

    Parameters
    ----------
    panel
        The data whose visits, covariates, clusters and residuals are kept.
    """

    __name__ = "rehearsal"

    def __init__(self, panel: Panel) -> None:
        if (count := int(panel.clusters.max()) + 1) < FEWEST_CLUSTERS:
            raise DataError(
                f"A rehearsal needs {FEWEST_CLUSTERS} independent subjects or clusters, and the "
                f"panel has {count}. Simulate a design with vcm.study instead."
            )
        self.panel, self.observations = panel, None
        if panel.continuous:
            self.pilot, own = fit_pilot(panel), 0.0
        else:
            self.pilot, self.observations = fit_latent_pilot(panel)
            own = self.observations.latent_noise()
        self.noise = float(np.mean(self.pilot.residuals**2)) + own
        if self.noise <= (1e-10 * np.abs(panel.response).max()) ** 2:
            raise DataError("The response does not vary about its mean curve: nothing to rehearse.")
        varies = [False, *(np.ptp(panel.x, axis=0) > 0), *(np.ptp(panel.z, axis=0) > 0)]
        units = ([j for j in unit if varies[j]] for unit in panel.units.values())
        self.units = [unit for unit in units if unit]
        self._alike = _alike_clusters(panel)

    @property
    def signal(self) -> float:
        """The default size: what the covariates explain of the real response, over the rest."""
        return max(self.pilot.explained / self.noise, LEAST_SIGNAL)

    def fingerprint(self) -> list[Any]:
        """What decides the panels, for a study's checkpoints."""
        panel = self.panel
        return [panel.digest, panel.clusters.tolist(), panel.units, repr(panel.time_map)]

    def __call__(
        self,
        seed: int,
        *,
        active: int | Auto = "auto",
        signal: float | Auto = "auto",
        residuals: str = "exchanged",
    ) -> Panel:
        """One replicate.

        Parameters
        ----------
        seed
            Fixes the planted curves and the residuals' places and signs.
        active
            How many covariates have an effect; a factor counts once. By default it is drawn,
            log-uniformly from one to half of them, so that neither sparse nor dense methods are
            favoured. A lone covariate has an effect in half of the replicates.
        signal
            The mean square of the planted effects over that of the residuals.
        residuals
            "exchanged" deals the residual curves out among clusters with the same visit times.
            "own" leaves each where it was, which keeps any link of their size to the covariates.

        Returns
        -------
        Panel
            The given one with a new response, and with `truth`.
        """
        checked("seed", seed, Whole)
        checked("residuals", residuals, Literal["exchanged", "own"])
        checked("active", active, Whole | Auto)
        checked("signal", signal, NonNegative | Auto)
        signal = self.signal if signal == "auto" else signal
        for_terms, for_curves, for_residuals = np.random.default_rng(seed).spawn(3)
        panel, positions = self.panel, self._positions(for_terms, active)
        terms = tuple(panel.terms[j] for j in positions if signal)
        truth, effects = self._plant(for_curves, terms, signal)
        errors = self._errors(for_residuals, exchange=residuals == "exchanged")
        response = self.pilot.mean_at(panel.time) + effects + errors
        if (given := self.observations) is not None:
            response = given.family.draw(given.trials, response + given.offset, for_residuals)
        return replace(panel, response=response, truth=truth)

    def _positions(self, rng: np.random.Generator, active: int | Auto) -> list[int]:
        count = len(self.units)
        if active == "auto":
            most = (count + 1) // 2
            active = int((most + 1) ** rng.random() if count > 1 else rng.integers(count + 1))
        if active > count:
            raise OptionError(f"active is {active}, and only {count} covariates vary. Lower it.")
        return sorted(j for k in rng.permutation(count)[:active] for j in self.units[k])

    def _plant(
        self, rng: np.random.Generator, terms: tuple[str, ...], signal: float
    ) -> tuple[PlantedCurves, Array]:
        """The truth, and (N,) what it adds to the mean curve at each visit."""
        panel, count = self.panel, len(terms)
        columns = np.array([panel.column(term) for term in terms]).reshape(count, panel.n_visits).T
        centres = columns.mean(axis=0)
        shapes, settings = rng.integers(len(SHAPES), size=count), rng.random((count, 2))
        raw = PlantedCurves(self.pilot, terms, shapes, settings, np.ones(count), centres)
        parts = raw.values(panel.time) * (columns - centres)
        # Effects differ by up to a factor of four, so that some are easy to find and some hard.
        sizes = rng.choice([-1, 1], count) * 4 ** rng.random(count)
        sizes /= np.sqrt(np.mean(parts**2, axis=0))
        if count:
            sizes *= np.sqrt(signal * self.noise / np.mean((parts @ sizes) ** 2))
        return replace(raw, sizes=sizes), parts @ sizes

    def _errors(self, rng: np.random.Generator, exchange: bool) -> Array:
        errors = np.empty(self.panel.n_visits)
        for rows in self._alike:
            signs, order = rng.choice([-1, 1], (len(rows), 1)), rng.permutation(len(rows))
            errors[rows] = signs * self.pilot.residuals[rows[order] if exchange else rows]
        return errors


def _alike_clusters(panel: Panel) -> list[IntArray]:
    """For each schedule of visits, (clusters, visits) the rows of the clusters that have it."""
    clusters = panel.clusters[panel.subject_index]
    starts = np.isin(np.arange(panel.n_visits), panel.starts)
    weights = panel.sizes.get("weights", starts)  # a residual's size goes with its weight
    groups = defaultdict(list)
    for rows in np.split(np.argsort(clusters, kind="stable"), np.bincount(clusters).cumsum()[:-1]):
        groups[tuple(part[rows].tobytes() for part in (panel.time, starts, weights))].append(rows)
    return [np.array(group) for group in groups.values()]
