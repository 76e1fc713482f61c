"""What a study will run, and the seeds that it will use."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from vcm_bridge.evaluation.band_scoring import OF_DISCOVERIES, POOLED
from vcm_bridge.evaluation.entrants import Entrant
from vcm_bridge.evaluation.scoring import ScoredTimes
from vcm_bridge.evaluation.study.generators import Generator

# Each choice of `loss`, and its column. "raw" is always measured.
LOSSES = {"raw": "ise", "covariates": "covariate_ise", "standardised": "scaled_ise"}
ELPDS = ("elpd_own", "elpd_common")
OF_PREDICTION = ("test_mse", "elpd", *ELPDS)  # "elpd" mixes own and borrowed models of the errors
OF_SELECTION = ("sensitivity", "specificity", "f1", "mcc")


@dataclass(frozen=True)
class Measures:
    """What is measured beyond loss, selections and time."""

    bands: tuple[str, ...] = ()  # terms whose bands are scored
    tests: tuple[str, ...] = ()  # terms whose curve is tested for being zero
    details: tuple[str, ...] = ()  # numbers to keep from `Fit.details`
    level: float = 0.95
    all_bands: bool = False  # whether bands are also scored over the covariates together
    fdr: float | None = None  # the rate at which discoveries are scored
    loss: str = "raw"  # the one of `LOSSES` that leads the report
    scored_times: ScoredTimes = "observed"
    fresh_subjects: bool = True  # whether predictions of new subjects are scored
    own: tuple[str, ...] = ()  # the columns of the user's measures
    lowest_best: tuple[str, ...] = ()  # the user's measures in which a method can lead
    highest_best: tuple[str, ...] = ()


def measure_names(measures: Measures) -> list[str]:
    """The measures that a replicate may have, in the order of the results' columns."""
    of_bands = ("coverage", "pointwise_coverage", "length", "width", "interval_score", "no_band")
    return [
        *dict.fromkeys(["ise", LOSSES[measures.loss]]),
        *(POOLED if measures.all_bands else []),
        *(OF_DISCOVERIES if measures.fdr else []),
        *(f"{name}:{term}" for term in measures.bands for name in of_bands),
        *(f"{name}:{term}" for term in measures.tests for name in ("rejected", "no_test")),
        *("true_selected", "false_selected", *OF_SELECTION, *OF_PREDICTION, "plug_in"),
        *(f"detail:{name}" for name in measures.details),
        *measures.own,
        *("not_converged", "seconds"),
    ]


@dataclass(frozen=True)
class Slope:
    """A request for the slope of log(mean of a measure) against log(design option)."""

    measure: str
    option: str
    theory: float | None


@dataclass(frozen=True)
class Scenario:
    """One point of a design's grid."""

    label: str
    generator: Generator
    options: Mapping[str, Any]  # as the spec gives them
    trial_curves: pd.DataFrame | None = field(default=None, compare=False)  # see `Generator.trial`

    def seed(self, study_seed: int, replicate: int) -> int:
        """The seed of the data and of every fit: 31 bits, which R takes too."""
        text = json.dumps([study_seed, self.generator.essence(self.options), replicate])
        return int.from_bytes(hashlib.sha256(text.encode()).digest()[:4]) >> 1


@dataclass(frozen=True)
class Block:
    """A grid of scenarios that share their methods, measures and number of replicates."""

    name: str
    axes: tuple[str, ...]  # the options that vary
    scenarios: tuple[Scenario, ...]
    entrants: tuple[Entrant, ...]
    pairs: tuple[tuple[str, str], ...]  # labels of a method and of its reference
    replicates: int
    measures: Measures
    slopes: tuple[Slope, ...]
    fewer_replicates: Mapping[str, int] = field(default_factory=dict)  # by a slow method's label
    functions: Mapping[str, Callable[..., Any]] = field(default_factory=dict)  # the user's measures

    def count(self, label: str) -> int:
        """How many replicates the method runs on: the first ones."""
        return min(self.fewer_replicates.get(label, self.replicates), self.replicates)


@dataclass(frozen=True, eq=False)
class Plan:
    """A checked spec."""

    title: str
    aim: str
    seed: int
    entrants: tuple[Entrant, ...]
    oracles: frozenset[str]  # labels of the methods that see only the active covariates
    blocks: tuple[Block, ...]
    printed: pd.DataFrame | None  # published values to set beside ours
    notes: tuple[str, ...] = ()  # paragraphs for the top of the report
    kept_mb: float = 0.0  # the most that one kept fit takes on disk
    # For the label of a run's further estimate, that of the method and the estimate's name.
    alternatives: Mapping[str, tuple[str, str]] = field(default_factory=dict)

    @property
    def scenarios(self) -> list[tuple[Block, Scenario]]:
        return [(block, scenario) for block in self.blocks for scenario in block.scenarios]

    @property
    def options(self) -> list[str]:
        """Every design option that the spec sets."""
        return list(dict.fromkeys(key for _, one in self.scenarios for key in one.options))
