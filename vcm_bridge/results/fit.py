"""The result of any method, native or R."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from os import PathLike
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from vcm_bridge.arrays import Array, frozen
from vcm_bridge.checks import Probability, checked
from vcm_bridge.errors import DataError, InferenceError, OptionError, VcmWarning, listing
from vcm_bridge.families.distributions import family_named
from vcm_bridge.families.observations import Observations
from vcm_bridge.inference.posterior.draws import Posterior
from vcm_bridge.model.band import Band, BandKind, Inference, MeanBand
from vcm_bridge.model.curves import Curves
from vcm_bridge.model.effects import ErrorModel, SubjectMeans
from vcm_bridge.model.groups import GroupEstimate, check_estimates
from vcm_bridge.model.population import population_values
from vcm_bridge.model.scaling import term_means
from vcm_bridge.model.wild import LEFT_OUT
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results import findings, term_tests
from vcm_bridge.results.checking import CheckMethods
from vcm_bridge.results.effects import EffectMethods
from vcm_bridge.results.estimates import concluding_estimate, predicting_estimate
from vcm_bridge.results.family_subjects import FamilyModel, drawn_errors
from vcm_bridge.results.groups import GroupMethods
from vcm_bridge.results.layout import as_html, as_text
from vcm_bridge.results.means.methods import MeanMethods
from vcm_bridge.results.new_rows import NewRows, prepared, subject_predictions, with_groups
from vcm_bridge.results.posterior import PosteriorMethods, subjects_as_given
from vcm_bridge.results.printing import chosen_terms, fit_sections, shown_terms
from vcm_bridge.results.saved.contents import load_fit, save_fit
from vcm_bridge.results.shapes import ShapeMethods
from vcm_bridge.results.subjects import SubjectModel
from vcm_bridge.results.summary import summarise
from vcm_bridge.results.variances import variance_table
from vcm_bridge.results.variation import Variation, variation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from vcm_bridge.plotting.curves import AxesLike

FEW_PANELS, LEADING_PANELS = 9, 6


@dataclass(frozen=True, eq=False, repr=False)
class Fit(EffectMethods, MeanMethods, ShapeMethods, GroupMethods, PosteriorMethods, CheckMethods):
    """A fitted varying coefficient model. Times and curves are in the user's units.

    `vcm.fit` returns one, whatever the method. Only a method of your own needs to build it.
    Printing it gives its data, model, variances, effects, convergence and failed checks.

    Parameters
    ----------
    method : str
        The method's name.
    panel : Panel
        The data that were fitted.
    expansion : Curves
        A curve for each of the panel's terms.
    inference : optional
        What makes bands and tests: an object with `meaning`, `band` and `p_value`.
    details : mapping
        The chosen tuning and other facts, as values that JSON can hold.
    statistics : mapping of str to array
        Further columns of `summary`, with a value for each term.
    warnings : tuple of str
        What a reader of the fit must be told.
    errors : ErrorModel, optional
        The method's own random effects and noise. Without them, they are estimated from the
        residuals when first needed, by the estimator that `joint` uses.
    subject_means : SubjectMeans, optional
        How a subject's averages of the time-varying covariates predict its random effect.
    posterior : Posterior, optional
        A Bayesian method's draws. Without an `inference` they give credible bands too.
    given_subject : bool
        For binary and count responses: whether the curves hold given the subject's random curve,
        as a mixed model's do, or are population averages. With `errors`, or draws of them, the
        former is implied.
    favoured : tuple of str, optional
        The terms that `selected` gives, for a method that cuts no curve to zero: those that its
        posterior favours. Its prediction intervals then take the curves' spread from the draws.
    groups : tuple of GroupEstimate, optional
        The effects of the groups of each of the panel's `groupings`. By default they are the
        posterior's, or for a continuous response without `errors`, estimated with those.
    """

    method: str
    panel: Panel
    expansion: Curves
    inference: Inference | None = None
    details: Mapping[str, Any] = field(default_factory=dict)
    statistics: Mapping[str, Array] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    errors: ErrorModel | None = None
    subject_means: SubjectMeans | None = None
    posterior: Posterior | None = None
    given_subject: bool = False
    favoured: tuple[str, ...] | None = None
    groups: tuple[GroupEstimate, ...] = ()

    def __post_init__(self) -> None:
        self._adopt_posterior()
        check_estimates(self.panel, self.groups)
        if not self.panel.continuous:
            errors = self.errors or drawn_errors(self.panel, self.posterior)
            object.__setattr__(self, "errors", errors)
            object.__setattr__(self, "given_subject", self.given_subject or errors is not None)
        statistics = {name: frozen(values) for name, values in self.statistics.items()}
        object.__setattr__(self, "statistics", MappingProxyType(statistics))
        object.__setattr__(self, "details", MappingProxyType(dict(self.details)))

    def __reduce__(self) -> tuple[type["Fit"], tuple[Any, ...]]:
        values = (getattr(self, item.name) for item in fields(self))
        return type(self), tuple(dict(v) if isinstance(v, MappingProxyType) else v for v in values)

    @property
    def terms(self) -> tuple[str, ...]:
        """The intercept, then the time-invariant, then the time-varying covariates."""
        return self.panel.terms

    @property
    def selected(self) -> list[str]:
        """The covariates that the posterior favours, or else those whose curve is not zero."""
        if self.favoured is not None:
            return list(self.favoured)
        return [self.terms[j] for j in np.flatnonzero(self.expansion.nonzero) if j > 0]

    @property
    def scale(self) -> str:
        """What the curves of a binary or count response are, in words; otherwise nothing."""
        panel = self.panel
        if panel.continuous:
            return ""
        what = repr(panel.response_levels[1]) if panel.response_levels else panel.response_name
        kind = "given the subject" if self.given_subject else "as population averages"
        return f"{family_named(panel.family).link_name} of {what}, {kind}"

    def curves(
        self, times: ArrayLike | None = None, *, at_means: bool = False, shrunken: bool = True
    ) -> pd.DataFrame:
        """The coefficient curves: by default those that predict, such as the posterior mean.

        Parameters
        ----------
        times : array-like, optional
            By default, 101 across the data. Beyond them a curve keeps its end value.
        at_means : bool
            Give the intercept at the covariates' means over visits, and not where all are zero.
        shrunken : bool
            False gives the estimates to conclude from, which `band`, `effects`, `means`, `plot`
            and the tests show. A curve that has no band is then missing, with a warning.

        Returns
        -------
        DataFrame
            A row per time and a column per term. `attrs["estimate"]` says which they are.
        """
        given = self._times(times)
        unit_time, name = self._unit(given), predicting_estimate(self.posterior)
        values = self.expansion(unit_time)
        if at_means:
            values[:, 0] = values @ term_means(self.panel)
        if not checked("shrunken", shrunken, bool):
            name = concluding_estimate(findings.required(self, "unshrunken curves"))
            values = np.column_stack([self._centre(t, unit_time, at_means) for t in self.terms])
        index = pd.Index(self.panel.show_times(given), name="time")
        table = pd.DataFrame(values, index=index, columns=list(self.terms))
        table.attrs["estimate"] = name
        return table

    def band(
        self,
        term: str,
        times: ArrayLike | None = None,
        level: float = 0.95,
        kind: BandKind = "simultaneous",
        *,
        at_means: bool = False,
    ) -> pd.DataFrame:
        """A confidence or credible band for one curve.

        Parameters
        ----------
        term : str
            One of `terms`.
        times : array-like, optional
            By default, 101 across the data.
        level : float
            The probability with which the band holds.
        kind : {"simultaneous", "pointwise"}
            Whether it holds the whole curve, or the value at each time alone.
        at_means : bool
            Take the intercept at the covariates' means over visits, since zero may lie far outside
            the data. No other curve depends on this.

        Returns
        -------
        DataFrame
            Columns `time, estimate, lower, upper`; `attrs["label"]` names the kind and level.
            `estimate` is the band's centre, which is not shrunk toward zero, and so differs from
            the `curves` of a method that selects.
        """
        position = self.panel.position(term)
        checked("level", level, Probability)
        checked("kind", kind, BandKind)
        meaning = concluding_estimate(findings.required(self, "bands"))
        given = self._times(times)
        band = self._band(position, self._unit(given), float(level), kind, at_means)
        table = findings.band_frame(self, term, given, band, level, kind)
        table.attrs["estimate"] = meaning
        return table

    def _band(
        self, position: int, unit_time: Array, level: float, kind: BandKind, at_means: bool
    ) -> Band:
        inference = findings.required(self, "bands")
        if not (at_means and position == 0 and len(self.terms) > 1):
            return inference.band(position, unit_time, level, kind)
        if isinstance(inference, MeanBand):
            return inference.mean_band(unit_time, level, kind)
        raise InferenceError(f"This {self.method} fit has no band at the covariates' means.")

    def _centre(self, term: str, unit_time: Array, at_means: bool) -> Array:
        position = self.panel.position(term)
        try:
            return self._band(position, unit_time, 0.95, "pointwise", at_means).estimate
        except InferenceError as error:
            warnings.warn(str(error), VcmWarning, stacklevel=4)
            return np.full(len(unit_time), np.nan)

    def contrast(
        self,
        weights: Mapping[str, float],
        times: ArrayLike | None = None,
        level: float = 0.95,
        kind: BandKind = "simultaneous",
    ) -> pd.DataFrame:
        """A band for a weighted sum of curves, such as the difference of two levels of a factor.

        Parameters
        ----------
        weights : mapping of str to float
            A weight per term, as `{"Diet[3]": 1, "Diet[2]": -1}`. A reference level may be named.
        times, level, kind
            As for `band`.

        Returns
        -------
        DataFrame
            As `band` gives. `attrs["excludes_zero"]` lists each stretch `(start, end, sign)` in
            which the band lies on one side of zero.
        """
        return findings.contrast(self, weights, times, level, kind)

    def test(
        self, term: str | Sequence[str], hypothesis: term_tests.Null = "zero"
    ) -> findings.CurveTest:
        """Test whether a term's effect is zero, is constant in time, or is linear.

        Parameters
        ----------
        term : str or list of str
            A term such as "age", "Diet[2]" or "s(age)", a whole factor such as "Diet", or several
            to test together.
        hypothesis : {"zero", "constant", "linear"}
            The null hypothesis. "linear" is for `s`, `poly`, `since` and `until`. For the last two,
            time is that since the switch.

        Returns
        -------
        CurveTest
            Its `p_value` is not adjusted for other tests.
        """
        return term_tests.test(self, term, hypothesis)

    def discoveries(self, fdr: float = 0.1) -> list[str]:
        """The covariates found to matter, at a stated false discovery rate.

        Parameters
        ----------
        fdr : float
            The expected share of the covariates returned that have no effect, at most.

        Returns
        -------
        list of str
            The strongest evidence first. A factor counts once, under its own name.
        """
        return findings.discoveries(self, fdr)

    def predict(
        self, panel: NewRows | None = None, scale: Literal["link", "response"] = "link"
    ) -> Array:
        """The population's curves alone, x'β(t) + z'γ(t), without random effects.

        It uses `curves`. For new subjects `predict_unseen` can be far better: that is the call
        whose error `compare` reports.

        Parameters
        ----------
        panel : DataFrame or Panel, optional
            Rows with the training data's columns, prepared as those were. They need no response.
            By default, the training rows.
        scale : {"link", "response"}
            For binary and count responses: the log odds or the log of the mean, with any exposure,
            or the mean response of a typical subject, whose random effect is zero. That can lie far
            from the population's mean, which `predict_unseen` and `means` give.

        Returns
        -------
        ndarray
            A value for each row, in the order given.
        """
        checked("scale", scale, Literal["link", "response"])
        panel = self.panel if panel is None else prepared(self.panel, panel)
        needed = [self.terms[j] for j in np.flatnonzero(self.expansion.nonzero)]
        if missing := set(needed) - set(panel.terms):
            raise DataError(f"The panel to predict lacks {listing(sorted(missing))}. Add them.")
        coefficients = np.zeros((len(self.expansion.coefficients), len(panel.terms)))
        places = [panel.position(term) for term in needed]
        coefficients[:, places] = self.expansion.coefficients[:, self.expansion.nonzero]
        curves = Curves(self.expansion.basis, coefficients)
        total = population_values(panel, curves, self._unit(panel.time))
        observations = Observations.of(panel)
        total = total + observations.offset if scale == "link" else observations.mean(total)
        return panel.as_given(total)

    def predict_unseen(self, panel: NewRows) -> Array:
        """`predict` plus each subject's expected random effect, given its covariates alone.

        The effects of its groups are added too, if they are among the fitted ones.

        Parameters
        ----------
        panel : DataFrame or Panel
            As for `predict`.

        Returns
        -------
        ndarray
            The best prediction of subjects whose responses are unknown, which `compare` scores. For
            binary and count responses it is the mean response.
        """
        panel = with_groups(self.panel, panel)
        if isinstance(model := self.subject_model, FamilyModel):
            return panel.as_given(model.population_mean(panel))
        total = self.predict(panel) + panel.as_given(model.groups.known(panel))
        if self.subject_means is None:
            return total
        unit_time = np.clip(self.panel.time_map.to_unit(panel.time), 0, 1)
        return total + panel.as_given(self.subject_means(self.terms, panel, unit_time))

    def predict_subjects(
        self, frame: NewRows | None = None, history: NewRows | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Subjects' responses at any times, given their earlier ones, with prediction intervals.

        Each subject's expected random effect is added to the curves. The interval is for a new
        measurement: it allows for the noise, for what is unknown of the random effect, and for the
        uncertainty of the curves. Beyond the fitted times trends go on, and intervals widen.

        A fitted group's effect is added too. A new group's is learnt from its subjects in the
        history, and the interval allows for what remains unknown of it.

        Parameters
        ----------
        frame : DataFrame or Panel, optional
            The rows to predict; a response in them is not used. By default, the training rows.
        history : DataFrame or Panel, optional
            Visits with responses, of fitted or new subjects, matched by id. They take the place of
            the training rows, which are the default. Nothing is refitted.
        level : float
            The probability with which each interval holds.

        Returns
        -------
        DataFrame
            Columns `prediction, lower, upper`, with the rows and index of `frame`. For binary and
            count responses `prediction` is the mean response, with the random effect integrated
            out, and `mean_lower, mean_upper` bound the subject's own probability or mean count.

        Examples
        --------
        >>> fit.predict_subjects(next_visits, history=visits_so_far)  # doctest: +SKIP
        """
        table = subject_predictions(self.subject_model, frame, history, level)
        return table.drop(columns="earlier_visits")

    def random_effects(
        self, times: ArrayLike | None = None, grouping: str | None = None
    ) -> pd.DataFrame:
        """Each fitted subject's own curve: how far it is expected to lie from `predict`.

        Where there are groups, their effects come on top of the subject's own.

        Parameters
        ----------
        times : array-like, optional
            By default, 101 across the data.
        grouping : str, optional
            Give the effects of these groups instead, such as "school". It may also stand alone,
            in place of `times`.

        Returns
        -------
        DataFrame
            A row per time and a column per subject or group, in the order of the training rows.
            `attrs["source"]` says whether the method estimated them, or its residuals did.
        """
        names = [one.name for one in self.panel.groupings]
        if grouping is None and isinstance(times, str) and times in names:
            times, grouping = None, times
        if grouping is not None and grouping not in ("subject", self.panel.subject_name):
            return self._sourced(self._group_curves(grouping, *self._axis(times)))
        (order, ids), (unit_time, index) = subjects_as_given(self.panel), self._axis(times)
        values = self.subject_model.random_effects(unit_time)[:, order]
        return self._sourced(pd.DataFrame(values, index, ids))

    def covariance(self, times: ArrayLike | None = None) -> pd.DataFrame:
        """The covariance of a subject's random effect between times, without groups or noise.

        Parameters
        ----------
        times : array-like, optional
            By default, 101 across the data.

        Returns
        -------
        DataFrame
            Times by times, with `attrs["source"]` as in `random_effects`.
        """
        unit_time, index = self._axis(times)
        factors = self.subject_model.all_factors(unit_time)
        return self._sourced(pd.DataFrame(factors @ factors.T, index, index))

    def variances(self, level: float = 0.95) -> pd.DataFrame:
        """The variances of any groups, of the subjects and of the noise, averaged over the visits.

        Parameters
        ----------
        level : float
            Of the intervals. They are from the posterior where the variances are drawn, and are
            otherwise cluster-robust, with the shape of the covariance over time taken as known.

        Returns
        -------
        DataFrame
            A row per grouping, then "subject" and "noise", and columns `variance, lower, upper,
            share`. A grouping's is its posterior median. For binary and count responses they are on
            the link's scale; the noise's is then nominal, and has no limits.
        """
        drawn = self.posterior if isinstance(self.posterior, Posterior) else None
        return variance_table(self.subject_model, drawn, checked("level", level, Probability))

    def variation(self, times: ArrayLike | None = None) -> Variation:
        """How the response varies: principal components, the noise, and each source's share.

        Parameters
        ----------
        times : array-like, optional
            Where the components and the noise are evaluated. By default, 101 across the data.

        Returns
        -------
        Variation
            With `components`, `variances`, `noise`, `shares` and `source`.
        """
        return variation(self.subject_model, *self._axis(times))

    @cached_property
    def subject_model(self) -> SubjectModel:
        """The computations behind the methods on subjects. For the package's own use."""
        parts = self.expansion, self.inference, self.errors, self.subject_means
        drawn = None if self.favoured is None else self.posterior
        shared: dict[str, Any] = {"drawn": drawn, "own_groups": self.groups}
        if not self.panel.continuous:
            return FamilyModel(self.method, self.panel, *parts, self.given_subject, **shared)
        tame = LEFT_OUT in self.details
        return SubjectModel(self.method, self.panel, *parts, tame=tame, **shared)

    def summary(self, terms: Sequence[str] | None = None) -> pd.DataFrame:
        """Each curve's size, and its test of being zero.

        Parameters
        ----------
        terms : sequence of str, optional
            By default, all.

        Returns
        -------
        DataFrame
            A row per term, with its p-value raw and adjusted, and the method's own statistics.
            `size` is of the curve that predicts, and the test is of the one that `effects` shows.
        """
        chosen = self.terms if terms is None else [terms] if isinstance(terms, str) else terms
        table = summarise(self.panel, self.expansion, self.inference, self.statistics, chosen)
        if self.favoured is not None:
            table["selected"] = table["term"].isin([self.terms[0], *self.favoured])
        table.attrs["size"] = predicting_estimate(self.posterior)
        return table

    def plot(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        level: float | None = 0.95,
        kind: BandKind = "simultaneous",
        ax: "AxesLike" = None,
        at_means: bool = False,
    ) -> "Figure":
        """Draw the curves that `band` and `effects` show, with their bands, a panel per term.

        Parameters
        ----------
        terms : str or sequence of str, optional
            Terms or whole factors. By default all, or among more than nine the intercept and the
            most influential of those selected. A term such as `s(age)` is drawn as its `shape`.
        level : float or None
            The bands' level. None leaves them out.
        kind : {"simultaneous", "pointwise"}
            As for `band`.
        ax : Axes or sequence of Axes, optional
            Where to draw, one for each term. By default, a new figure.
        at_means : bool
            Draw the intercept at the covariates' means over visits.

        Returns
        -------
        Figure
        """
        from vcm_bridge.plotting.curves import plot_fit

        if terms is None:
            few, most = (FEW_PANELS, LEADING_PANELS) if ax is None else (np.size(ax),) * 2  # type: ignore[arg-type]
            terms = shown_terms(self, few, most)
        names = [terms] if isinstance(terms, str) else terms
        terms = [self.terms[j] for one in names for j in findings.positions_of(self.panel, one)]
        return plot_fit(self, terms, level=level, kind=kind, ax=ax, at_means=at_means)

    def plot_subjects(
        self, subjects: Sequence[Hashable] | None = None, *, ax: "AxesLike" = None
    ) -> "Figure":
        """Draw subjects' responses, with the population's curves and their own.

        Parameters
        ----------
        subjects : sequence, optional
            Their ids. By default, five from low to high, and the one that is predicted worst.
        ax : Axes or sequence of Axes, optional
            Where to draw, one for each subject. By default, a new figure.

        Returns
        -------
        Figure
        """
        from vcm_bridge.plotting.subjects import plot_subjects

        return plot_subjects(self.panel, self.diagnostics().visits, subjects, ax)

    def save(self, path: str | PathLike[str]) -> Path:
        """Write the fit to one file, which later releases can open, with or without R.

        The file holds the training data: every subject's id, times, responses and covariates.
        Guard it as you do those. A save that fails leaves any earlier file whole.

        Parameters
        ----------
        path : str or path
            The file to write, such as "model.vcm".

        Returns
        -------
        Path
            That file.
        """
        self._write(target := _path(path), with_panel=True)
        return target

    def _write(self, path: Path, with_panel: bool) -> None:
        names = ("details", "statistics", "warnings", "favoured")
        records = {name: getattr(self, name) for name in names}
        save_fit(self.subject_model, records, path, with_panel, self.posterior)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Fit":
        """Open a saved fit. The file holds numbers and text only, and no code is run from it.

        Parameters
        ----------
        path : str or path
            A file from `save` or from `vcm-bridge fit`. One that is damaged, or of a newer format,
            raises `DataError`.

        Returns
        -------
        Fit
            With the curves, bands, tests and predictions of the one saved.
        """
        return cls._read(_path(path), None)

    @classmethod
    def _read(cls, path: Path, panel: Panel | None) -> "Fit":
        parts, estimates = load_fit(path, panel)
        fit = cls(**parts)
        vars(fit.subject_model).update(estimates)  # in place of its cached properties
        return fit

    def __repr__(self) -> str:
        count, scale = f"{len(chosen_terms(self))} of {len(self.terms) - 1} covariates", self.scale
        return f"Fit({self.method!r}, {count}{f'; {scale}' * bool(scale)})"

    def __str__(self) -> str:
        return as_text(fit_sections(self))

    def _repr_html_(self) -> str:
        return as_html(fit_sections(self))

    def _sourced(self, table: pd.DataFrame) -> pd.DataFrame:
        table.attrs["source"] = self.subject_model.source
        return table

    def _axis(self, times: ArrayLike | None) -> tuple[Array, pd.Index]:
        """The times on the unit interval's scale, perhaps beyond it, and as the user knows them."""
        if self.panel.n_subjects in (1, self.panel.n_visits):
            warnings.warn(
                "With one subject, or one visit of each, the data cannot tell random effects from "
                "the mean curve and the noise. How the variance is divided rests on priors.",
                VcmWarning,
                stacklevel=3,
            )
        given = self._times(times)
        index = pd.Index(self.panel.show_times(given), name="time")
        return self.panel.time_map.to_unit(given), index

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
                "covers them, or forecast with predict_subjects.",
                VcmWarning,
                stacklevel=3,
            )
            unit = time_map.to_unit(np.where(unit < -1e-9, time_map.first, times))
        return np.clip(unit, 0, 1)


def _path(path: object) -> Path:
    if not isinstance(path, str | PathLike):
        raise OptionError(f"Name a file, such as 'model.vcm', not a {type(path).__name__}.")
    return Path(path).expanduser()
