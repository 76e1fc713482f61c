"""Smooths and event time, against the curves that made the data."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.special import expit

import vcm_bridge as vcm
from tests.reading.samples import build

pytestmark = [
    pytest.mark.filterwarnings("ignore::vcm_bridge.VcmWarning"),
    pytest.mark.usefixtures("short_chains"),
]


def wave(x):
    return 2 * np.sin(x / 10)


def study(effect, seed=0, n=120, m=5):
    rng, subject = np.random.default_rng(seed), np.arange(n * m) // m
    frame = pd.DataFrame({"id": subject, "t": np.arange(n * m) % m})
    frame = frame.assign(x=rng.uniform(20, 80, n)[subject], z=rng.normal(size=n * m))
    return frame.assign(y=effect(frame) + rng.normal(0, 0.5, n)[subject] + rng.normal(size=n * m))


def policy(effect, seed=0, n=80, m=12):
    starts = np.random.default_rng(seed).choice([4, 6, 8, 99], n)
    frame = study(lambda f: effect(f["t"] - starts[f["id"]]), seed, n, m)
    return frame.assign(elapsed=frame["t"] - starts[frame["id"]]).eval("law = (elapsed >= 0) * 1")


def ramp(elapsed):
    return np.clip(elapsed + 1, 0, 4) / 2


def covers(shape, truth):
    return ((shape["lower"] <= truth) & (truth <= shape["upper"])).all()


WAVY = study(lambda f: wave(f["x"]))
GRID = np.linspace(25, 75, 11)


@pytest.mark.parametrize(
    ("method", "formula"),
    [("joint", "s(x)"), ("joint", "x + s(x)"), ("joint", "ns(x, 4)"), ("gee", "s(x)")],
)
def test_a_curved_effect_is_found_and_saved(method, formula, tmp_path):
    fit, term = vcm.fit(build(WAVY, formula=formula + " + z"), method), formula.split(" + ")[-1]
    shape, truth = fit.shape(term, GRID), wave(GRID) - wave(WAVY["x"]).mean()
    # The shape's deviation is 1.4. Without any penalty, errors of 0.15 and 0.27 are to be expected.
    assert np.sqrt(np.mean((shape["estimate"] - truth) ** 2)) < 0.3
    assert covers(shape, truth)
    assert fit.shape(term, WAVY["x"])["estimate"].mean() == pytest.approx(0, abs=1e-9)
    assert term in fit.discoveries()
    assert np.std(fit.predict(WAVY) - wave(WAVY["x"])) < 0.45
    loaded = vcm.Fit.load(fit.save(tmp_path / "model.vcm"))
    pd.testing.assert_frame_equal(loaded.shape(term, GRID), shape)


@pytest.mark.parametrize("options", [{}, {"formula": ". + g", "standardize": True}])
def test_nonlinear_gives_each_numeric_covariate_a_part_of_its_own(options, tmp_path):
    frame = WAVY.assign(g=WAVY["id"] % 2)
    panel = build(frame, **options)
    training, test = panel.split(panel.subject_index < 20)
    fit = vcm.fit(training, nonlinear="all", n_draws=50)
    assert set(fit.panel.units) == {"x", "z", "g", "s(x)", "s(z)"}
    assert "s(x)" in fit.discoveries()
    assert "s(z)" not in fit.discoveries(0.01)
    rows = frame[frame["id"].isin(test.subjects)]
    loaded = vcm.Fit.load(fit.save(tmp_path / "model.vcm"))
    np.testing.assert_allclose(loaded.predict(rows), fit.predict(test))
    assert np.std(fit.predict(rows) - wave(rows["x"])) < 0.45
    assert fit.shape("s(x)", [47, 78])["estimate"].diff()[1] == pytest.approx(4, abs=1)
    assert list(build(frame, **options, nonlinear="z").margins) == ["s(z)"]
    for name, message in (("g", "three values or more"), ("w", "Unknown covariate 'w'")):
        with pytest.raises(vcm.OptionError, match=message):
            vcm.fit(panel, nonlinear=[name])


def test_a_polynomials_shape_is_the_sum_of_its_terms():
    block, plain = (vcm.fit(build(WAVY, formula=f), "gee") for f in ("poly(x, 2)", "x + I(x^2)"))
    weights = {"x": 30 - WAVY["x"].mean(), "I(x^2)": 900 - (WAVY["x"] ** 2).mean()}
    expected = plain.contrast(weights, [1], kind="pointwise").iloc[0]
    found = block.shape("poly(x, 2)", [30], time=1, kind="pointwise").iloc[0]
    assert found["estimate"] == pytest.approx(expected["estimate"])
    assert found["upper"] == pytest.approx(expected["upper"], abs=0.02)
    assert plain.test(["x", "I(x^2)"]).p_value == pytest.approx(
        block.test("poly(x, 2)").p_value, 0.1
    )
    assert block.test("poly(x, 2)", "linear").p_value < 1e-3


def test_a_line_is_estimated_as_nearly_a_line_and_tested_at_its_level():
    errors, rejected = [], []
    for seed in range(12):
        frame = study(lambda f: f["x"] / 50, seed)
        smooth, free = (vcm.fit(build(frame, formula=f), "gee") for f in ("s(x)", "ns(x, 8)"))
        truth = (GRID - frame["x"].mean()) / 50
        pairs = ((smooth, "s(x)"), (free, "ns(x, 8)"))
        errors.append(
            [np.mean((f.shape(term, GRID)["estimate"] - truth) ** 2) for f, term in pairs]
        )
        rejected.append(smooth.test("s(x)", "linear").p_value < 0.05)
    assert np.divide(*np.mean(errors, axis=0)) < 0.4
    assert sum(rejected) <= 2


def test_a_smooth_may_change_with_time_unless_it_is_constant():
    frame = study(lambda f: wave(f["x"]) * f["t"] / 2)
    fit = vcm.fit(build(frame, formula="s(x)"), n_draws=20)
    truth = wave(GRID) - wave(frame["x"]).mean()
    assert covers(fit.shape("s(x)", GRID, time=4), 2 * truth)
    assert not covers(fit.shape("s(x)", GRID, time=0), truth)
    assert max(fit.test("s(x)", null).p_value for null in ("zero", "constant", "linear")) < 1e-3
    flat = vcm.fit(fit.panel, constant=["s(x)"], n_draws=20)
    np.testing.assert_allclose(flat.shape("s(x)", GRID, 0), flat.shape("s(x)", GRID, 4), atol=1e-9)
    assert list(fit.effects().index) == ["(Intercept)", "s(x)"]


def test_a_smooth_of_a_changing_covariate_in_a_binary_model():
    frame = study(lambda f: 0 * f["z"], n=200)
    frame["y"] = (np.random.default_rng(1).random(1000) < expit(frame["z"] ** 2 - 1)) * 1
    fit, values = (
        vcm.fit(build(frame, formula="s(z)", family="binomial"), n_draws=20),
        np.array([-1.5, 0, 1.5]),
    )
    assert covers(fit.shape("s(z)", values), values**2 - np.mean(frame["z"] ** 2))
    assert fit.test("s(z)", "linear").p_value < 0.01


@pytest.mark.parametrize("method", ["joint", "gee"])
def test_an_effect_that_builds_up_is_a_curve_of_the_time_since_the_switch(method):
    frame = policy(ramp)
    fit, times = vcm.fit(build(frame, formula="since(law)"), method), np.arange(-2, 8)
    assert covers(shape := fit.shape("since(law)", times), ramp(times))
    assert np.abs(shape["estimate"] - ramp(times)).max() < 0.6
    for window in (None, (4, 6)):
        on = frame[(frame["law"] == 1) & frame["t"].between(*window or (0, 99))]
        row = fit.effects(between=window).loc["since(law)"]
        assert row["lower"] < ramp(on["elapsed"]).mean() < row["upper"] < row["lower"] + 1
    assert fit.test("since(law)", "constant").p_value < 1e-3
    assert not np.ptp(fit.curves().filter(like="since").to_numpy(), axis=0).round(9).any()
    assert "zero at every visit" in fit.effects(between=(0, 2)).loc["since(law)", "note"]


def test_a_plain_step_is_constant_and_a_prior_trend_is_found():
    formula = "since(law) + until(law)"
    step = vcm.fit(build(policy(lambda elapsed: elapsed >= 0), formula=formula), "gee")
    assert min(step.test("since(law)", "constant").p_value, step.test("until(law)").p_value) > 0.05
    early = vcm.fit(build(policy(lambda elapsed: ramp(elapsed + 3)), formula=formula), "gee")
    assert early.test("until(law)").p_value < 1e-3
    assert early.shape("until(law)", [-4, -1])["estimate"].tolist() == [pytest.approx(-1.5, 0.4), 0]


def test_a_plot_has_the_shape_with_its_band_and_a_rug():
    fit = vcm.fit(build(WAVY, formula="s(x) + z"), "gee")
    axes = Figure().subplots(2)
    fit.plot(["s(x)", "z"], ax=axes)
    assert [(one.get_title(), one.get_xlabel()) for one in axes] == [("s(x)", "x"), ("z", "t")]
    np.testing.assert_allclose(axes[0].lines[0].get_ydata(), fit.shape("s(x)")["estimate"])
    ticks = [segment[0, 0] for segment in axes[0].collections[-1].get_segments()]
    np.testing.assert_allclose(ticks, np.unique(WAVY["x"]))


def test_a_method_without_bands_gives_its_own_shape():
    fit = vcm.fit(build(WAVY, formula="s(x)"), "ridge")
    with pytest.warns(vcm.VcmWarning, match="with no band"):
        shape = fit.shape("s(x)", GRID, time=2)
    predicted = fit.predict(pd.DataFrame({"t": 2, "x": GRID}))
    np.testing.assert_allclose(np.diff(shape["estimate"]), np.diff(predicted), atol=1e-9)


def test_mistakes_are_named():
    fit = vcm.fit(build(WAVY, formula="s(x) + z"), "gee")
    for ask, message in [
        (lambda: fit.shape("z"), r"This fit has 's\(x\)'"),
        (lambda: fit.shape("s(w)"), "Unknown term"),
        (lambda: fit.shape("s(x)", [np.nan]), "values must be"),
        (lambda: fit.shape("s(x)", time=[1, 2]), "one time"),
        (lambda: fit.test("z", "linear"), "cannot be tested for being linear"),
        (lambda: fit.band("s(x)"), "use shape"),
        (lambda: fit.test([]), "one term or more"),
    ]:
        with pytest.raises(vcm.VcmError, match=message):
            ask()
    with pytest.warns(vcm.VcmWarning, match="goes on linearly"):
        fit.shape("s(x)", [200])


def test_a_smooth_that_is_a_line_is_found_among_few_clusters():
    frame = study(lambda f: f["z"] / 2).eval("clinic = id // 10")
    fit = vcm.fit(build(frame, formula="y ~ s(z)", cluster="clinic"), n_draws=20)
    found = fit.test("s(z)").p_value
    assert found < 0.001
    assert fit.effects().p_value["s(z)"] == found and fit.discoveries() == ["s(z)"]
