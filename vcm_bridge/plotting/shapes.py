"""Drawing a term's effect against its covariate."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from vcm_bridge.arrays import Array
from vcm_bridge.plotting.curves import Legend, Pen, draw_band, draw_curve, label_axis

_MOST_TICKS = 500  # of the rug


def draw_shape(axis: Axes, shape: pd.DataFrame, observed: Array, name: str) -> Legend:
    """The table of `Fit.shape`, with any band, and a rug of the values that were observed."""
    pen = Pen.number(0)
    legend: Legend = {"estimate": draw_curve(axis, shape["value"], shape["estimate"], pen)}
    if shape["lower"].notna().all():
        band = shape.rename(columns={"value": "time"})
        legend |= draw_band(axis, band, shape["estimate"], pen, shape.attrs["label"])
    ticks = np.unique(np.quantile(observed, np.linspace(0, 1, _MOST_TICKS), method="nearest"))
    axis.vlines(ticks, 0, 0.035, color="#5b6470", lw=0.6, transform=axis.get_xaxis_transform())
    label_axis(axis, shape.attrs["term"], name)
    return legend
