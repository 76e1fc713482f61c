"""The prior of a term's curves as the compiled sweeps read it, and its proposals of a class.

A unit's class is a size and a shape. Size 0 is the curve that is zero. The shares of the classes
are Dirichlet and integrated out, so a class is likelier the more of the other units have it.
"""

from typing import NamedTuple

from numpy.random import Generator

from vcm_bridge.arrays import Array
from vcm_bridge.solvers.compiled import inlined


class Classes(NamedTuple):
    """S sizes, of which those from `first_slab` on count as included, times H shapes."""

    precisions: Array  # (S, H, K, K) of a curve's coefficients
    log_dets: Array  # (S, H) of those matrices
    first_slab: int
    tiers: Array  # (2,) the prior counts of the sizes below `first_slab`, and of the rest
    sizes: Array  # (S,) the prior counts of the sizes, within their tier
    shapes: float  # the prior count of each shape
    alike: Array  # (H,) 1 for the shapes that are like the random curves,
    most_alike: float  # which at most so many units have
    screen: Array  # (K, K): half the squared length of this times the scores, less `offset`,
    offset: float  # is roughly a log Bayes factor for a curve


class Counts(NamedTuple):
    """How many units have each size, and how many curves each shape."""

    sizes: Array  # (S,)
    shapes: Array  # (H,)


@inlined
def count(counts: Counts, size: int, shape: int, change: int) -> None:
    """Add a unit of that class to the counts, or take it away."""
    counts.sizes[size] += change
    counts.shapes[shape] += change * (size > 0)


@inlined
def size_probability(classes: Classes, counts: Counts, size: int) -> float:
    """That one more unit has this size."""
    slab, own, before, every = size >= classes.first_slab, 0.0, 0.0, 0.0
    for other in range(len(classes.sizes)):
        every += counts.sizes[other]
        if (other >= classes.first_slab) == slab:
            own += counts.sizes[other]
            before += classes.sizes[other]
    tier = (own + classes.tiers[int(slab)]) / (every + classes.tiers[0] + classes.tiers[1])
    return tier * (counts.sizes[size] + classes.sizes[size]) / (own + before)


@inlined
def has_room(classes: Classes, counts: Counts, shape: int) -> bool:
    """Whether one more unit may have this shape."""
    taken = 1.0
    for h in range(len(counts.shapes)):
        taken += counts.shapes[h] * classes.alike[h]
    return classes.alike[shape] == 0 or taken <= classes.most_alike


@inlined
def propose_switch(
    classes: Classes, counts: Counts, size: int, shape: int, chance: float, rng: Generator
) -> tuple[int, int, float]:
    """Zero for a unit with curves, and a class from the prior for one without.

    The latter comes here with probability `chance`. The third number is the ratio of priors and
    proposals, which times the Bayes factor is the probability of accepting.
    """
    count(counts, size, shape, -1)
    zero = size_probability(classes, counts, 0)
    new, ratio = (0, shape), chance * zero / (1 - zero)
    if size == 0:
        left, which = rng.random() * (1 - zero), 0
        while which < len(classes.sizes) - 1 and left >= 0:
            which += 1
            left -= size_probability(classes, counts, which)
        left, other = 0.0, -1
        for h in range(len(counts.shapes)):
            left += counts.shapes[h] + classes.shapes
        left *= rng.random()
        while other < len(counts.shapes) - 1 and left >= 0:
            other += 1
            left -= counts.shapes[other] + classes.shapes
        new, ratio = (which, other), has_room(classes, counts, other) / ratio
    count(counts, size, shape, 1)
    return new[0], new[1], ratio


@inlined
def propose_neighbour(
    classes: Classes, counts: Counts, size: int, shape: int, rng: Generator
) -> tuple[int, int, float]:
    """The same or the next size, mostly with a shape at random; and the ratio of the priors."""
    which, other = size + int(3 * rng.random()) - 1, shape
    if which == size or rng.random() < 0.5:
        other = int(len(counts.shapes) * rng.random())
    if not 0 < which < len(classes.sizes):
        return size, shape, 0.0
    count(counts, size, shape, -1)
    ratio = size_probability(classes, counts, which) / size_probability(classes, counts, size)
    ratio *= (counts.shapes[other] + classes.shapes) / (counts.shapes[shape] + classes.shapes)
    ratio *= has_room(classes, counts, other)
    count(counts, size, shape, 1)
    return which, other, ratio


@inlined
def rough_log_factor(classes: Classes, scores: Array) -> float:
    """For curves of d columns, from their (d·K,) scores. It only guides proposals."""
    size, total = len(classes.screen), 0.0
    for c in range(len(scores) // size):
        own = scores[c * size : (c + 1) * size]
        total -= classes.offset
        for r in range(size):
            along = 0.0
            for k in range(size):
                along += classes.screen[r, k] * own[k]
            total += along * along / 2
    return total
