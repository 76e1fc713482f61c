"""The plain means of the responses at each level, which stand beside the adjusted ones."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from vcm_bridge.families.distributions import family_named
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results.means.scales import LOG, link_of
from vcm_bridge.results.means.scenarios import Scenarios

_MOST_TIMES, _BINS = 30, 12  # more distinct times than the first are put in bins of equal counts
_FEWEST_VISITS = 5  # behind an observed mean


def observed_means(scenarios: Scenarios) -> pd.DataFrame:
    """`level, time, observed` among the visits with those values, at each time or in bins."""
    panel, bins = scenarios.panel, scenarios.panel.time
    if len(np.unique(bins)) > _MOST_TIMES:
        bins = np.searchsorted(np.quantile(bins, np.arange(1, _BINS) / _BINS), bins).astype(float)
    weights = panel.sizes.get("weights", 1.0)
    size = panel.sizes.get("exposure" if is_rate(panel) else "trials", 1.0)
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
        sums = visits[own].groupby(bins[own]).sum().query(f"count >= {_FEWEST_VISITS}")
        time = panel.show_times((sums["time"] / sums["count"]).to_numpy())
        means = (sums["total"] / sums["size"]).to_numpy()
        frames.append(pd.DataFrame({"level": level, "time": time, "observed": means}))
    return pd.concat(frames, ignore_index=True)


def is_rate(panel: Panel) -> bool:
    """Whether means are per unit of any exposure."""
    return link_of(family_named(panel.family)) is LOG


def mean_in_words(panel: Panel) -> str:
    """What the means are of."""
    name, family = panel.response_name, family_named(panel.family)
    if is_rate(panel) and "exposure" in panel.sizes:
        return f"{name} per unit of {panel.size_names['exposure']}"
    if panel.response_levels:
        name = f"{name} = {panel.response_levels[1]}"
    return f"{'mean' if is_rate(panel) else family.mean_name} of {name}"
