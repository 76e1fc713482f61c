import io
import warnings

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import vcm_bridge as vcm
from tests.evaluation.rivals import Lines, panel_of, visits
from vcm_bridge.plotting.figure_text import legible


@pytest.fixture(scope="module")
def fit():
    yield vcm.fit(panel_of(visits()), "projection")
    pyplot.close("all")


def test_the_users_axes_get_the_curve_and_its_named_band(fit):
    axis = Figure().add_subplot()
    assert fit.plot("a", level=0.9, ax=axis) is axis.figure
    np.testing.assert_allclose(axis.lines[0].get_ydata(), fit.band("a")["estimate"])
    heights = axis.collections[0].get_paths()[0].vertices[:, 1]
    assert heights.max() == pytest.approx(fit.band("a", level=0.9)["upper"].max())
    labels = [text.get_text() for text in axis.get_legend().get_texts()]
    assert labels == ["unshrunken estimate", "90% simultaneous confidence band"]
    assert axis.get_ylabel() == f"effect on {fit.panel.response_name}"
    bare = fit.plot("a", level=None, ax=Figure().add_subplot()).axes[0]
    np.testing.assert_allclose(bare.lines[0].get_ydata(), fit.band("a")["estimate"])
    assert not bare.collections


def test_few_terms_are_all_drawn_and_many_go_by_influence_whatever_their_units(fit):
    frame = visits().assign(a=lambda frame: frame["a"] * 1e6)
    lines = vcm.fit(panel_of(frame), Lines(2))
    assert [axis.get_title() for axis in lines.plot().axes] == list(lines.terms)
    figure = lines.plot(ax=Figure().subplots(1, 3))
    assert [axis.get_title() for axis in figure.axes] == ["(Intercept)", "a", "b"]


def test_wrong_terms_and_too_few_axes_are_refused(fit):
    with pytest.raises(vcm.VcmError, match="Unknown term"):
        fit.plot(["d"])
    with pytest.raises(vcm.OptionError, match="each of the 2 terms"):
        fit.plot(["a", "b"], ax=Figure().add_subplot())


def test_any_name_is_drawn_as_text(fit):
    names = [r"$\nonsense{$", "名前 वज़न рост"]
    figure = vcm.fit(panel_of(visits(names)), Lines(2)).plot(names)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)  # Matplotlib warns of each missing glyph
        figure.savefig(io.BytesIO(), format="png", dpi=30)
    assert legible("рост $\x07") == r"рост \$<U+0007>"
