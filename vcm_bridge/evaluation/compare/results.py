"""What a comparison found: tables and a manifest, all of which can be stored."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from vcm_bridge.methods.registry import REFERENCE
from vcm_bridge.results.fit import Fit

COVARIATE_COLUMNS = ["method", "covariate", "p_value", "q_value", "discovered", "note"]
AT_MEANS_COLUMNS = ["method", "time", "estimate", "centre", "lower", "upper"]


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
    covariates: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=COVARIATE_COLUMNS)
    )
    at_means: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=AT_MEANS_COLUMNS))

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
    def overlap(self) -> pd.DataFrame:
        """How many covariates each pair of methods both select."""
        sets = {label: set(terms) for label, terms in self.selected.items()}
        return pd.DataFrame(
            {a: [len(sets[a] & sets[b]) for b in sets] for a in sets}, index=list(sets)
        )

    @property
    def ranking(self) -> pd.DataFrame:
        """The judged methods, best first, with their paired `difference` from it and its `se`."""
        return self._ranked("cv_mse", "")

    @property
    def forecast_ranking(self) -> pd.DataFrame:
        """As `ranking`, by the error on known subjects' last visits; empty unless asked for."""
        if "forecast_mse" not in self.scores:
            return self.ranking.head(0)
        return self._ranked("forecast_mse", "forecast_")

    def _ranked(self, score: str, prefix: str) -> pd.DataFrame:
        judged = self.scores.dropna(subset=score).sort_values(score, kind="stable")
        to_best = self.differences[self.differences["versus"].isin(judged["method"].head(1))]
        paired = to_best.set_index("method").reindex(judged["method"])
        names = [name for name in ("difference", "se", "splits_won") if prefix + name in paired]
        columns = {name: paired[prefix + name].to_numpy(dtype=float) for name in names}
        return judged.assign(**columns).reset_index(drop=True)
