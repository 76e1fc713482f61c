"""Effective posterior draws per second: `joint` against each Bayesian package. They take minutes.

The figure is the bulk effective size of the worst of the active curves, over the CPU time with the
warm-up. A rival's time is that of the package's own call, without compiling or our conversion.
"""

import warnings
from collections.abc import Iterator
from typing import Any, Literal

import vcm_bridge as vcm
from comparisons.benchmarks.measure import Ratio
from vcm_bridge.evaluation.scoring import ise, true_curves

# At their defaults, but for brms: one chain a quarter as long, with the same share of warm-up.
RIVALS: dict[str, dict[str, Any]] = {
    "fosr": {},
    "spikeslabgam": {},
    "vcbart": {},
    "nvcssl": {"estimate": "mean", "standardize": True},
    "brms": {"n_chains": 1, "n_warmup": 250, "n_draws": 250},
}
SEEDS = range(5)  # of our fit, whose median leaves out the one that loads the compiled code


def run() -> Iterator[Ratio]:
    for name in RIVALS:
        yield against(name)


def against(name: str) -> Ratio:
    times: Literal["common", "random"] = "common" if name == "fosr" else "random"  # its need
    design = vcm.Design(
        n_subjects=60, n_times=10, n_invariant=20, n_active=4, curves="smooth", times=times
    )
    panel = design.generate(0)
    with warnings.catch_warnings(action="ignore", category=vcm.VcmWarning):
        theirs = vcm.fit(panel, name, **RIVALS[name])
        ours = sorted((vcm.fit(panel, seed=seed) for seed in SEEDS), key=_cost)[len(SEEDS) // 2]
    facts = "; ".join(
        f"{fit.method}: ESS {_worst(fit).ess_bulk:.0f} in {fit.posterior.drawn.seconds:.3g} s, "
        f"R-hat {_worst(fit).r_hat:.2f}, loss {ise(fit):.3g}"
        for fit in (ours, theirs)
        if fit.posterior
    )
    work = f"An effective draw of `joint`, n = 60, m = 10, p = 20, {times} times"
    return Ratio(work, f"`{name}`", 1000 * _cost(ours), 1000 * _cost(theirs), facts, "ms")


def _worst(fit: vcm.Fit) -> Any:
    active = [term for term in true_curves(fit.panel) if term != fit.terms[0]]
    worst = {"r_hat": "max", "ess_bulk": "min", "ess_per_second": "min"}
    return fit.convergence().loc[active].agg(worst)


def _cost(fit: vcm.Fit) -> float:
    return float(1 / _worst(fit).ess_per_second)
