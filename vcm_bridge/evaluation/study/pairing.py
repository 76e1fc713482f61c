"""A scenario's measures, laid out so that two methods meet on the same replicates and terms."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from vcm_bridge.arrays import Array


@dataclass(frozen=True, eq=False)
class Measured:
    """For each method and measure, (replicates, terms) values; NaN where there is none.

    Only the measures of bands that are pooled over covariates have more than one term.
    """

    values: dict[str, dict[str, Array]]

    @classmethod
    def of(cls, replicates: pd.DataFrame, bands: pd.DataFrame, measures: list[str]) -> "Measured":
        """From one scenario's rows of the two tables."""
        replicates = replicates.assign(failed=replicates.status.map({"ok": 0.0, "failed": 1.0}))
        count, terms = replicates.replicate.max(), pd.Index(bands.term.unique())
        values: dict[str, dict[str, Array]] = {}
        for method in replicates.method.unique():
            own = values.setdefault(method, {})
            rows, by_term = (table[table.method == method] for table in (replicates, bands))
            for name in (name for name in measures if name in replicates):
                pooled = len(terms) > 0 and name in bands
                table, places = (by_term, terms.get_indexer(by_term.term)) if pooled else (rows, 0)
                own[name] = np.full((count, len(terms) if pooled else 1), np.nan)
                own[name][table.replicate.to_numpy(dtype=int) - 1, places] = table[name]
        return cls(values)

    def paired(self, method: str, against: str, measure: str) -> tuple[Array, Array]:
        """Both methods' values in the replicates that both have, over the terms that both have."""
        pair = np.array([self.values[one][measure] for one in (method, against)])
        shared = ~np.isnan(pair).any(axis=0)
        counts = shared.sum(axis=1)
        ours, theirs = np.where(shared, pair, 0).sum(axis=2)[:, counts > 0] / counts[counts > 0]
        return ours, theirs

    def alone(self, method: str, measure: str) -> Array:
        """The method's values in the replicates in which the measure exists."""
        return self.paired(method, method, measure)[0]

    def leaders(self, methods: list[str], measure: str, highest: bool) -> list[str]:
        """The methods whose worst paired comparison is the best: with no gaps, the best mean."""
        rivals = [one for one in methods if len(self.alone(one, measure))]

        def deficit(method: str) -> float:
            pairs = (self.paired(method, other, measure) for other in rivals)
            return max((b - a if highest else a - b).mean() for a, b in pairs if len(a))

        deficits = {method: deficit(method) for method in rivals} if len(rivals) > 1 else {}
        return [one for one, value in deficits.items() if value <= min(deficits.values()) + 1e-12]
