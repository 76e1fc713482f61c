"""The immutable panel that every method is fitted to."""

import os
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from vcm_bridge.arrays import Array, BoolArray, IntArray
from vcm_bridge.errors import DataError, listing
from vcm_bridge.panel.alignment import aligned, prepared, with_columns
from vcm_bridge.panel.canonical import (
    checked_clusters,
    checked_index,
    checked_sizes,
    checked_values,
    column_names,
    order_by_content,
    order_of_visits,
    rank_by_content,
)
from vcm_bridge.panel.contents import INTERCEPT, PanelContents, Truth, stack
from vcm_bridge.panel.given_groups import checked_groupings, cluster_fields
from vcm_bridge.panel.grouping import Grouping, from_columns, taken
from vcm_bridge.panel.nonlinear import with_nonlinear
from vcm_bridge.panel.state import panel_fields, panel_state
from vcm_bridge.panel.time_map import TimeMap
from vcm_bridge.reading.columns.times import given_times
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.pipeline import read_columns
from vcm_bridge.reading.table import CellTable

__all__ = ["INTERCEPT", "Grouping", "Panel", "Truth", "stack"]


class Panel(PanelContents):
    """N visits of n subjects, with p time-invariant and q time-varying covariates.

    Make one with `read_panel`, `load_dataset`, `Panel.from_frame` or `Panel.from_arrays`. It is
    immutable. Visits are sorted by subject, then time. Subjects are sorted by their data, never by
    their ids, so folds and fits depend neither on row order nor on how subjects and clusters are
    named.

    Attributes
    ----------
    subjects : tuple
        (n,) the subjects' ids.
    subject_index : numpy.ndarray
        (N,) each visit's place in `subjects`.
    time, response : numpy.ndarray
        (N,) in the units they were given in; dates count days since 1970-01-01.
    family : str
        "gaussian", "binomial", "poisson" or "negative-binomial".
    trials, exposure, weights : numpy.ndarray or None
        (N,) if they were given. An offset is the log of `exposure`, in the binomial family too.
    response_levels : tuple of str
        If the response was a factor, the levels that count as 0 and as 1.
    x, z : numpy.ndarray
        (n, p) the time-invariant and (N, q) the time-varying terms.
    x_names, z_names : tuple of str
        Their names.
    rows : numpy.ndarray
        (N,) each visit's position among the kept rows as they were given.
    subject_name, time_name, response_name : str
        The names of those columns.
    cluster_name : str or None
        The name of the column of clusters, if there is one.
    groupings : tuple of Grouping
        The groups of the formula's terms such as `(1 | school)`.
    notes : tuple of str
        Whatever was dropped, imputed or guessed.
    truth : callable or None
        For simulated data, from times to a DataFrame of the true curves.
    """

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        *,
        subject: str | Sequence[str] | None = None,
        time: str | None = None,
        response: str | None = None,
        covariates: Sequence[str] | None = None,
        time_range: ArrayLike | None = None,
        **options: Any,
    ) -> "Panel":
        """Build a panel from a DataFrame, whose rows may come in any order.

        Parameters
        ----------
        frame : pandas.DataFrame
            A row per visit or, with ``layout="wide"``, per subject.
        subject : str or sequence of str
            The column of ids. Several columns name a subject together: ``["patient", "scan"]``.
        time : str
            The column of times or dates.
        response : str
            The column to model.
        covariates : sequence of str, optional
            By default every other column. One that is constant within every subject is
            time-invariant, and any other time-varying.
        time_range : pair, optional
            The first and last time of the curves; by default those observed.
        **options
            Those under Other Parameters.

        Other Parameters
        ----------------
        family : {"gaussian", "binomial", "poisson", "negative-binomial"}
            The response's distribution. Curves are then differences (the default), log odds
            ratios, or log rate ratios. A binomial response is 0 or 1, a logical, a factor whose
            second level counts as 1, or a number of successes with `trials`.
        trials : str
            The column of the numbers of trials, for a binomial response. This and the next three
            may also be expressions in columns, such as ``"days / 365.25"``.
        exposure : str
            The column of the times or sizes to which counts are proportional. Its log is an offset.
        offset : str
            The column that is added to the log odds or the log of the mean count. It is subtracted
            from a Gaussian response.
        weights : str
            The column of the visits' weights, of which only the ratios matter. They divide the
            variance of Gaussian noise, and in other families multiply the log likelihood. With a
            binomial response that is a share, they are its trials.
        cluster : str
            A column that groups subjects who are not independent, as scans by patient. Folds and
            standard errors then follow the clusters. It is no covariate. By default it is the
            formula's outermost grouping of whole subjects, if there is one.
        exclude : sequence of str
            Columns that are not covariates.
        time_varying : sequence of str
            Covariates to treat as time-varying although they are not.
        time_invariant : sequence of str
            Covariates to hold at each subject's first recorded value.
        layout : {"long", "wide"}
            A row per visit (the default), or a column per time, named like ``y_7``.
        subject_table : pandas.DataFrame or path
            Further covariates, with a row per subject, cluster or group.
        decimal : {".", ","}
            The decimal mark of numbers given as text; by default detected.
        date_order : {"dmy", "mdy", "ymd"}
            The order of day, month and year in dates; by default detected.
        na_values : sequence or mapping
            More spellings of missing, such as -999, or those of each column: ``{"smoker": [9]}``.
        duplicates : {"auto", "keep"}
            A subject's visits at one time are kept, but by default not where a column shows them
            to be separate curves.
        filter : str
            Keep the rows that meet a condition, such as ``"age >= 18"``.
        missing : {"error", "drop", "ewma"}
            Refuse missing values (the default), drop their rows, or impute covariates within each
            subject by an exponentially weighted moving average.
        half_life : float
            Of those weights; by default the median gap between visits.
        factors : sequence of str or mapping
            Categorical columns, or those with their reference levels: ``{"site": "Oslo"}``.
        formula : str
            The terms in R's notation, such as ``"log(y) ~ a * b + log(c) + (1 | school)"``.
        interactions : {"none", "all", "time-varying"}
            Add the two-way products among those main effects.
        nonlinear : sequence of str, or "all"
            Numeric covariates that each get a nonlinear part, `s(x)`, which is selected by itself.
        standardize : bool
            Centre and scale numeric terms before they are multiplied.
        notes : sequence of str
            Caveats to show with the results.

        Returns
        -------
        Panel

        Raises
        ------
        DataError, OptionError
            Naming the cause and a remedy.

        Examples
        --------
        >>> import pandas as pd
        >>> import vcm_bridge as vcm
        >>> frame = pd.DataFrame({"id": [1, 1, 2, 2], "t": [0, 7, 0, 7], "y": [1.2, 1.9, 0.4, 0.8]})
        >>> vcm.Panel.from_frame(frame, subject="id", time="t", response="y").n_subjects
        2
        """
        options |= {"subject": subject, "time": time, "response": response}
        options |= {"covariates": covariates, "time_range": time_range}
        return cls._from_table(CellTable.from_frame(frame), DataOptions.from_mapping(options))

    @classmethod
    def _from_table(cls, table: CellTable, options: DataOptions) -> "Panel":
        read = read_columns(table, options)
        visits, variables, span = read.visits, read.visits.variables, options.time_range
        panel = cls.from_arrays(
            variables.subject_index,
            variables.time,
            read.response,
            x=stack([variables.per_subject(v) for v in read.x.values()], len(visits.ids)),
            z=stack([variables.per_visit(v) for v in read.z.values()], len(read.response)),
            x_names=list(read.x),
            z_names=list(read.z),
            subjects=visits.ids,
            family=read.options.family,
            trials=visits.sizes.get("trials"),
            exposure=visits.sizes.get("exposure"),
            weights=visits.sizes.get("weights"),
            response_levels=visits.response_levels,
            cluster_index=visits.clusters,
            cluster_name=read.options.cluster,
            groupings=[from_columns(term, visits.groups) for term in read.options.group_terms],
            options=replace(read.options, subject_table=None, time_range=None, factors=None),
            joined=visits.joined,
            past=visits.past,
            time_range=span and given_times(span, visits.dated, "time_range"),
            subject_name=read.options.subject_column,
            time_name=read.options.time,
            response_name=read.response_name,
            dated=visits.dated,
            notes=read.notes,
            steps=read.steps,
        )
        if read.preparation is not None:
            panel = replace(
                panel, preparation=read.preparation, variables=variables.take(panel.rows)
            )
        return with_nonlinear(panel, options.nonlinear) if options.nonlinear else panel

    @classmethod
    def from_arrays(
        cls,
        subject_index: IntArray,
        time: Array,
        response: Array,
        *,
        x: Array | None = None,
        z: Array | None = None,
        x_names: Sequence[str] | None = None,
        z_names: Sequence[str] | None = None,
        subjects: Sequence[Hashable] | None = None,
        time_range: ArrayLike | None = None,
        cluster_index: ArrayLike | None = None,
        cluster_name: str | None = None,
        family: str = "gaussian",
        trials: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        groupings: Sequence[Grouping] = (),
        **fields: Any,
    ) -> "Panel":
        """Build a panel from arrays of numbers, with the visits in any order.

        Parameters
        ----------
        subject_index : array_like of int
            (N,) each visit's subject, numbered from 0 without gaps.
        time, response : array_like
            (N,) finite numbers.
        x : array_like, optional
            (n, p) time-invariant covariates; row i is subject i's.
        z : array_like, optional
            (N, q) time-varying covariates.
        x_names, z_names : sequence of str, optional
            By default x1, x2, ... and z1, z2, ...
        subjects : sequence, optional
            (n,) the subjects' ids; by default their numbers.
        time_range : pair, optional
            The first and last time of the curves; by default those observed.
        cluster_index : array_like, optional
            (n,) each subject's cluster, by any numbers or labels.
        cluster_name : str, optional
            What a cluster is called; by default "cluster".
        family : str
            As for `from_frame`.
        trials, exposure, weights : array_like, optional
            (N,) positive numbers, with the meanings that they have in `from_frame`.
        groupings : sequence of Grouping, optional
            Groups with random effects. Their indices are in the order of these visits.
        **fields
            Further attributes: `subject_name`, `time_name`, `response_name`, `notes` or `truth`.

        Returns
        -------
        Panel
        """
        subject_index = checked_index(subject_index)
        n, n_visits = int(subject_index.max()) + 1, len(subject_index)
        time, response = (
            checked_values("time", time, n_visits),
            checked_values("response", response, n_visits),
        )
        given = {"trials": trials, "exposure": exposure, "weights": weights}
        read = fields.get("options")
        response, sizes = checked_sizes(family, response, given, bool(read and read.offset))
        x = np.empty((n, 0)) if x is None else checked_values("x", x, n, ndim=2)
        z = np.empty((n_visits, 0)) if z is None else checked_values("z", z, n_visits, ndim=2)
        x_names, z_names = column_names("x", x_names, x), column_names("z", z_names, z)
        if repeated := [
            k for k, count in Counter((INTERCEPT, *x_names, *z_names)).items() if count > 1
        ]:
            raise DataError(f"Two terms are called {listing(repeated)}. Rename one.")
        if subjects is not None and not len(subjects) == len(set(subjects)) == n:
            raise DataError(f"subjects must be {n} distinct ids, one for each subject.")
        clusters, cluster_ids = checked_clusters(cluster_index, n)
        counts = np.bincount(subject_index)
        groupings, notes = checked_groupings(groupings, subject_index, family == "gaussian")
        fields["notes"] = (*fields.get("notes", ()), *notes)
        further = [*sizes.values(), *(rank_by_content(g.index, time, response) for g in groupings)]
        varying = np.column_stack([z, *further]) if further else z
        by_time = order_of_visits(subject_index, time, response, varying)
        order = order_by_content(by_time, counts, time, response, x, varying, clusters)
        if clusters is not None:
            clusters, met = pd.factorize(clusters[order])
            fields |= {"cluster_index": clusters, "cluster_name": cluster_name or "cluster"}
            fields["cluster_ids"] = tuple(cluster_ids[k] for k in met)
        rank = np.argsort(order)
        rows = by_time[np.argsort(rank[subject_index[by_time]], kind="stable")]
        fields |= {role: values[rows] for role, values in sizes.items()}
        fields["groupings"] = tuple(taken(one, rows) for one in groupings)
        if clusters is None:
            fields |= cluster_fields(fields["groupings"], rank[subject_index[rows]])
        return cls(
            subjects=tuple(i if subjects is None else subjects[i] for i in order),
            subject_index=rank[subject_index[rows]],
            time=time[rows],
            response=response[rows],
            x=x[order],
            z=z[rows],
            x_names=x_names,
            z_names=z_names,
            rows=rows,
            time_map=TimeMap.from_times(time, time_range),
            family=family,
            **fields,
        )

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "Panel":
        """Rebuild a panel. No code is run from the state.

        Parameters
        ----------
        state : mapping
            What `to_state` gave.

        Returns
        -------
        Panel

        Raises
        ------
        DataError
            If the state is incomplete, or its parts do not fit together.
        """
        return cls(**panel_fields(state))

    def to_state(self) -> dict[str, Any]:
        """Give all that the panel holds, but a simulation's true curves, in a form for storing.

        Returns
        -------
        dict
            JSON values and NumPy arrays of numbers, in nested dicts: every visit, the ids, and
            the learnt preparation. Ids other than numbers, text and dates become text.
        """
        return panel_state(self)

    def split(self, held_out: BoolArray) -> tuple["Panel", "Panel"]:
        """Split the visits, and learn the preparation again from the training visits alone.

        Parameters
        ----------
        held_out : numpy.ndarray of bool
            (N,) marks of the test visits, in the panel's own order.

        Returns
        -------
        training, test : Panel
        """
        training = replace(self.take(~held_out), weight_unit=None)
        test = replace(self.take(held_out), weight_unit=training.average_weight)
        if not (self.preparation and self.preparation.learnt and training.variables):
            return training, test
        preparation, columns = self.preparation.learn(training.variables)
        training = with_columns(training, self, columns, training.variables)
        training = replace(training, preparation=preparation)
        return training, training.align(test)

    def align(self, other: "Panel") -> "Panel":
        """Prepare another panel as this one was, so that a fit to this one can predict it.

        Parameters
        ----------
        other : Panel
            However it was read.

        Returns
        -------
        Panel
            Its visits with this panel's factor levels, transforms and scaling.
        """
        return aligned(self, other)

    def prepare(self, frame: "pd.DataFrame | str | os.PathLike[str]", **options: Any) -> "Panel":
        """Read new rows, and prepare them as this panel's were.

        Every row is kept: this panel's `filter` is not applied, and a missing covariate is an
        error unless this panel imputes or holds it. The exception is a row whose lag neither the
        new rows nor this panel's give, which is left out with a warning.

        Parameters
        ----------
        frame : pandas.DataFrame or path
            One row or more, with the time and the covariates, either as they were given for this
            panel or as `to_frame` has them. The response may be absent, or missing in some rows.
            Without the column of ids, each row is a new subject.
        **options
            Options of `read_panel` that say how to read these rows: `subject`, `time`,
            `response`, `layout`, `subject_table`, `sheet`, `encoding`, `delimiter`, `decimal`,
            `date_order`, `na_values`, `filter`, and ``missing="drop"``.

        Returns
        -------
        Panel
            With this panel's terms and time map. Its response is transformed as this panel's, and
            NaN where there is none. Subjects that this panel has get the same ids as here.
        """
        return prepared(self, frame, options, self.past)
