"""Errors where groups cross the clusters."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import linregress

import vcm_bridge as vcm
from vcm_bridge.inference.clustered import crossed

pytestmark = pytest.mark.filterwarnings("ignore::vcm_bridge.VcmWarning")


def rated(sloped=False):
    """Each of 12 raters sees each of 40 subjects once, in turn. `senior` is a rater's trait."""
    rng, subject, visit = np.random.default_rng(0), np.arange(480) // 12, np.arange(480) % 12
    rater = (
        (subject + visit) % 12 if sloped else rng.permuted(visit.reshape(40, 12), axis=1).ravel()
    )
    rows = pd.DataFrame({"id": subject, "t": visit, "rater": rater, "dose": rng.normal(size=480)})
    rows["senior"], effects = rng.normal(size=(2, 12))[:, rater]
    own = rng.normal(size=40)[subject] + rng.normal(0, 0.5, 480)
    return rows.assign(y=effects * (visit / 5.5 - 1 if sloped else 1) + own)


def fitted(rows, formula, method="gee", **options):
    panel = vcm.Panel.from_frame(rows, subject="id", time="t", response="y", formula=formula)
    return vcm.fit(panel, method, **options)


@pytest.mark.parametrize(("method", "options"), [("gee", {}), ("joint", {"n_draws": 10})])
def test_a_raters_trait_is_judged_across_raters(method, options):
    """In a balanced design the exact test is the regression of the raters' means."""
    rows = rated()
    means = rows.groupby("rater").mean()
    exact = linregress(means["senior"], means["y"])
    fit = fitted(rows, "y ~ senior + (1 | rater)", method, constant="all", **options)
    found = fit.effects().loc["senior"]
    assert found["estimate"] == pytest.approx(exact.slope, abs=0.1 * exact.stderr)
    assert found["se"] == pytest.approx(exact.stderr, rel=0.05)
    assert found["df"] == pytest.approx(10, abs=0.5)
    assert found["curve_p_value"] == pytest.approx(exact.pvalue, rel=0.15)
    assert (
        fitted(rows, "y ~ senior", constant="all").effects().loc["senior", "se"] < found["se"] / 3
    )


def test_too_many_raters_to_be_columns_give_nearly_the_same_error(monkeypatch):
    """The mean and the trait take two raters' freedom, which among many would not matter."""
    monkeypatch.setattr(crossed, "MOST_GROUP_COLUMNS", 0)
    rows = rated()
    means = rows.groupby("rater").mean()
    found = fitted(rows, "y ~ senior + (1 | rater)", constant="all").effects().loc["senior", "se"]
    exact = linregress(means["senior"], means["y"]).stderr
    assert found == pytest.approx(exact * np.sqrt(10 / 12), rel=0.1)


def test_the_raters_effects_leave_the_errors_of_a_changing_covariate():
    """They are then nearly those of fixed effects for the raters."""
    rows = rated()
    rows["named"] = "r" + rows["rater"].astype(str)
    random, fixed, ignored = (
        fitted(rows, f"y ~ dose{more}", constant="all").effects().loc["dose", "se"]
        for more in (" + (1 | rater)", " + named", "")
    )
    assert random == pytest.approx(fixed, rel=0.02) and ignored > 1.5 * random


def test_raters_own_slopes_are_not_taken_for_a_change_in_their_traits_curve():
    rows = rated(sloped=True)
    slopes = rows.groupby("rater").apply(lambda own: linregress(own["t"], own["y"]).slope)
    exact = linregress(rows.groupby("rater")["senior"].mean(), slopes)
    found = fitted(rows, "y ~ senior + (t | rater)", n_basis=2).slope(
        "senior", [5], kind="pointwise"
    )
    assert (found["upper"] - found["estimate"]).item() == pytest.approx(
        2.23 * exact.stderr, rel=0.15
    )
