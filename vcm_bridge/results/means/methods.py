"""The methods of `Fit` that give adjusted means, their differences, and their figure."""

from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from vcm_bridge.arrays import Array
from vcm_bridge.checks import Probability, checked
from vcm_bridge.errors import InferenceError, OptionError
from vcm_bridge.families.distributions import family_named
from vcm_bridge.families.observations import Observations
from vcm_bridge.inference.clustered.inference import ClusteredInference
from vcm_bridge.inference.curve import Interval
from vcm_bridge.inference.marginal import population_averages
from vcm_bridge.inference.posterior.convergence import RANDOM_CURVES, variance_draws
from vcm_bridge.inference.posterior.credible import CredibleBands
from vcm_bridge.inference.posterior.draws import CurveDraws, Posterior
from vcm_bridge.model.band import Inference
from vcm_bridge.model.curves import Curves
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results import findings
from vcm_bridge.results.estimates import concluding_estimate
from vcm_bridge.results.family_subjects import FamilyModel
from vcm_bridge.results.means.drawn import DrawnMeans
from vcm_bridge.results.means.observed import mean_in_words, observed_means
from vcm_bridge.results.means.periods import Periods, plotted_times, usual_times
from vcm_bridge.results.means.robust import RobustMeans
from vcm_bridge.results.means.scales import IDENTITY, LOG, Scale, ScaleName, comparing, link_of
from vcm_bridge.results.means.scenarios import Scenarios
from vcm_bridge.results.subjects import SubjectModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from vcm_bridge.plotting.curves import AxesLike


