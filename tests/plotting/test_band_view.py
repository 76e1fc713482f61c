import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from vcm_bridge.plotting.curves import Pen, draw_band, draw_curve

TIME = np.linspace(0, 1, 101)


@pytest.mark.parametrize("half", [1 + 30 * (TIME > 0.95), TIME, 1 + 0 * TIME])
def test_only_a_flare_of_the_band_runs_off_the_panel(half):
    axis, curve = Figure().add_subplot(), 0 * TIME
    band = pd.DataFrame({"time": TIME, "estimate": curve, "lower": -half, "upper": half})
    draw_curve(axis, TIME, curve, Pen.number(0))
    draw_band(axis, band, curve, Pen.number(0), "band")
    assert axis.get_ylim() == pytest.approx((-1.1, 1.1))
