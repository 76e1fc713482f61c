"""The figure of the data themselves."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from vcm_bridge.families.distributions import family_named
from vcm_bridge.plotting.curves import Pen, draw_curve, label_axis
from vcm_bridge.plotting.figure_text import legible

_PEN = Pen("#4a515a")


def profile_figure(data: Mapping[str, Any]) -> Figure:
    """The response's quartiles and the number of visits over time, from a manifest's `data`."""
    profile = data["profile"]
    time = pd.to_datetime(profile["time"], unit="D") if data["dated"] else np.array(profile["time"])
    lower, median, upper = np.array(profile["quartiles"]).T
    figure = Figure(figsize=(9, 2.4), layout="constrained")
    response, visits = figure.subplots(1, 2)
    if "average" in profile:  # the quartiles of a binary response say next to nothing
        draw_curve(response, time, profile["average"], _PEN)
        label_axis(response, f"observed {family_named(data['family']).mean_name}", data["time"])
    else:
        response.fill_between(time, lower, upper, color=_PEN.colour, alpha=0.15, lw=0)
        draw_curve(response, time, median, _PEN)
        label_axis(response, "median and quartiles", data["time"])
    response.set_ylabel(legible(data["response"], longest=28))
    visits.vlines(time, 0, profile["visits"], "#8b939d", lw=min(8, 170 / len(time)))
    label_axis(visits, "visits", data["time"])
    visits.margins(x=0.03)
    visits.set_ylim(bottom=0)
    return figure
