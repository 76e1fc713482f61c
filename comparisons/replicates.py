"""What the scripted simulations share: running a design's replicates, and printing their means."""

import warnings
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

import vcm_bridge as vcm

Outcomes = dict[str, float]
Replicate = Callable[[int], Outcomes]  # from a seed
Experiment = Mapping[str, Replicate]  # by the name of the design


def covers(band: pd.DataFrame, curve: ArrayLike) -> bool:
    curve = np.asarray(curve)
    return bool(np.all((band["lower"] <= curve) & (curve <= band["upper"])))


def replicated(replicate: Replicate, count: int) -> pd.DataFrame:
    """A row for each seed. One whose fit refuses to judge a term counts under "refused"."""
    rows = []
    with warnings.catch_warnings(action="ignore", category=vcm.VcmWarning):
        for seed in range(count):
            try:
                rows.append({"seed": seed, **replicate(seed), "refused": 0})
            except vcm.InferenceError:
                rows.append({"seed": seed, "refused": 1})
    return pd.DataFrame(rows).astype(float)


def print_means(experiment: Experiment, count: str, designs: Sequence[str]) -> None:
    """Each outcome's mean and Monte Carlo standard error, for these designs or for all."""
    if unknown := set(designs) - set(experiment):
        raise SystemExit(f"No design {', '.join(unknown)}. Choose from: {'; '.join(experiment)}.")
    for name in designs or experiment:
        table = replicated(experiment[name], int(count)).drop(columns="seed").agg(["mean", "sem"])
        print(f"\n{name}\n{table.T.round(3).to_string()}", flush=True)
