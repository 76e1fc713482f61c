"""What a calibration's ranks say of the sampler, in a word and in sentences."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from vcm_bridge.errors import listing
from vcm_bridge.evaluation.calibration.ranks import Ranked, kept_draws
from vcm_bridge.evaluation.calibration.uniformity import FALSE_ALARM, POWER, detectable, uniformity

Verdict = Literal["passed", "wrong", "run longer", "too few replicates", "incomplete"]

# A fit counts as evidence if every quantity has this effective size. Among many quantities the
# least of a few independent draws falls below it by chance, so a share of the draws will also do.
_LEAST_ESS, _LEAST_SHARE = 10, 0.2
# A run that would miss a bias of one standard deviation, or half the spread, proves nothing.
_LARGEST_BIAS, _LARGEST_NARROWING = 1.0, 0.5
_OPENINGS: dict[Verdict, str] = {
    "passed": "passed",
    "wrong": "FAILED, the sampler is wrong",
    "run longer": "is undecided, run the chains longer",
    "too few replicates": "is undecided, there are too few replicates to say",
    "incomplete": "is incomplete",
}


@dataclass(frozen=True, eq=False)
class Evidence:
    ranked: Ranked
    n_ranked: int
    not_converged: pd.Series  # by replicate, 1 or 0
    messages: pd.Series  # by replicate
    left_out: tuple[str, ...]  # terms whose curves were not ranked

    @cached_property
    def summary(self) -> pd.DataFrame:
        table = uniformity(self.ranked.ranks, self.n_ranked)
        table["ess"] = self.ranked.sizes.median()
        kept = kept_draws(table["ess"].to_numpy(), self.ranked.n_draws.median(), self.n_ranked)
        table[["detectable_bias", "detectable_narrowing"]] = [
            detectable(int(count), int(draws), self.n_ranked, len(table))
            for count, draws in zip(table["replicates"], kept, strict=True)
        ]
        return table

    @property
    def failed(self) -> pd.Series:
        """By quantity, whether its ranks are not uniform."""
        return self.summary["p_adjusted"] < FALSE_ALARM

    @cached_property
    def verdict(self) -> Verdict:
        """Only fits whose chains mixed can show that a sampler is wrong.

        Choosing them leaves the ranks uniform, since the choice does not look at the truth.
        """
        if self.failed.any():
            among_mixed = uniformity(self.ranked.ranks[self._mixed], self.n_ranked)
            return "wrong" if (among_mixed["p_adjusted"] < FALSE_ALARM).any() else "run longer"
        if self._mixed.sum() < self._present.sum() / 2:
            return "run longer"
        if not self._present.all():
            return "incomplete"
        if _is_enough(*self._detectable):
            return "passed"
        count, n_tests = int(self._present.sum()), len(self.summary)
        with_more_draws = detectable(count, self.n_ranked, self.n_ranked, n_tests)
        return "run longer" if _is_enough(*with_more_draws) else "too few replicates"

    def sentences(self) -> Iterator[str]:
        """The verdict, its grounds, its power, and what it does not cover."""
        yield (
            f"Calibration {_OPENINGS[self.verdict]}: {len(self.ranked.ranks):,} replicates, "
            f"{len(self.summary)} quantities, least adjusted p-value "
            f"{self.summary['p_adjusted'].min():.2g}."
        )
        if self.failed.any():
            yield from self._faults()
        yield from self._chains()
        if missing := int((~self._present).sum()):
            cause = self.messages[~self._present].iloc[0]
            yield f"{missing:,} replicates gave no ranks: see `study.replicates`. {cause}"
        yield self._power()
        if self.ranked.unchecked:
            yield f"Not checked, for want of a true value: {listing(self.ranked.unchecked, 20)}."
        if self.ranked.undrawn:
            yield f"The generator gives {listing(self.ranked.undrawn)}, but the sampler no draws."
        if self.left_out:
            yield f"The curves of {listing(self.left_out)} were not ranked: name them in `terms`."

    @property
    def _present(self) -> pd.Series:
        return self.ranked.n_draws.notna()

    @property
    def _mixed(self) -> pd.Series:
        needed = np.minimum(_LEAST_ESS, _LEAST_SHARE * self.ranked.n_draws)
        return self.ranked.sizes.min(axis=1) >= needed

    @property
    def _detectable(self) -> tuple[float, float]:
        return self.summary["detectable_bias"].max(), self.summary["detectable_narrowing"].max()

    def _faults(self) -> Iterator[str]:
        rows = self.summary[self.failed].sort_values("p_value", kind="stable")
        by_fault: dict[str, list[str]] = {}
        for name, bias, narrowness in zip(rows.index, rows.bias, rows.narrowness, strict=True):
            if abs(bias) > abs(narrowness) / 2:  # a large bias also piles the ranks at one end
                fault = "too high" if bias > 0 else "too low"
            else:
                fault = "too narrow" if narrowness > 0 else "too wide"
            by_fault.setdefault(fault, []).append(name)
        faults = "; ".join(f"{fault} for {listing(names, 5)}" for fault, names in by_fault.items())
        yield f"Ranks are not uniform. The draws look {faults}."
        if self.verdict == "run longer":
            yield "Chains that have not mixed can do that to a correct sampler."

    def _chains(self) -> Iterator[str]:
        count, unconverged = int(self._present.sum()), int(self.not_converged[self._present].sum())
        if unconverged or self.verdict == "run longer":
            sizes = self.summary["ess"]
            yield (
                f"{unconverged:,} of {count:,} fits had not converged. The draws were thinned by "
                f"their effective sample size, whose median is least for {sizes.idxmin()!r}: "
                f"{sizes.min():.0f} of {self.ranked.n_draws.median():.0f} draws."
            )

    def _power(self) -> str:
        bias, narrowing = self._detectable
        if not np.isfinite(bias + narrowing):
            return "So small a run could miss an error of any size."
        return (
            f"In any one quantity, this run had an {POWER:.0%} chance to find a bias of {bias:.2g} "
            f"posterior standard deviations, or a spread that is {narrowing:.0%} too small."
        )


def _is_enough(bias: float, narrowing: float) -> bool:
    return bias <= _LARGEST_BIAS and narrowing <= _LARGEST_NARROWING
