"""Adjusted means against R's MMRM, the fit's own bands, and known truths."""

import io
import subprocess

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.special import expit, logit

import vcm_bridge as vcm
from comparisons.means import scores, trial

ROLES = {"subject": "id", "time": "t", "response": "y"}
TIMES = [0.0, 1, 2, 4]
pytestmark = [
    pytest.mark.filterwarnings("ignore::vcm_bridge.errors.VcmWarning"),
    pytest.mark.usefixtures("short_chains"),
]


@pytest.fixture(scope="module")
def rows():
    """Three arms whose effects depend on age, with drop-out after high responses."""
    rng = np.random.default_rng(0)
    ids, t = np.repeat(np.arange(90), 4), np.tile(TIMES, 90)
    arm, age = np.array(list("abc"))[ids % 3], rng.uniform(20, 80, 90)[ids]
    dose = rng.normal(size=360) + t / 4
    y = 10 + 2 * rng.normal(size=90)[ids] + rng.normal(size=360) * (1 + t / 4) + dose
    y += np.log(age) + (arm == "b") * t * age / 50
    leaves = (y + 2 * rng.normal(size=360) > 18).reshape(90, 4)
    frame = pd.DataFrame({"id": ids, "t": t, "y": y, "arm": arm, "age": age, "dose": dose})
    return frame[(leaves.cumsum(axis=1) - leaves == 0).ravel()]


def fitted(rows, formula, method="gee", **options):
    return vcm.fit(vcm.Panel.from_frame(rows, **ROLES, formula=formula), method, **options)


def test_the_unstructured_gee_is_rs_mmrm(rows):
    script = """d <- read.csv(file('stdin')); d$visit <- factor(d$t); d$k <- as.integer(d$visit)
    m <- nlme::gls(y ~ visit * (arm + age), d, nlme::corSymm(form = ~ k | id),
      nlme::varIdent(form = ~ 1 | visit))
    grid <- expand.grid(visit = levels(d$visit), arm = c('a', 'b', 'c'), age = mean(unique(d$age)))
    x <- model.matrix(~ visit * (arm + age), grid)
    write(rbind(c(x %*% coef(m)), sqrt(rowSums(x %*% vcov(m) * x))), stdout(), 2)"""
    text = subprocess.check_output(["Rscript", "-e", script], input=rows.to_csv(), text=True)
    estimate, se = np.loadtxt(io.StringIO(text)).T
    means = fitted(rows, "y ~ arm + age", working="unstructured", n_basis=4).means("arm")
    assert list(means) == ["level", "time", "estimate", "se", "lower", "upper"]
    assert_allclose(means.estimate, estimate, atol=1e-4)
    assert np.mean(means.se / se) == pytest.approx(1, abs=0.1)
    other = fitted(rows, "y ~ arm + age", working="independence", n_basis=4).means("arm")
    assert np.abs(other.estimate - estimate).max() > 0.2


def test_an_unstructured_covariance_needs_a_schedule(rows):
    scattered = rows.assign(t=rows.t + np.arange(len(rows)) / 1000)
    with pytest.raises(vcm.UnsuitableMethodError, match="common times"):
        fitted(scattered, "y ~ arm", working="unstructured")
    with pytest.raises(vcm.UnsuitableMethodError, match="more subjects"):
        fitted(rows[rows.id < 6], "y ~ arm", working="unstructured")


