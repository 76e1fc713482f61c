"""One chain from start to finish: warm up, choose the basis, and average."""

from dataclasses import dataclass

import numpy as np

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.estimators.joint.chain import PILOT_SIZE, Chain

OPEN_ROUNDS, MOST_ROUNDS = 3, 30
WARM_SWEEPS, KEPT_SWEEPS = 6, 15
STILL_FALLING = 0.95  # of the residual's size two rounds before


@dataclass(frozen=True, eq=False)
class Run:
    """A finished chain, and its averages over the kept rounds."""

    chain: Chain
    inclusion: Array  # (P,)
    evidence: Array  # (P,)
    coefficients: Array  # (P, K)
    draws: list[tuple[IntArray, Array]]
    settled: bool


def run_chain(chain: Chain, n_rounds: int) -> Run:
    if not len(chain.covariates):
        for _ in range(n_rounds):
            chain.update_noise()
        return Run(chain, np.empty(0), np.empty(0), np.empty((0, chain.basis.size)), [], True)
    settled = _warm_up(chain)
    rounds = [chain.advance(KEPT_SWEEPS) for _ in range(n_rounds)]
    return Run(
        chain,
        np.mean([kept.inclusion for kept in rounds], axis=0),
        np.mean([kept.evidence for kept in rounds], axis=0),
        np.mean([kept.coefficients for kept in rounds], axis=0),
        [draw for kept in rounds for draw in kept.draws],
        settled,
    )


def _warm_up(chain: Chain) -> bool:
    """Whether the residual stopped falling.

    While the signal is unexplained it counts as noise and hides itself, so entry starts easy.
    """
    rows = chain.covariates.columns.shape[1]
    for _ in range(OPEN_ROUNDS):
        chain.advance(WARM_SWEEPS, prior_count=1 + min(len(chain.covariates), rows, 200) / 10)
    _settle(chain)
    chain.choose_basis()
    if chain.basis.size > PILOT_SIZE + 6:
        _settle(chain)
        chain.choose_basis()
    return _settle(chain)


def _settle(chain: Chain) -> bool:
    sizes: list[Array] = []
    for _ in range(MOST_ROUNDS):
        chain.advance(WARM_SWEEPS)
        sizes.append(np.array([np.mean(chain.residual**2), chain.noise.weights.variance]))
        if len(sizes) > 2 and (sizes[-1] > STILL_FALLING * sizes[-3]).all():
            return True
    return False
