"""What a study will run, and the seeds that it will use."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from vcm_bridge.evaluation.entrants import Entrant
from vcm_bridge.evaluation.study.generators import Generator


@dataclass(frozen=True)
class Measures:
    """What is measured beyond loss, selections and time."""

    bands: tuple[str, ...] = ()  # terms whose bands are scored
    tests: tuple[str, ...] = ()  # terms whose curve is tested for being zero
    details: tuple[str, ...] = ()  # numbers to keep from `Fit.details`
    level: float = 0.95
    all_bands: bool = False  # whether bands are also scored over the covariates together
    fdr: float | None = None  # the rate at which discoveries are scored
    loss: str = "raw"  # "standardised" adds the loss that is free of the covariates' units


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

    @property
    def scenarios(self) -> list[tuple[Block, Scenario]]:
        return [(block, scenario) for block in self.blocks for scenario in block.scenarios]

    @property
    def options(self) -> list[str]:
        """Every design option that the spec sets."""
        return list(dict.fromkeys(key for _, one in self.scenarios for key in one.options))