@pytest.mark.parametrize("method", ["joint", "gee", "credible", "two-stage"])
def test_differences_are_the_bands_and_the_effects(rows, method):
    fit = fitted(rows, "y ~ arm + age + dose", method.replace("credible", "joint"))
    fit = fit.credible() if method == "credible" else fit
    limits = ["estimate", "lower", "upper"]
    found, means = fit.differences("arm"), fit.means("arm").set_index(["level", "time"]).estimate
    band = fit.curves(TIMES, shrunken=False)["arm[b]"]
    assert_allclose(found.query("level == 'b'").estimate, band, atol=1e-8)
    assert_allclose(means["b"] - means["a"], band, atol=0.05 if method == "two-stage" else 1e-8)
    if method != "two-stage":  # whose bands allow for the frequencies left out
        band = fit.contrast({"arm[c]": 1, "arm[b]": -1}, TIMES, kind="pointwise")
        found = fit.differences("arm", reference="b").query("level == 'c'")
        assert_allclose(found[limits], band[limits], atol=1e-8)
    window = fit.differences("arm", between=(1, 4))
    effects = fit.effects(between=(1, 4)).loc[["arm[b]", "arm[c]"]]
    assert_allclose(window[[*limits, "p_value"]], effects[[*limits, "p_value"]], atol=1e-8)


@pytest.mark.parametrize(
    "formula", ["y ~ arm * log(age) + dose", "y ~ arm * dose + I(age * (t > 1)) + I(age^2)"]
)
def test_means_average_the_predictions_of_rows_with_the_covariate_set(rows, formula):
    fit = fitted(rows, formula, n_basis=2, within="none")
    last = rows.groupby("id").tail(1).assign(t=4.0)
    expected = [fit.predict(last.assign(arm=arm)).mean() for arm in "abc"]
    assert_allclose(fit.means("arm", [4]).estimate, expected)
    expected = [fit.predict(last.assign(arm="b", age=age)).mean() for age in (30, 70.5)]
    found = fit.means("age", [4], values=[30, 70.5], at={"arm": "b"})
    assert list(found.level) == [30, 70.5]
    assert_allclose(found.estimate, expected)


def test_a_covariate_that_is_set_has_had_that_value_at_earlier_visits_too(rows):
    fit = fitted(rows, "y ~ dose + lag(dose)", n_basis=2, within="none")
    curves = fit.curves([2, 4])
    both = fit.differences("dose", [2, 4], values=[0, 1])
    assert_allclose(both.estimate, curves["dose"] + curves["lag(dose)"])
    alone = fit.differences("lag(dose)", [2, 4], values=[0, 1])
    assert_allclose(alone.estimate, curves["lag(dose)"])


def test_smooths_and_event_time_follow_the_covariate(rows):
    rows = rows.assign(law=1 * (rows.t >= rows.id % 5))
    fit = fitted(rows, "y ~ s(age) + since(law)", n_basis=2, within="none")
    everyone = rows[rows.t == 0].drop(columns=["t", "y"]).merge(pd.DataFrame({"t": TIMES}), "cross")
    late = everyone.t.to_numpy() == 4
    expected = [fit.predict(everyone.assign(law=law, age=50))[late].mean() for law in (0, 1)]
    assert_allclose(fit.means("law", [4], at={"age": 50}).estimate, expected)
    assert len(fit.plot().axes) == 3


def test_a_saturated_means_error_is_that_of_the_arms_own_mean(rows):
    first = rows[rows.t == 0].groupby("arm").y
    means = fitted(rows, "y ~ arm", working="independence", n_basis=4).means("arm", [0])
    assert_allclose(means[["estimate", "se"]], np.column_stack([first.mean(), first.sem()]))


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_under_drop_out_means_are_the_populations_and_not_those_who_stay(family):
    panel, truth = trial(family, True, 0, n_subjects=1000)
    fit = vcm.fit(panel)
    found = scores(fit, truth)
    assert found.error.abs().max() < 3
    observed = fit.plotted_means("arm")["observed"].query("time == 6").observed
    late = found.query("quantity == 'means' and time == 6")
    assert np.mean((late.estimate.to_numpy() - observed) / late.se.to_numpy()) > 1
    drawn = fit.credible().means("arm")
    assert np.abs((drawn.estimate - truth.ravel()) / drawn.se).max() < 4
    means = fit.means("arm").estimate.to_numpy().reshape(2, -1)
    assert_allclose(fit.averages("arm", np.unique(panel.time)).T, means)
    assert_allclose(fit.differences("arm", scale="ratio").estimate, means[1] / means[0])
    if family == "binomial":
        odds = fit.differences("arm", scale="odds ratio")
        assert_allclose(expit(logit(means[0]) + np.log(odds.estimate)), means[1])


