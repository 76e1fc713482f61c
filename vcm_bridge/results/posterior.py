"""What a `Fit` answers from its posterior, and its predictive distribution with or without one."""

import hashlib
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.checks import Count, Whole, checked
from vcm_bridge.errors import DataError, InferenceError, OptionError, VcmWarning, unknown
from vcm_bridge.inference.posterior import convergence as mixing
from vcm_bridge.inference.posterior.credible import CredibleBands
from vcm_bridge.inference.posterior.draws import (
    Posterior,
    curve_values,
    mean_curves,
    thinned,
)
from vcm_bridge.inference.posterior.loo import Loo, leave_one_out
from vcm_bridge.inference.posterior.predictive import Predictive
from vcm_bridge.limits import require_memory
from vcm_bridge.model.band import Inference
from vcm_bridge.model.curves import Curves
from vcm_bridge.model.effects import SubjectMeans
from vcm_bridge.model.groups import GroupEstimate, group_times
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results import exports
from vcm_bridge.results.findings import positions_of
from vcm_bridge.results.new_rows import NewRows, with_groups
from vcm_bridge.results.subjects import SubjectModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

INCLUSION = "inclusion_probability"
_EXPORTED_TIMES = 21
_MOST_TRACES = 9


class PosteriorMethods:
    """A base of `Fit`, which has the fields that these methods read."""

    if TYPE_CHECKING:
        __dataclass_fields__: ClassVar[dict[str, Any]]
        method: str
        panel: Panel
        expansion: Curves
        inference: Inference | None
        details: Mapping[str, Any]
        statistics: Mapping[str, Array]
        subject_means: SubjectMeans | None
        posterior: Posterior | None
        groups: tuple[GroupEstimate, ...]

        @property
        def subject_model(self) -> SubjectModel: ...
        def _times(self, times: ArrayLike | None) -> Array: ...
        def _unit(self, times: Array) -> Array: ...

    @property
    def declared(self) -> list[str]:
        """The covariates that the method selects. A posterior mean is seldom zero anywhere.

        They are its declared set; else those with an inclusion probability above ½; else those
        whose 95% credible band leaves out zero. For a mode, or without a posterior, they are
        `selected`.
        """
        if (rule := self._declared_by) == "mode" or self.posterior is None:
            chosen = self.expansion.nonzero
        elif self.posterior.selected is not None:
            chosen = self.posterior.selected
        elif rule == "probability":
            chosen = self.statistics[INCLUSION] > 0.5
        else:
            bands = CredibleBands(self.panel, self.posterior.drawn)
            grid, count = self._unit(self._times(None)), len(self.panel.terms)
            found = (bands.band(j, grid, 0.95, "simultaneous") for j in range(count))
            chosen = np.array([((b.lower > 0) | (b.upper < 0)).any() for b in found])
        return [self.panel.terms[j] for j in np.flatnonzero(chosen) if j > 0]

    @property
    def _declared_by(self) -> Literal["mode", "method", "probability", "band"]:
        if self.posterior is None or self.posterior.estimate != "mean":
            return "mode"
        if self.posterior.selected is not None:
            return "method"
        return "probability" if INCLUSION in self.statistics else "band"

    @property
    def alternatives(self) -> dict[str, Self]:
        """Further estimates from the same run, by name: beside a mode, the "posterior mean"."""
        if self.posterior is None or self.posterior.estimate == "mean":
            return {}
        posterior = replace(self.posterior.drawn, estimate="mean")
        mean = replace(self, expansion=mean_curves(posterior), posterior=posterior, errors=None)
        return {"posterior mean": mean}

    @property
    def converged(self) -> bool | None:
        """Whether the chains mixed, or the optimiser ended well. None if the method cannot tell."""
        if (said := self.details.get("converged")) is not None:
            return bool(said)
        return None if self.posterior is None else bool(self._mixing.mixed.all())

    def credible(self) -> Self:
        """The same fit, with its bands, contrasts, effects and tests taken from the posterior.

        Returns
        -------
        Fit
            Its `band` and `plot` give credible bands, and say so. Those of `joint` itself are
            confidence bands.
        """
        posterior = self._drawn()
        return replace(self, inference=CredibleBands(self.panel, posterior), posterior=posterior)

    def draws(
        self, times: ArrayLike | None = None, terms: str | Sequence[str] | None = None
    ) -> Array:
        """Posterior draws of the curves.

        Parameters
        ----------
        times : array-like, optional
            By default, 101 across the data.
        terms : str or sequence of str, optional
            Terms or whole factors. By default all, in the order of `terms`.

        Returns
        -------
        ndarray
            Chains by draws by times by terms.
        """
        posterior, positions = self._drawn(), self._positions(terms)
        unit_time = self._unit(self._times(times))
        size = 16 * int(np.prod(posterior.shape)) * len(unit_time) * len(positions)
        require_memory(size, "The array of draws", "Ask for fewer times or terms.")
        return curve_values(posterior, unit_time, positions)

    def convergence(self, times: ArrayLike | None = None, variances: bool = False) -> pd.DataFrame:
        """Rank-normalised split R-hat and effective sample sizes, as in R's posterior package.

        Parameters
        ----------
        times : array-like, optional
            A curve's figures are its worst at these. By default, 7 from the first visit to the
            last.
        variances : bool
            Add rows for the variances of the noise, the subjects and any groups, where they are
            drawn, and for the sampler's named parameters.

        Returns
        -------
        DataFrame
            By term: `r_hat`, `ess_bulk`, `ess_tail`, `ess_per_second` (bulk, for each CPU second
            with the warm-up) and `mixed` (R-hat at most 1.05, and both sizes at least 100). A curve
            that is zero in all draws has no figures.
        """
        table = self._mixing
        if times is not None:
            unit_time = self._unit(self._times(times))
            table = mixing.convergence_table(self._drawn(), self.panel, unit_time)
        return table.iloc[: None if variances else len(self.panel.terms)].copy()

    def traces(self, names: str | Sequence[str] | None = None, time: Any = None) -> pd.DataFrame:
        """The chains of named parameters, variances and curves, one number a draw.

        Parameters
        ----------
        names : str or sequence of str, optional
            Rows of `convergence(variances=True)`. By default up to nine: variances and parameters
            first, and of each kind those that mixed worst.
        time : number or date, optional
            At which curves are taken. By default, the middle of the data.

        Returns
        -------
        DataFrame
            `.chain`, `.iteration`, and a column for each name.
        """
        posterior, terms = self._drawn(), self.panel.terms
        unit_time = self._unit(self.panel.time_map.grid(3) if time is None else self._times([time]))
        unit_time = unit_time[[len(unit_time) // 2]]
        drawn = {k: v[..., 0] for k, v in mixing.all_variance_draws(posterior, unit_time).items()}
        drawn |= mixing.parameter_draws(posterior, [*terms, *drawn])
        if names is None:
            slowest = self._mixing["ess_bulk"].dropna().sort_values(kind="stable").index
            others = [name for name in slowest if name in drawn][: _MOST_TRACES - 3]
            names = [*others, *(name for name in slowest if name in terms)][:_MOST_TRACES] or terms[
                0
            ]
        chains, draws = np.indices(posterior.shape) + 1
        columns = {".chain": chains, ".iteration": draws}
        for name in [names] if isinstance(names, str) else names:
            if name in terms:
                drawn[name] = curve_values(posterior, unit_time, [terms.index(name)])[..., 0, 0]
            elif name not in drawn:
                raise OptionError(unknown("parameter or term", name, [*drawn, *terms]))
            columns[name] = drawn[name]
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()})

    def plot_trace(
        self, names: str | Sequence[str] | None = None, time: Any = None, *, ax: Any = None
    ) -> "Figure":
        """Draw the chains of named parameters, variances and curves.

        Parameters
        ----------
        names, time
            As for `traces`.
        ax : Axes or sequence of Axes, optional
            One for each name. By default, a new figure.

        Returns
        -------
        Figure
        """
        from vcm_bridge.plotting.traces import plot_traces

        return plot_traces(self.traces(names, time), ax)

    def log_density(self, frame: NewRows | None = None) -> pd.Series:
        """The log predictive density of each subject's responses together, as a new subject.

        The random curve is integrated out, and so are the parameters, over the posterior. Without
        draws of curves and variances, or for a mode, the estimates are plugged in. A fitted group's
        effect is used, and a new group's is integrated out for each of its subjects alone.

        Parameters
        ----------
        frame : DataFrame or Panel, optional
            Rows with responses. By default, the training rows. A missing response is integrated
            out too, and a subject without any gets NaN.

        Returns
        -------
        Series
            By subject, in the order of the rows. `attrs["kind"]` is "posterior" or "plug-in".
        """
        panel = self._rows(frame)
        measured = np.isfinite(panel.response)
        if not measured.any():
            raise DataError(f"A density needs the response, {self.panel.response_name!r}. Add it.")
        values = np.full(panel.n_subjects, np.nan)
        kept = panel if measured.all() else panel.take(measured)
        values[np.unique(panel.subject_index[measured])] = self.predictive.log_density(kept)
        order, ids = subjects_as_given(panel)
        densities = pd.Series(values[order], ids, name="log_density")
        densities.attrs["kind"] = self.predictive.kind
        return densities

    def simulate(self, frame: NewRows | None = None, n: int = 100, seed: int = 0) -> Array:
        """Responses of new subjects, from the distribution that `log_density` evaluates.

        In each simulation the subjects of a group, fitted or new, share its effect.

        Parameters
        ----------
        frame : DataFrame or Panel, optional
            Their times and covariates; a response is not used. By default, the training rows.
        n : int
            The number of simulations. Each takes one posterior draw for all subjects.
        seed : int
            Of the random numbers.

        Returns
        -------
        ndarray
            n by rows, in the order given.
        """
        count, rng = checked("n", n, Count), np.random.default_rng(checked("seed", seed, Whole))
        panel = self._rows(frame)
        require_memory(16 * count * panel.n_visits, "The simulation", "Lower n.")
        return panel.as_given(self.predictive.simulate(panel, count, rng))

    def loo(self) -> Loo:
        """Leave one subject out, by Pareto-smoothed importance sampling. Nothing is refitted.

        Returns
        -------
        Loo
            With `elpd`, `se`, `p_loo` and each subject's `pareto_k`. It warns where those, or the
            chains, say that it cannot be trusted.
        """
        if (log_likelihood := self._log_likelihood()) is None:
            raise InferenceError(
                f"This {self.method} fit has no draws of its noise and random effects, which loo "
                "needs. vcm.compare scores it on held-out subjects."
            )
        found = leave_one_out(log_likelihood, subjects_as_given(self.panel)[1])
        doubts = [*found.warnings, *filter(None, [mixing.poor_mixing(self._mixing)])]
        for message in doubts:
            warnings.warn(message, VcmWarning, stacklevel=2)
        notes = []
        if mixing.NOISE not in self._mixing.index:
            notes.append("The variances are held at estimates that each subject helped to make.")
        if 0 < self.panel.n_clusters < self.panel.n_subjects:
            notes.append("A subject's cluster stays in, and the standard error ignores clusters.")
        responses = self.panel.response[np.argsort(self.panel.rows)] + 0.0  # without negative zeros
        digest = hashlib.sha256(responses.tobytes()).hexdigest()
        return replace(found, warnings=tuple(doubts), notes=tuple(notes), response_digest=digest)

    def to_arviz(
        self, times: ArrayLike | None = None, terms: str | Sequence[str] | None = None
    ) -> Any:
        """The draws for ArviZ, which the extra `arviz` installs.

        Parameters
        ----------
        times : array-like, optional
            By default, 21 across the data.
        terms : str or sequence of str, optional
            By default, all.

        Returns
        -------
        InferenceData
            `posterior` has `curves`, and `noise_variance` and `effect_variance` where they are
            drawn, and the sampler's named parameters. A grouping such as school adds
            `variance_of_school` and `effect_of_school`. `log_likelihood` has each subject's.
        """
        curves, variances, names, shown = self._exported(times, terms)
        ids = [
            str(one) if isinstance(one, tuple) else one for one in subjects_as_given(self.panel)[1]
        ]
        coordinates = {"time": shown.to_numpy(), "term": names, "subject": ids}
        densities = self._log_likelihood()
        unit_time = group_times(self.panel, self._times(shown))
        groups = exports.group_effects(self._drawn(), self.panel, unit_time)
        return exports.inference_data(
            self._drawn(), curves, variances, densities, coordinates, groups
        )

    def draws_frame(
        self, times: ArrayLike | None = None, terms: str | Sequence[str] | None = None
    ) -> pd.DataFrame:
        """The draws as a table that `posterior::as_draws_df` takes in R.

        Parameters
        ----------
        times, terms
            As for `to_arviz`.

        Returns
        -------
        DataFrame
            `.chain`, `.iteration`, `.draw`, and columns such as `age[3]` for that curve at the
            third of `attrs["times"]`. The variances and the sampler's named parameters follow.
        """
        return exports.draws_frame(self._drawn(), *self._exported(times, terms))

    def thinned(self, every: int) -> Self:
        """The fit with fewer posterior draws, to save memory or disk.

        Parameters
        ----------
        every : int
            One draw in so many is kept.

        Returns
        -------
        Fit
            With the same curves. One without a posterior is returned as it is.
        """
        step = checked("every", every, Count)
        if self.posterior is None:
            return self
        fewer = replace(self, posterior=thinned(self.posterior.drawn, step))
        return fewer.credible() if isinstance(self.inference, CredibleBands) else fewer

    @cached_property
    def predictive(self) -> Predictive:
        """The computations behind `log_density` and `simulate`. For the package's own use."""
        if self.posterior is not None and self.posterior.estimate == "mean":
            drawn = self.posterior.drawn
            if drawn.errors is not None:
                return Predictive(self.panel, drawn, drawn.errors, self.subject_means)
        errors, groups = self.subject_model.errors, self.subject_model.groups.estimates
        return Predictive.plug_in(self.panel, self.expansion, errors, self.subject_means, groups)

    @cached_property
    def _mixing(self) -> pd.DataFrame:
        return mixing.convergence_table(self._drawn(), self.panel)

    def _drawn(self) -> Posterior:
        if self.posterior is None:
            raise InferenceError(
                f"This {self.method} fit has no posterior draws. Those of 'joint' and 'nvcssl' do, "
                "unless an earlier release saved them or `bands` was false."
            )
        return self.posterior.drawn

    def _adopt_posterior(self) -> None:
        """While the fit is built: a posterior brings credible bands and inclusion probabilities."""
        if self.posterior is None and isinstance(self.inference, CredibleBands):
            object.__setattr__(self, "posterior", self.inference.posterior)
        if not isinstance(posterior := self.posterior, Posterior):
            return
        if self.inference is None:
            object.__setattr__(self, "inference", CredibleBands(self.panel, posterior))
        if not self.groups:
            object.__setattr__(self, "groups", tuple(one._estimate() for one in posterior.groups))
        if posterior.inclusion is not None:
            statistics = {INCLUSION: posterior.inclusion, **self.statistics}
            object.__setattr__(self, "statistics", statistics)

    def _log_likelihood(self) -> Array | None:
        """(chains, draws, subjects as given)."""
        if (drawn := self._drawn()).errors is None:
            return None
        model = Predictive(self.panel, drawn, drawn.errors, self.subject_means)
        return model.log_likelihood(self.panel)[..., subjects_as_given(self.panel)[0]]

    def _exported(
        self, times: ArrayLike | None, terms: str | Sequence[str] | None
    ) -> tuple[Array, dict[str, Array], list[str], pd.Index]:
        panel = self.panel
        times = panel.show_times(panel.time_map.grid(_EXPORTED_TIMES)) if times is None else times
        given = self._times(times)
        variances = mixing.all_variance_draws(self._drawn(), self._unit(given))
        names = [panel.terms[j] for j in self._positions(terms)]
        return self.draws(times, terms), variances, names, pd.Index(panel.show_times(given))

    def _positions(self, terms: str | Sequence[str] | None) -> list[int]:
        if terms is None:
            return list(range(len(self.panel.terms)))
        names = [terms] if isinstance(terms, str) else terms
        return [j for name in names for j in positions_of(self.panel, name)]

    def _rows(self, frame: NewRows | None) -> Panel:
        panel = self.panel if frame is None else with_groups(self.panel, frame)
        self._unit(panel.time)  # warns of times beyond the fitted range
        return panel


def subjects_as_given(panel: Panel) -> tuple[IntArray, pd.Index]:
    """The subjects' positions and ids, in the order in which the rows first name them."""
    order = pd.unique(panel.subject_index[np.argsort(panel.rows)])
    ids = pd.Index([panel.subjects[i] for i in order], tupleize_cols=False)
    return order, ids.rename(panel.subject_name)
