import html
import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import vcm_bridge as vcm
from tests.evaluation.rivals import Faulty, Lines, panel_of, visits
from tests.evaluation.study.support import Wedge
from tests.report.browser import run_chromium
from vcm_bridge.report.comparison import writing
from vcm_bridge.report.comparison.curve_figures import CurveDrawer, drawn_terms
from vcm_bridge.report.comparison.tables import score_table
from vcm_bridge.report.page import Page

NAMES = ("<script>document.title='ran'</script>", "=SUM(A1)", '$_%`"&\\x 名前')
LABEL = "_../<i>$x$"
FORMAT_1 = Path(__file__).parent / "format_1"
TABLES = ("scores", "differences", "curves", "bands", "terms", "covariates", "at_means")
FIGURES = ("errors", "curves", "bands", "selection", "data", "calibration", "predictive-check")


@pytest.fixture(scope="module")
def result():
    methods = {"projection": "projection", LABEL: Lines(1), "faulty": Faulty("raises")}
    panel = panel_of(visits(NAMES))
    return vcm.compare(panel, methods, terms=NAMES[1:], folds=3, title=NAMES[0], notes=NAMES[0])


@pytest.fixture(scope="module")
def out(result, tmp_path_factory):
    return result.save(tmp_path_factory.mktemp("out")).parent


def test_the_folder_has_the_published_layout(out):
    header = "method,status,cv_mse,cv_mse_se,n_selected,seconds,message,elpd,elpd_se,crps,"
    assert (out / "scores.csv").read_text().startswith(header)
    assert (out / "curves.csv").read_text().startswith("method,term,time,estimate,lower,upper\n")
    manifest = json.loads((out / "manifest.json").read_text())
    assert manifest["format_version"] == 1
    assert manifest["versions"]["blas"] and manifest["versions"]["packages"]["numpy"]
    assert {path.name for path in (out / "figures").iterdir()} == {
        f"{name}.{kind}" for name in FIGURES for kind in ("png", "pdf")
    }
    assert r"\_../\textless{}i\textgreater{}\$x\$" in (out / "tables/scores.tex").read_text()
    assert ",=SUM" not in (out / "curves.csv").read_text()


def test_chromium_shows_the_verdict_first_and_the_users_text_as_text(result, out):
    loaded = run_chromium(out / "report.html", "--dump-dom", "--enable-logging=stderr")
    page = loaded.stdout
    assert "CONSOLE" not in loaded.stderr  # where a blocked request or script would show
    assert not re.search('<(script|i|b|link)>|(src|href)="(?!data:|#)', page)
    assert page.count("<img") == 7
    text = html.unescape(re.sub("<[^>]*>", "", page[page.index("<body") :]))
    assert all(name in text for name in (*NAMES[:2], LABEL, "no <b>luck</b>"))
    assert "95% simultaneous confidence band" in text
    best = result.scores.set_index("method")["cv_mse"].idxmin()
    assert (
        text.index("projection discovers")
        < text.index(f"{best} predicts held-out subjects best")
        < text.index("Held-out error")
    )


def test_a_saved_folder_opens_as_it_was(result, out):
    opened = vcm.Comparison.load(out)
    for name in TABLES:
        saved, loaded = getattr(result, name), getattr(opened, name)
        pd.testing.assert_frame_equal(saved, loaded, check_dtype=False, rtol=1e-14)
    assert repr(opened) == repr(result)


def test_a_method_that_now_fails_does_not_cost_its_earlier_results(tmp_path):
    folder = shutil.copytree(FORMAT_1, tmp_path / "out")
    with pytest.warns(vcm.VcmWarning, match="earlier-1"):
        vcm.compare(panel_of(visits()), {"projection": Faulty("raises")}, terms=["a"]).save(folder)
    assert list(vcm.Comparison.load(folder).scores["status"]) == ["failed", "ok"]
    assert vcm.Comparison.load(folder / "earlier-1").scores["status"][0] == "ok"


def test_format_1_can_still_be_opened_and_reported(tmp_path):
    opened = vcm.Comparison.load(FORMAT_1)
    assert list(opened.scores["method"]) == ["projection", "faulty", "mean-curve"]
    assert opened.curves["time"].min() == pd.Timestamp("2020-01-01")
    assert "projection predicts held-out subjects best" in opened.save(tmp_path).read_text()