def test_equal_rates_stay_equal_where_one_arm_has_extra_zeros():
    rng = np.random.default_rng(1)
    ids, days = np.repeat(np.arange(400), 4), rng.uniform(1, 3, 1600)
    frailty = np.where(ids % 2, 2 * (ids % 4 == 1), 1)
    frame = pd.DataFrame({"id": ids, "t": np.tile(TIMES, 400), "arm": ids % 2, "days": days})
    frame["y"] = rng.poisson(1.5 * days * frailty)
    fit = vcm.fit(vcm.Panel.from_frame(frame, **ROLES, family="poisson", exposure="days"))
    assert fit.effects().rate_ratio["arm"] < 0.75  # given the subject
    means = fit.means("arm", between=(0, 4))
    assert list(means.level) == [0, 1]
    assert_allclose(means.estimate, 1.5, rtol=0.08)


def test_an_arm_without_events_gets_no_false_certainty_and_spoils_no_other(rows):
    events = np.random.default_rng(0).random(len(rows)) < 0.3 * (rows.arm != "c")
    panel = vcm.Panel.from_frame(rows.assign(y=events), **ROLES, family="binomial", formula="y~arm")
    means = vcm.fit(panel).means("arm", [1]).set_index("level")
    assert 0.1 < means.lower["a"] < 0.3 < means.upper["a"] < 0.6
    assert means.estimate["c"] < 0.01 < means.upper["c"]


def test_changes_from_baseline_do_not_differ_at_baseline(rows):
    changes = rows.assign(y=rows.y - rows.groupby("id").y.transform("first"))
    found = fitted(changes, "y ~ arm", working="unstructured").differences("arm", [0])
    assert list(found.p_value) == [1, 1]


def test_the_figure_has_the_means_the_observed_ones_and_the_differences(rows):
    fit, axes = fitted(rows, "y ~ arm + age"), Figure().subplots(1, 2)
    fit.plot_means("arm", scale="ratio", ax=axes)
    line, dots = axes[0].lines[1], axes[0].lines[4]
    assert_allclose(line.get_ydata(), fit.averages("arm", line.get_xdata())["b"])
    assert_allclose(dots.get_ydata(), rows[rows.arm == "b"].groupby("t").y.mean())
    assert axes[0].get_ylabel() == "mean of y" and axes[1].get_title() == "Ratio to arm = a"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"covariate": "amr"}, "Did you mean 'arm'"),
        ({"covariate": "t"}, "Unknown covariate"),
        ({"values": ["a", "d"]}, "Unknown level"),
        ({"values": ["a"]}, "needs two values"),
        ({"covariate": "age", "values": ["old"]}, "is numeric"),
        ({"covariate": "age", "values": [-1, 30]}, "not finite"),
        ({"at": {"arm": "a"}}, "not in at"),
        ({"scale": "odds ratio"}, "binomial"),
        ({"scale": "log"}, "scale"),
        ({"times": [1], "between": (0, 1)}, "not both"),
    ],
)
def test_bad_questions_are_refused_with_their_cause(rows, arguments, message):
    with pytest.raises(vcm.OptionError, match=message):
        fitted(rows, "y ~ arm + log(age)").differences(**{"covariate": "arm"} | arguments)


def test_extrapolation_warns_and_a_ratio_needs_positive_means(rows):
    fit = fitted(rows.assign(y=rows.y - 15), "y ~ arm + age")
    with pytest.warns(vcm.VcmWarning, match="extrapolation"):
        fit.means("age", values=[200])
    with pytest.raises(vcm.InferenceError, match="above zero"):
        fit.differences("arm", scale="ratio")
