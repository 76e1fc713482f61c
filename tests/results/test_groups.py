"""What a fit makes of its groups, against the dense normal model that its posterior describes."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logsumexp

import vcm_bridge as vcm
from tests.results.grouped import (
    LINE,
    NOISE,
    RATER,
    ROLES,
    SCHOOL,
    TRAINING,
    covariance,
    hand_made,
    means,
    visits,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
FIT, DRAWN = hand_made(), hand_made(spread=0.3, drawn_variances=True)
# Schools A and B and raters 1 and 2 are fitted ones, and the others are new.
NEW = visits(10, "ABXYZ", [1, 2, 8, 9], seed=5, first_id=100).sample(frac=1, random_state=0)


def spread_of(table, fit=FIT):
    return (table["upper"] - table["prediction"]) / stats.t.ppf(0.975, fit.panel.n_subjects - 1)


def test_new_subjects_get_their_fitted_groups_effects_and_the_others_variance():
    fit = hand_made(spread=0.3)
    drawn, table = means(fit, NEW), fit.predict_subjects(NEW)
    assert_allclose(fit.predict(NEW), 1 + 0.5 * NEW["x"])
    assert_allclose(fit.predict_unseen(NEW), drawn.mean(axis=0))
    assert_allclose(table["prediction"], drawn.mean(axis=0))
    assert_allclose(spread_of(table) ** 2, np.diag(covariance(NEW)) + drawn.var(axis=0))
    # Without the draws, the groups' uncertainty comes from their estimates.
    plain = replace(fit, posterior=None, inference=None, favoured=None)
    certain = replace(plain, groups=FIT.groups)
    gap = (
        spread_of(plain.predict_subjects(NEW)) ** 2 - spread_of(certain.predict_subjects(NEW)) ** 2
    )
    assert_allclose(gap, drawn.var(axis=0), atol=0.06)


@pytest.mark.parametrize("asked", [NEW["t"] == 1, NEW["id"] >= 105, NEW["id"] * NEW["t"] > 52])
def test_a_history_teaches_the_new_groups_effects(asked):
    asked, mean, whole = asked.to_numpy(), means(FIT, NEW)[0], covariance(NEW)
    gain = np.linalg.solve(whole[~asked][:, ~asked], whole[~asked][:, asked]).T
    rows, history = FIT.panel.prepare(NEW[asked]), FIT.panel.prepare(NEW[~asked])
    found = FIT.subject_model.predict(rows, history)
    assert_allclose(rows.as_given(found.mean), mean[asked] + gain @ (NEW["y"] - mean)[~asked])
    left = whole[asked][:, asked] - gain @ whole[~asked][:, asked]
    assert_allclose(rows.as_given(found.variance), np.diag(left))


def test_a_subject_stays_in_the_school_of_its_history_and_no_school_earns_a_warning():
    later, earlier = NEW[NEW["t"] == 1], NEW[NEW["t"] < 1]
    expected = FIT.predict_subjects(later, earlier)
    assert_allclose(FIT.predict_subjects(later.drop(columns="school"), earlier), expected)
    assert_allclose(FIT.predict_subjects(later, earlier.drop(columns="school")), expected)
    FIT.predict(later.drop(columns="school"))  # which uses no group, and must not warn
    with pytest.warns(vcm.VcmWarning, match="10 rows name no school"):
        found = FIT.predict_unseen(later.drop(columns="school"))
    assert_allclose(found, means(FIT, later.assign(school="new"))[0])
    with pytest.warns(vcm.VcmWarning, match="new groups of school.*'a' does 'A'"):
        FIT.predict_subjects(later.assign(school="a"))


def test_densities_use_fitted_groups_and_integrate_out_new_ones():
    fit = hand_made(spread=0.3)
    found = fit.log_density(NEW)
    for key, own in NEW.groupby("id"):
        each = stats.multivariate_normal(cov=covariance(own)).logpdf(
            own["y"].to_numpy() - means(fit, own)
        )
        assert found[key] == pytest.approx(logsumexp(each) - np.log(len(each)))
    plugged = replace(FIT, posterior=None, inference=None).log_density(NEW)
    assert plugged.attrs["kind"] == "plug-in"
    assert_allclose(plugged, FIT.log_density(NEW))


def test_simulated_subjects_share_their_groups_effects():
    simulated = FIT.simulate(NEW, n=20_000)
    assert_allclose(simulated.mean(axis=0), means(FIT, NEW)[0], atol=0.06)
    assert_allclose(np.cov(simulated.T), covariance(NEW), atol=0.1)


def test_subjects_effects_and_residuals_are_net_of_the_groups():
    mean, whole = means(FIT, TRAINING)[0], covariance(TRAINING)
    noise = NOISE * np.linalg.solve(whole, TRAINING["y"] - mean)
    assert_allclose(FIT.diagnostics().visits["residual"], noise)
    own = FIT.random_effects([0, 0.5, 1]).to_numpy().T.ravel()
    assert_allclose(own, TRAINING["y"] - mean - noise)


def test_groups_effects_by_name():
    times, drawn = np.array([0, 0.3, 1]), DRAWN.posterior.groups[0].effects
    table = DRAWN.random_effects(times, "school")
    assert (table.columns.name, list(table)) == ("school", list("ABCDE"))
    school = drawn[:, :, DRAWN.panel.groupings[0].ids.index("B")]
    assert_allclose(table["B"], (school @ LINE(times).T).mean(axis=(0, 1)))
    assert DRAWN.random_effects("school").shape == (101, 5)
    averages = school @ LINE(np.array([0, 0.5, 1])).mean(axis=0)
    row = DRAWN.group_effects().set_index(["grouping", "group"]).loc["school", "B"]
    assert_allclose(row[["estimate", "se"]].astype(float), [averages.mean(), averages.std()])
    assert (row["subjects"], row["visits"]) == (8, 24)
    with pytest.raises(vcm.OptionError, match="'school'"):
        DRAWN.random_effects(grouping="shcool")


def test_variances_have_a_row_for_each_grouping():
    table, roots = DRAWN.variances(0.9), DRAWN.posterior.groups[1].roots
    assert list(table.index) == ["school", "rater", "subject", "noise"]
    assert_allclose(table.loc["rater"][:3], np.quantile(roots**2, [0.5, 0.05, 0.95]))
    assert_allclose(table["share"], table["variance"] / table["variance"].sum())
    # Effects that are known exactly leave the chi-square limits of a sample's variance.
    held = FIT.variances(0.9)
    assert_allclose(
        held.loc["rater"][:3], RATER.item() ** 2 * np.r_[1, 3 / stats.chi2.ppf([0.95, 0.05], 3)]
    )
    school = np.sum((LINE(np.array([0, 0.5, 1])) @ SCHOOL) ** 2) / 3
    assert held["variance"]["school"] == pytest.approx(school, rel=0.02)
    shares = FIT.variation().shares
    between = held["variance"][:2].sum() / NOISE
    assert shares["groups"] / shares["noise"] == pytest.approx(between, rel=0.02)
    assert "rater" in str(FIT).split("Variances")[1]


def test_the_groups_variances_are_diagnosed_and_exported():
    label, drawn = "(variance of rater)", DRAWN.posterior.groups[1]
    assert DRAWN.convergence(variances=True)["ess_bulk"][label] > 60
    stuck = replace(drawn, roots=drawn.roots * np.array([1, 3])[:, None, None, None])
    posterior = replace(DRAWN.posterior, groups=(DRAWN.posterior.groups[0], stuck))
    assert replace(DRAWN, posterior=posterior).convergence(variances=True)["r_hat"][label] > 1.3
    assert_allclose(DRAWN.traces(label)[label], drawn.roots.ravel() ** 2)
    assert_allclose(DRAWN.draws_frame([0.5])["variance_of_rater[1]"], drawn.roots.ravel() ** 2)
    exported = DRAWN.to_arviz([0, 1]).posterior
    assert exported["effect_of_school"].dims == ("chain", "draw", "school_id", "time")
    place = DRAWN.panel.groupings[1].ids.index(3)
    assert_allclose(exported["effect_of_rater"].sel(rater_id=3), drawn.effects[:, :, place, 0])


def test_groups_survive_saving_pickling_and_thinning(tmp_path):
    history, rows = NEW[NEW["t"] < 1], NEW[NEW["t"] == 1]
    for copy in vcm.Fit.load(DRAWN.save(tmp_path / "a.vcm")), pickle.loads(pickle.dumps(DRAWN)):
        assert_allclose(copy.predict_subjects(rows, history), DRAWN.predict_subjects(rows, history))
        assert_allclose(copy.log_density(NEW), DRAWN.log_density(NEW))
        assert_allclose(copy.variances(), DRAWN.variances())
        pd.testing.assert_frame_equal(copy.group_effects(), DRAWN.group_effects())
    assert_allclose(DRAWN.thinned(7).predict_unseen(NEW), DRAWN.predict_unseen(NEW))
    with pytest.raises(vcm.MethodFailedError, match="numbers of groups"):
        replace(FIT, groups=FIT.groups[::-1])


def test_a_binary_response_against_importance_sampling():
    fit = hand_made(TRAINING.assign(y=(TRAINING["y"] > 0) * 1), family="binomial")
    rows, rng = NEW.assign(y=(NEW["y"] > 0.8) * 1), np.random.default_rng(0)
    risks = expit(rng.multivariate_normal(means(fit, rows)[0], covariance(rows, 1e-9), 100_000))
    likelihoods = np.where(rows["y"], risks, 1 - risks)
    found = fit.log_density(rows)
    expected = [likelihoods[:, rows["id"] == key].prod(axis=1).mean() for key in found.index]
    assert_allclose(found, np.log(expected), atol=0.03)
    assert_allclose(fit.predict_unseen(rows), risks.mean(axis=0), atol=0.004)
    earlier = (rows["school"].isin(["X", "Y"]) & (rows["id"] < 108)).to_numpy()
    learnt = np.average(risks, 0, likelihoods[:, earlier].prod(axis=1))[~earlier]
    assert np.abs(learnt - risks.mean(axis=0)[~earlier]).max() > 0.15
    predicted = fit.subject_model.predictions(
        asked := fit.panel.prepare(rows[~earlier]), fit.panel.prepare(rows[earlier]), 0.9
    )[0]
    assert_allclose(asked.as_given(predicted["prediction"]), learnt, atol=0.02)


def test_groups_from_residuals_agree_with_the_analysis_of_variance(tmp_path):
    rng, rows = np.random.default_rng(0), visits(300, range(100), [1])
    for name, spread in ("school", 1.0), ("id", 1.0):
        rows["y"] += rng.normal(0, spread, 300)[rows[name]]
    panel = vcm.Panel.from_frame(rows, **ROLES, formula="(1 | school)")
    fit = vcm.Fit.load(vcm.fit(panel, "gee").save(tmp_path / "gee.vcm"))
    pupils = rows.groupby(["school", "id"])["y"].mean().groupby("school")
    within, schools = pupils.var().mean(), pupils.mean()
    between, variances = schools.var() - within / 3, fit.variances()["variance"]
    assert variances["school"] == pytest.approx(between, rel=0.06)
    assert variances["subject"] + variances["noise"] / 3 == pytest.approx(within, rel=0.1)
    shrunk = (schools - schools.mean()) * between / schools.var()
    assert_allclose(fit.random_effects([0.5], "school").iloc[0], shrunk, atol=0.1)


def test_the_summary_marks_what_is_selected():
    assert FIT.summary()["selected"].tolist() == [True, True]
    assert replace(FIT, favoured=()).summary()["selected"].tolist() == [True, False]


def test_the_plot_ranks_the_groups_and_draws_their_curves():
    ranks, curves, raters = axes = Figure().subplots(1, 3)
    DRAWN.plot_groups(ax=axes)
    ranked = DRAWN.group_effects("rater").sort_values("estimate")
    assert [text.get_text() for text in raters.get_xticklabels()] == list(map(str, ranked["group"]))
    assert_allclose(raters.lines[0].get_ydata(), ranked["estimate"])
    lowest = ranks.get_xticklabels()[0].get_text()
    assert_allclose(curves.lines[0].get_ydata(), DRAWN.random_effects("school")[lowest])
