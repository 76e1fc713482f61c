"""The plain means of the responses at each level, which stand beside the adjusted ones."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from vcm_bridge.families.distributions import Family, family_named
from vcm_bridge.families.observations import Observations
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results.means.scales import LOG, link_of
from vcm_bridge.results.means.scenarios import Scenarios

_MOST_TIMES, _BINS = 30, 12  # more distinct times than the first are put in bins of equal counts
_FEWEST_VISITS = 5  # behind an observed mean


def observed_means(scenarios: Scenarios) -> pd.DataFrame:
    """`level, time, observed` among the visits with those values, at each time or in bins."""
    panel, bins = scenarios.panel, scenarios.panel.time
    if binned := len(np.unique(bins)) > _MOST_TIMES:
        bins = np.searchsorted(np.quantile(bins, np.arange(1, _BINS) / _BINS), bins).astype(float)
    observations = Observations.of(panel)
    weights, size = observations.weights, observations.divisors
    columns: Mapping[Hashable, object] = {
        "time": panel.time,
        "total": weights * panel.response,
        "size": weights * size,
        "count": 1,
    }
    visits, frames = pd.DataFrame(columns), []
    held = np.all([one.values == value for one, value in scenarios.held], axis=0)
    for level, value in scenarios.settings.items():
        own = held & (scenarios.covariate.values == value)
        sums = visits[own].groupby(bins[own]).sum()
        # Tied times can leave a sliver between two bins, whose mean would be mostly noise.
        sums = sums[sums["count"] >= max(_FEWEST_VISITS, binned * own.sum() / _BINS / 3)]
        time = panel.show_times((sums["time"] / sums["count"]).to_numpy())
        means = (sums["total"] / sums["size"]).to_numpy()
        frames.append(pd.DataFrame({"level": level, "time": time, "observed": means}))
    return pd.concat(frames, ignore_index=True)


def mean_in_words(panel: Panel) -> str:
    """What the means are of."""
    name = panel.response_name + "".join(f" = {one}" for one in panel.response_levels[1:])
    return quantity_in_words(family_named(panel.family), name, panel.size_names.get("exposure"))


def quantity_in_words(family: Family, response: str, exposure: str | None) -> str:
    """The same, from names."""
    if link_of(family) is not LOG:
        return f"{family.mean_name} of {response}"
    return f"{response} per unit of {exposure}" if exposure else f"mean of {response}"