def test_other_folders_are_refused(tmp_path):
    with pytest.raises(vcm.DataError, match="has no manifest"):
        vcm.Comparison.load(tmp_path)
    copy = shutil.copytree(FORMAT_1, tmp_path / "copy")
    (copy / "bands.csv").unlink()
    with pytest.raises(vcm.DataError, match="damaged"):
        vcm.Comparison.load(copy)
    (copy / "manifest.json").write_text('{"written_by": "vcm-bridge", "format_version": 2}')
    with pytest.raises(vcm.DataError, match="Upgrade"):
        vcm.Comparison.load(copy)


def test_a_notebook_gets_a_table_and_plots_take_axes(result):
    shown = result._repr_html_()
    assert "<table" in shown and "<i>" not in shown and "<b>" not in shown
    axis = Figure().add_subplot()
    result.plot(NAMES[1], bands="projection", ax=axis)
    expected = result.fits["projection"].band(NAMES[1])["estimate"]
    assert list(axis.lines[0].get_ydata()) == pytest.approx(list(expected))
    assert len(axis.collections) == 1
    assert any("<i>" in text.get_text() for text in axis.get_legend().get_texts())


def test_the_intercept_is_also_drawn_at_the_covariates_means():
    frame = visits().assign(a=lambda frame: frame["a"] + 100)
    result = vcm.compare(panel_of(frame), [Lines(2)], folds=2)
    line = np.polynomial.Polynomial.fit(frame["t"], frame["y"], 1)
    assert list(result.at_means["estimate"]) == pytest.approx(line(result.at_means["time"]))
    terms = drawn_terms(result)
    axis = CurveDrawer(result, terms).overlay_figure(terms).axes[0]
    assert "at the means" in axis.get_title() + axis.get_title("left")
    assert list(axis.lines[0].get_ydata()) == list(result.at_means["estimate"])


def test_tables_print_ranks_small_leads_and_probabilities_so_that_they_can_be_read(tmp_path):
    class Sure(Wedge):
        def fit(self, panel, *, seed=0):
            statistics = {"rank": np.arange(4.0), "inclusion_probability": np.ones(4)}
            fit = super().fit(panel)
            return replace(fit, statistics=statistics, details={"confounding_p_value": 0.0123})

    result = vcm.compare(
        panel_of(visits()), {"sure": Sure(), "twin": Sure(), "l": Lines()}, folds=2
    )
    result = replace(result, differences=result.differences.assign(difference=3e-4, se=1e-4))
    assert score_table(result)["Difference from best"][1] == "0.00030 ± 0.00010"
    terms = writing._terms(Page(tmp_path), result)
    assert ">3</td>" in terms["sure"]["table"] and "&gt; 0.999" in terms["sure"]["table"]
    assert "answer different questions" in (tmp_path / "tables/terms-sure.tex").read_text()
    assert "answer different questions" not in terms["l"]["table"]
    assert "confounding by sure has p = 0.012: time-varying covariates go" in repr(result)


def test_a_far_wider_band_does_not_flatten_the_others(result):
    def copy(label, factor):
        limits = {name: factor * result.bands[name] for name in ("lower", "upper")}
        return result.bands.assign(method=label, **limits)

    bands = pd.concat([result.bands, copy(LABEL, 1.5), copy("faulty", 50)])
    drawer = CurveDrawer(replace(result, bands=bands), NAMES[1:2])
    first, alike, wide = drawer.band_figure(NAMES[1:2], ["projection", LABEL, "faulty"]).axes
    assert first.get_ylim() == alike.get_ylim() != wide.get_ylim()
    assert [text.get_text() for text in wide.texts] == ["own scale"]


def test_the_titles_of_four_bands_stay_within_the_figure(result):
    figure = CurveDrawer(result, NAMES[1:2]).band_figure(NAMES[1:2], ["projection"] * 4)
    figure.draw_without_rendering()
    assert figure.axes[-1].title.get_window_extent().x1 <= figure.bbox.x1


def test_a_discovery_whose_average_is_zero_is_explained():
    frame = visits()
    wave = np.cos(np.pi * frame["t"].rank(pct=True))
    frame["y"] += 2 * frame["c"] * wave
    result = vcm.compare(panel_of(frame), ["gee"], folds=2)
    assert {"a", "c"} <= set(result.discoveries["gee"])
    assert "The evidence for c lies in the curve" in repr(result)
