"""The scales on which means get their intervals, and are compared."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import expit, logit

from vcm_bridge.arrays import Array
from vcm_bridge.errors import OptionError
from vcm_bridge.families.distributions import Family

ScaleName = Literal["difference", "ratio", "odds ratio"]


class Scale(NamedTuple):
    """Means are compared by the difference of their `forward` values."""

    forward: Callable[[Array], Array]
    backward: Callable[[Array], Array]
    slope: Callable[[Array], Array]  # of `backward`, as a function of the mean


IDENTITY = Scale(np.asarray, np.asarray, np.ones_like)
LOG = Scale(np.log, np.exp, np.asarray)
LOGIT = Scale(logit, expit, lambda mean: mean * (1 - mean))


def link_of(family: Family) -> Scale:
    """That on which the family's mean is unbounded."""
    return {"probability": LOGIT, "rate": LOG}.get(family.mean_name, IDENTITY)


def comparing(name: ScaleName, family: Family) -> tuple[Scale, Scale]:
    """The scale on which means are subtracted, and that from which the result is brought back."""
    if name == "odds ratio" and link_of(family) is not LOGIT:
        raise OptionError("Only a binomial response has odds. Use the scale 'ratio' instead.")
    both = {"difference": (IDENTITY, IDENTITY), "ratio": (LOG, LOG), "odds ratio": (LOGIT, LOG)}
    return both[name]