class MeanMethods:
    """A base of `Fit`, which has the fields that these methods read."""

    if TYPE_CHECKING:
        method: str
        panel: Panel
        expansion: Curves
        inference: Inference | None
        given_subject: bool

        @property
        def subject_model(self) -> SubjectModel: ...
        def _times(self, times: ArrayLike | None) -> Array: ...
        def _unit(self, times: Array) -> Array: ...
        def _warn_of_checks(self, positions: Sequence[int], stacklevel: int = 3) -> None: ...

    def means(
        self,
        covariate: str,
        times: ArrayLike | None = None,
        level: float = 0.95,
        *,
        values: Sequence[Any] | None = None,
        between: ArrayLike | None = None,
        at: Mapping[str, Any] | None = None,
    ) -> pd.DataFrame:
        """The adjusted mean, risk or rate at each level of a covariate, over time.

        Each is the mean over all the subjects, were they all at that level, with their other
        covariates as at their nearest visits. It is on the response's scale, for one trial or one
        unit of exposure, and is averaged over the random effects. It rests on the unshrunken
        curves and their robust errors, or on the draws if the fit is `credible()`.

        Parameters
        ----------
        covariate : str
            A column of the data. Every term that uses it follows, interactions too.
        times : array-like, optional
            By default those of the visits, or 11 across the data if they are more than 25.
        level : float
            Of the intervals, which are pointwise.
        values : sequence, optional
            The levels or numbers to set it to. By default a factor's levels, or a numeric
            covariate's values, or its quartiles if it has more than six.
        between : pair of times, optional
            In place of `times`: average over the visits in this window, its ends included.
        at : mapping, optional
            Values at which to hold other covariates, as `{"sex": "female"}`.

        Returns
        -------
        DataFrame
            Columns `level, time, estimate, se, lower, upper`. The errors take the subjects'
            covariates as given.

        Examples
        --------
        >>> import vcm_bridge as vcm
        >>> fit = vcm.fit(vcm.Design(n_subjects=60, n_invariant=3, n_active=1).generate(0), "gee")
        >>> table = fit.means("x1", times=[0.5, 1], values=[-1, 1])
        """
        checked("level", level, Probability)
        scenarios = Scenarios.of(self.panel, covariate, values, at)
        source = self._source(scenarios, self._periods(times, between))
        scale = IDENTITY if isinstance(source, DrawnMeans) else source.link
        weights = dict(zip(scenarios.settings, np.eye(len(scenarios.settings)), strict=True))
        table = self._table(source, weights, (scale, scale), float(level))
        return table.drop(columns="p_value")

    def differences(
        self,
        covariate: str,
        times: ArrayLike | None = None,
        scale: ScaleName = "difference",
        level: float = 0.95,
        *,
        values: Sequence[Any] | None = None,
        reference: Any = None,
        between: ArrayLike | None = None,
        at: Mapping[str, Any] | None = None,
    ) -> pd.DataFrame:
        """Each level's adjusted mean against the reference level's, over time.

        Parameters
        ----------
        covariate, times, level, values, between, at
            As for `means`.
        scale : {"difference", "ratio", "odds ratio"}
            How two means are compared. These are the population's ratios, which for odds are
            nearer 1 than those given the subject.
        reference : optional
            The level or number to compare with. By default, the first.

        Returns
        -------
        DataFrame
            Columns `level, time, estimate, se, lower, upper, p_value`, for each level but the
            reference. The p-value is for equal means, and is not adjusted for other rows.
        """
        checked("level", level, Probability)
        scales = comparing(checked("scale", scale, ScaleName), family_named(self.panel.family))
        scenarios = Scenarios.of(self.panel, covariate, values, at)
        if reference is not None:
            scenarios = scenarios.starting_with(reference)
        first, *others = scenarios.settings
        if not others:
            raise OptionError(f"A difference needs two values of {covariate!r}, and has {first!r}.")
        source = self._source(scenarios, self._periods(times, between))
        drawn = source.draws if isinstance(source, DrawnMeans) else source.means
        if scales[0] is LOG and (drawn <= 0).any():
            raise InferenceError("A ratio needs means above zero. Use the scale 'difference'.")
        each = np.eye(1 + len(others))
        weights = dict(zip(others, each[1:] - each[0], strict=True))
        table = self._table(source, weights, scales, float(level))
        table.attrs.update(scale=scale, reference=first)
        return table

    def averages(self, factor: str, times: ArrayLike | None = None) -> pd.DataFrame:
        """The estimates of `means`, with a column for each level.

        Parameters
        ----------
        factor : str
            As the `covariate` of `means`.
        times : array-like, optional
            By default, 101 across the data.

        Returns
        -------
        DataFrame
            A row per time. A method without standard errors gives those of its own curves.
        """
        scenarios, given = Scenarios.of(self.panel, factor, None, None), self._times(times)
        periods = Periods.at(self.panel, given, self._unit(given))
        try:
            means = self._source(scenarios, periods).means
        except InferenceError:
            curves = CurveDraws(self.expansion.basis, self.expansion.coefficients[None, None])
            means = self._drawn_means(scenarios, periods, Posterior(curves)).means
        names = [one if isinstance(one, str) else f"{one:g}" for one in scenarios.settings]
        return pd.DataFrame(means.T, pd.Index(periods.labels, name="time"), names).rename_axis(
            columns="level"
        )

    def plot_means(
        self,
        covariate: str,
        *,
        scale: ScaleName | None = "difference",
        level: float = 0.95,
        values: Sequence[Any] | None = None,
        reference: Any = None,
        at: Mapping[str, Any] | None = None,
        ax: "AxesLike" = None,
    ) -> "Figure":
        """Draw the adjusted means with the observed ones, and beside them the differences.

        Parameters
        ----------
        covariate, level, values, at
            As for `means`.
        scale, reference
            As for `differences`. With the scale None, the means alone are drawn.
        ax : Axes or sequence of Axes, optional
            Where to draw. One alone gets the means. By default, a new figure.

        Returns
        -------
        Figure
        """
        from vcm_bridge.plotting.means import plot_means

        tables = self.plotted_means(covariate, scale, level, values, reference, at)
        return plot_means(tables["means"], tables["observed"], tables.get("differences"), ax)

    def plotted_means(
        self,
        covariate: str,
        scale: ScaleName | None = "difference",
        level: float = 0.95,
        values: Sequence[Any] | None = None,
        reference: Any = None,
        at: Mapping[str, Any] | None = None,
    ) -> dict[str, pd.DataFrame]:
        """The tables that `plot_means` draws. For the package's own use."""
        panel, scenarios = self.panel, Scenarios.of(self.panel, covariate, values, at)
        times = panel.show_times(plotted_times(panel))
        tables = {
            "means": self.means(covariate, times, level, values=values, at=at),
            "observed": observed_means(scenarios),
        }
        if scale is not None and (len(scenarios.settings) > 1 or reference is not None):
            tables["differences"] = self.differences(
                covariate, times, scale, level, values=values, reference=reference, at=at
            )
        return tables

    def _periods(self, times: ArrayLike | None, between: ArrayLike | None) -> Periods:
        if between is None:
            given = usual_times(self.panel) if times is None else self._times(times)
            return Periods.at(self.panel, given, self._unit(given))
        if times is not None:
            raise OptionError("Give times, or a window to average over as between, but not both.")
        return Periods.over(self.panel, between)

    def _source(self, scenarios: Scenarios, periods: Periods) -> RobustMeans | DrawnMeans:
        inference = findings.required(self, "standard errors, and so no means")
        if isinstance(inference, CredibleBands):
            return self._drawn_means(scenarios, periods, inference.posterior)
        if self.given_subject and self._link is not IDENTITY:
            inference = self._population_averages(scenarios)
        curves = inference.curves() if isinstance(inference, ClusteredInference) else self.expansion
        return RobustMeans(scenarios, periods, inference, curves, self._link, self._offset)

    def _drawn_means(self, scenarios: Scenarios, periods: Periods, drawn: Posterior) -> DrawnMeans:
        panel, unit_time = self.panel, periods.unit_time
        variances = np.zeros((1, len(unit_time)))
        shifts = np.zeros((panel.n_subjects, len(unit_time)))
        if self.given_subject and self._link is not IDENTITY:
            model = self.subject_model
            seen = np.clip(unit_time, panel.unit_time.min(), panel.unit_time.max())
            fixed = np.sum(model.errors.factors(seen) ** 2, axis=1)
            variances = variance_draws(drawn.errors, seen).get(RANDOM_CURVES, fixed)
            between = sum(one._variances(seen) for one in drawn.groups)
            variances = (variances + between).reshape(-1, len(unit_time))
            shifts = model._averages(panel) @ model._mean_curves(unit_time).T
        return DrawnMeans(scenarios, periods, drawn, variances, shifts, self._link, self._offset)

    def _population_averages(self, scenarios: Scenarios) -> ClusteredInference:
        panel, given, model = self.panel, self.inference, self.subject_model
        if not (isinstance(given, ClusteredInference) and isinstance(model, FamilyModel)):
            raise InferenceError(
                f"This {self.method} fit has neither draws nor cluster-robust errors, from which "
                "the population's means are estimated. Use 'joint' or 'gee'."
            )
        changed, controls = set(scenarios.changed.tolist()), given.specification.controls
        names = (name for name, own in panel.units.items() if changed.intersection(own))
        if (added := tuple(name for name in names if name not in controls)) not in self._averaged:
            self._averaged.clear()  # the regressions are far larger than the data
            times, groups = panel.unit_time, model.groups.estimates
            self._averaged[added] = population_averages(
                given,
                model.observations(panel),
                model.new_subject(panel)[0] - model.groups.known(panel),
                np.hstack(
                    [model.errors.factors(times), *(g.basis(times) @ g.root for g in groups)]
                ),
                added,
            )
        return self._averaged[added]

    def _table(
        self,
        source: RobustMeans | DrawnMeans,
        weights: Mapping[Hashable, Array],
        scales: tuple[Scale, Scale],
        level: float,
    ) -> pd.DataFrame:
        """For each label, the levels' means on the first scale, weighted and brought back."""
        frames, back, panel = [], scales[1], self.panel
        for label, own in weights.items():
            rows = pd.DataFrame(source.intervals(own, scales[0], level), columns=Interval._fields)
            for name in ("estimate", "lower", "upper"):
                rows[name] = back.backward(rows[name].to_numpy())
            rows["se"] *= back.slope(rows["estimate"].to_numpy())
            frames.append(rows.assign(level=label, time=source.periods.labels))
        columns = ["level", "time", "estimate", "se", "lower", "upper", "p_value"]
        table = pd.concat(frames, ignore_index=True)[columns]
        inference = findings.required(self, "means")
        table.attrs.update(
            covariate=source.scenarios.covariate.name,
            at={one.name: one.label(value) for one, value in source.scenarios.held},
            time=panel.time_name,
            response=panel.response_name,
            quantity=mean_in_words(panel),
            level=level,
            meaning=inference.meaning,
            estimate=concluding_estimate(inference),
            method=self.method,
        )
        self._warn_of_checks(source.scenarios.changed.tolist())
        return table

    @cached_property
    def _averaged(self) -> dict[tuple[str, ...], ClusteredInference]:
        """The last population averages, by the covariates that were added to the controls."""
        return {}

    @property
    def _link(self) -> Scale:
        return link_of(family_named(self.panel.family))

    @property
    def _offset(self) -> Array:
        """(N,) a rate is per unit of exposure, and any other mean keeps the subjects' offsets."""
        return Observations.of(self.panel).offset * (self._link is not LOG)
