"""What a comparison found: tables and a manifest, all of which can be stored."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from vcm_bridge.methods.registry import REFERENCE
from vcm_bridge.panel.panel import INTERCEPT
from vcm_bridge.results.effects import COLUMNS
from vcm_bridge.results.fit import Fit

COVARIATE_COLUMNS = ["method", "covariate", "p_value", "q_value", "discovered", "note"]
EFFECT_COLUMNS = ["method", "covariate", "term", *COLUMNS]
AT_MEANS_COLUMNS = ["method", "time", "estimate", "centre", "lower", "upper"]
AVERAGE_COLUMNS = ["method", "factor", "level", "time", "estimate", "observed"]
_PLACE = ["method", "split", "fold", "subject"]
PREDICTION_COLUMNS = [*_PLACE, "time", "response", "prediction", "lower", "upper", "pit", "crps"]
DENSITY_COLUMNS = [*_PLACE, "log_density", "common_log_density"]
CHECK_COLUMNS = ["method", "statistic", "at", "observed", "lower", "median", "upper"]
CONVERGENCE_COLUMNS = [
    *("method", "chains", "draws", "r_hat", "ess_bulk", "ess_tail", "ess_per_second", "unmixed"),
    *("seconds", "compile_seconds", "folds_sampled", "folds_unconverged"),
    *("elpd_loo", "elpd_loo_se", "high_pareto_k"),
]


def _empty(columns: list[str]) -> Callable[[], pd.DataFrame]:
    return lambda: pd.DataFrame(columns=columns)


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """Each table is saved as the CSV file of its name."""

    scores: pd.DataFrame
    differences: pd.DataFrame
    curves: pd.DataFrame
    bands: pd.DataFrame
    terms: pd.DataFrame
    claims: pd.DataFrame
    manifest: Mapping[str, Any]
    fits: Mapping[str, Fit] = field(default_factory=dict)  # by label; not saved
    # Empty in a folder from a release that did not write them.
    covariates: pd.DataFrame = field(default_factory=_empty(COVARIATE_COLUMNS))
    at_means: pd.DataFrame = field(default_factory=_empty(AT_MEANS_COLUMNS))
    predictions: pd.DataFrame = field(default_factory=_empty(PREDICTION_COLUMNS))
    densities: pd.DataFrame = field(default_factory=_empty(DENSITY_COLUMNS))
    checks: pd.DataFrame = field(default_factory=_empty(CHECK_COLUMNS))
    convergence: pd.DataFrame = field(default_factory=_empty(CONVERGENCE_COLUMNS))
    effects: pd.DataFrame = field(default_factory=_empty(EFFECT_COLUMNS))
    averages: pd.DataFrame = field(default_factory=_empty(AVERAGE_COLUMNS))

    @property
    def loss(self) -> str:
        """What methods are ranked by: "mse", or with a family or weights "deviance"."""
        return "deviance" if "cv_deviance" in self.scores else "mse"

    @property
    def references(self) -> list[str]:
        """The labels under which the no-covariate reference ran."""
        return [one["label"] for one in self.manifest["methods"] if one["method"] == REFERENCE]

    @property
    def fitted(self) -> list[str]:
        """The labels of the methods that succeeded, without the reference unless it is alone."""
        labels = list(self.scores.loc[self.scores["status"] == "ok", "method"])
        return [label for label in labels if label not in self.references] or labels

    @property
    def selected(self) -> dict[str, list[str]]:
        """Each method's covariates, those of most influence first."""
        chosen = self.terms[
            self.terms["selected"].astype(bool) & (self.terms["kind"] != "intercept")
        ]
        ranked = chosen.sort_values("influence", ascending=False, kind="stable")
        return {label: list(ranked.loc[ranked["method"] == label, "term"]) for label in self.fitted}

    @property
    def discoveries(self) -> dict[str, list[str]]:
        """For each method that made tests, the covariates found, the strongest evidence first."""
        tested = self.covariates.dropna(subset="p_value")
        return {
            str(label): list(rows.loc[rows["discovered"].astype(bool), "covariate"])
            for label, rows in tested.groupby("method", sort=False)
        }

    @property
    def effect_methods(self) -> list[str]:
        """The labels of the methods that estimate some covariate's effect."""
        rows = self.effects[self.effects["term"] != INTERCEPT].dropna(subset="estimate")
        return list(rows["method"].unique())

    @property
    def overlap(self) -> pd.DataFrame:
        """How many covariates each pair of methods both select."""
        sets = {label: set(terms) for label, terms in self.selected.items()}
        return pd.DataFrame(
            {a: [len(sets[a] & sets[b]) for b in sets] for a in sets}, index=list(sets)
        )

    @property
    def ranking(self) -> pd.DataFrame:
        """The judged methods, best first, with their paired `difference` from it and its `se`."""
        return self._ranked(f"cv_{self.loss}", "")

    @property
    def forecast_ranking(self) -> pd.DataFrame:
        """As `ranking`, by the error on known subjects' last visits; empty unless asked for."""
        if "forecast_mse" not in self.scores:
            return self.ranking.head(0)
        return self._ranked(f"forecast_{self.loss}", "forecast_")

    @property
    def elpd_ranking(self) -> pd.DataFrame:
        """As `ranking`, by elpd under any model of the errors, a borrowed one too."""
        if "elpd" not in self.scores:
            return self.ranking.head(0)
        return self._ranked("elpd", "elpd_", ascending=False)

    @property
    def elpd_own_ranking(self) -> pd.DataFrame:
        """As `ranking`, by elpd, of the methods that have a model of the errors of their own."""
        if "elpd_own" in self.scores:
            return self._ranked("elpd_own", "elpd_", ascending=False)
        if "elpd" not in self.scores:
            return self.ranking.head(0)
        # An earlier release's folder tells only which densities came from a posterior.
        drawn = self.scores[self.scores["density"] == "posterior"]
        scores = drawn.assign(elpd_own=drawn["elpd"], elpd_own_se=drawn["elpd_se"])
        return replace(self, scores=scores).elpd_own_ranking

    @property
    def elpd_common_ranking(self) -> pd.DataFrame:
        """As `ranking`, by the elpd of each method's curves under one common error model."""
        if "elpd_common" not in self.scores:
            return self.ranking.head(0)
        return self._ranked("elpd_common", "elpd_common_", ascending=False)

    @property
    def unconverged(self) -> list[str]:
        """The labels of the methods whose scores rest on some fit that did not converge."""
        if "converged" not in self.scores:
            return []
        return list(self.scores.loc[~self.scores["converged"].fillna(True), "method"])

    def named(self, label: str, *, whole: bool = False) -> str:
        """The label as it must stand beside a score. For the package's own use.

        With `whole`, beside a band or a test, which rests on the fit to all the data alone.
        """
        doubtful = label in self.unconverged
        if whole:
            details = next(one for one in self.manifest["methods"] if one["label"] == label)[
                "details"
            ]
            doubtful = details.get("converged") is False
        return f"{label} (not converged)" if doubtful else label

    def _ranked(self, score: str, prefix: str, ascending: bool = True) -> pd.DataFrame:
        judged = self.scores.dropna(subset=score).sort_values(
            score, ascending=ascending, kind="stable"
        )
        to_best = self.differences[self.differences["versus"].isin(judged["method"].head(1))]
        paired = to_best.set_index("method").reindex(judged["method"])
        names = [name for name in ("difference", "se", "splits_won") if prefix + name in paired]
        columns = {name: paired[prefix + name].to_numpy(dtype=float) for name in names}
        return judged.assign(**columns).reset_index(drop=True)
