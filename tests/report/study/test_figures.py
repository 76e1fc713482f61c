"""No series of a study's figures hides another."""

import numpy as np

import vcm_bridge as vcm
from tests.evaluation.study.support import LeastSquares, small_spec
from vcm_bridge.report.study.figures import block_figures


def figures(methods):
    study = vcm.study(small_spec(methods=methods))
    return study, {name: figure for name, figure, _ in block_figures(study, study.plan.blocks[0])}


def points(axis):
    return [line for line in axis.lines if line.get_marker() not in ("None", "")]


def test_equal_methods_are_drawn_apart_with_markers_of_their_own():
    _, drawn = figures({name: LeastSquares() for name in "abc"})
    lines = points(drawn["loss-by-n-subjects"].axes[0])
    places = np.array([line.get_xdata() for line in lines])
    assert len({line.get_marker() for line in lines}) == 3
    assert (np.diff(np.log(places), axis=0) > 0.01).all()
    np.testing.assert_allclose(places[1], [20, 40])


def test_a_sweep_has_a_panel_per_measure_and_a_line_per_scenario():
    study, drawn = figures({"ls": (LeastSquares, {"n_basis": [5, 1, 3]})})
    panels = {axis.get_title(): axis for axis in drawn["sweep-ls-n-basis"].axes}
    assert {"Loss", "Sensitivity", "Seconds"} < set(panels)
    losses = study.summary.query("measure == 'ise'").pivot(index="n_subjects", columns="n_basis")
    np.testing.assert_allclose([one.get_ydata() for one in points(panels["Loss"])], losses["mean"])
