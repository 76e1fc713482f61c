"""Which sets of columns a sweep visits, and how often."""

import numpy as np

from vcm_bridge.arrays import Array, BoolArray, IntArray
from vcm_bridge.estimators.joint import settings
from vcm_bridge.estimators.joint.sweeps import Blocks
from vcm_bridge.model.columns import descending
from vcm_bridge.terms.term import Term

MOST_PARTNERS = 3  # of a covariate


def blocks_of(
    bounds: IntArray, size: int, pairs: IntArray | None = None, rates: Array | None = None
) -> Blocks:
    """For units whose columns have these bounds and `size` functions, and (·, 2) pairs of them."""
    units = np.arange(len(bounds) - 1)
    pairs = np.empty((0, 2), np.intp) if pairs is None else pairs
    rates = np.ones(len(units)) if rates is None else rates
    widths = np.r_[np.diff(bounds), np.full(len(pairs), 2)]
    return Blocks(
        np.r_[np.arange(bounds[-1]), bounds[pairs].ravel()],
        np.r_[0, np.cumsum(widths)],
        np.concatenate([np.column_stack([units, units]), pairs]),
        np.r_[rates, np.full(len(pairs), np.clip(settings.PAIRS / max(len(pairs), 1), 0.3, 1))],
        np.r_[0, np.cumsum((size * widths) ** 2)],
        int(np.clip(settings.CLASS_STEPS / rates.sum(), 1, 6)),
    )


def adapted_blocks(term: Term, largest: IntArray, first_slab: int, *, final: bool) -> Blocks:
    """After a stage of the pilot run, in which the units reached these (U,) sizes."""
    many = len(largest) > settings.MANY_UNITS
    idle = (largest == 0) & (final and many)
    pairs = _correlated_pairs(term, (largest >= first_slab) | (not many))
    return blocks_of(term.bounds, term.time.size, pairs, np.where(idle, settings.IDLE_RATE, 1.0))


def _correlated_pairs(term: Term, wanted: BoolArray) -> IntArray:
    """(·, 2) each wanted unit of one column, with the few that correlate most closely with it."""
    values, firsts, single = term.fitted_columns, term.bounds[:-1], np.diff(term.bounds) == 1
    units, found = np.flatnonzero(wanted & single), set()
    lengths = np.sqrt(np.vecdot(values, values))[firsts]
    products = np.abs(values[firsts[units]] @ values.T)[:, firsts] * single / lengths
    for unit, own in zip(units, products, strict=True):
        own[unit] = 0
        for other in descending(own)[:MOST_PARTNERS]:
            if np.float32(own[other] / lengths[unit]) > settings.PARTNER_CORRELATION:
                found.add((min(unit, other), max(unit, other)))
    return np.array(sorted(found), np.intp).reshape(-1, 2)
