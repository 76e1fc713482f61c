"""What a fit and its tables say in print, in HTML and in LaTeX."""

import dataclasses
import pickle
import re

import numpy as np
import pandas as pd
import pytest

import vcm_bridge as vcm
from vcm_bridge.api.exporting import means_latex
from vcm_bridge.notation.numbers import number, p_value_text
from vcm_bridge.results import printing

HOSTILE = "<b>a_very_long_name & 100% of $the dose</b> that leaves no room for figures"
pytestmark = pytest.mark.filterwarnings("ignore::vcm_bridge.errors.VcmWarning")


def visits(seed=0, n_subjects=80):
    """The variances are 4 between subjects and 1 within."""
    rng = np.random.default_rng(seed)
    ids, size = np.repeat(np.arange(n_subjects), 4), 4 * n_subjects
    frame = pd.DataFrame({"id": ids, "week": np.tile([0, 1, 2, 6], n_subjects)})
    frame["arm"], frame[HOSTILE] = np.where(ids % 2, "new_50%", "a&b"), rng.normal(size=size)
    frame["pain"] = 2 * rng.normal(size=n_subjects)[ids] + rng.normal(size=size) + ids % 2
    return frame


def fitted(frame, method="gee"):
    return vcm.fit(vcm.Panel.from_frame(frame, subject="id", time="week", response="pain"), method)


@pytest.mark.parametrize("method", ["joint", "gee"])
def test_a_printed_fit_has_the_figures_of_its_tables_in_80_columns(method):
    fit = fitted(visits()[:-2], method)
    text, effect = str(fit), fit.effects().loc["arm[new_50%]"]
    assert max(map(len, text.splitlines())) <= 80
    (line,) = (one for one in text.splitlines() if one.lstrip().startswith("arm[new_50%]"))
    assert all(number(effect[name]) in line for name in ("estimate", "se", "lower", "upper"))
    assert p_value_text(effect.p_value) in line
    assert number(fit.variances().variance["subject"]) in text
    for words in ("Response: pain", "between subjects", "unshrunken", "Convergence", "No check"):
        assert words in text
    assert "irregular" not in text
    page = fit._repr_html_()
    assert number(effect.estimate) in page and "&lt;b&gt;a_very" in page and "<b>" not in page


def test_a_failed_check_is_printed_once_and_not_raised(recwarn):
    frame = visits()
    frame.loc[5, "pain"] = 500
    fit = fitted(frame)
    recwarn.clear()
    text = " ".join(str(fit).split())
    assert not recwarn.list
    assert (
        [text.count(message) for message in fit.checks().message] == [1] * len(fit.checks()) != []
    )


def test_printing_a_large_panel_starts_no_regression(monkeypatch):
    fit = pickle.loads(pickle.dumps(fitted(visits())))
    monkeypatch.setattr(printing, "_LARGE_VISITS", 100)
    assert "effects()" in str(fit)
    assert not vars(fit.inference).keys() - {f.name for f in dataclasses.fields(fit.inference)}


def test_the_table_of_effects_prints_its_p_values_and_stays_a_data_frame():
    effects = fitted(visits()).effects()
    text = repr(effects)
    assert max(map(len, text.splitlines())) <= 80
    assert all(p_value_text(value) in text for value in effects.p_value)
    assert type(effects[["estimate", "q_value"]]) is pd.DataFrame
    assert repr(pickle.loads(pickle.dumps(effects))) == text
    del effects["se"]
    assert repr(effects) == repr(pd.DataFrame(effects))


def test_variances_hold_the_truth_with_the_errors_of_the_analysis_of_variance():
    table = fitted(visits(n_subjects=600)).variances(0.99)
    assert list(table.index) == ["subject", "noise"] and table.share.sum() == pytest.approx(1)
    assert (table.lower < [4, 1]).all() and (table.upper > [4, 1]).all()
    errors = np.log(table.upper / table.lower) / 2 / 2.58
    np.testing.assert_allclose(errors, [4.25 / 4 * (2 / 600) ** 0.5, (2 / 1800) ** 0.5], rtol=0.2)


def test_joints_variances_follow_a_growing_noise_and_have_limits_in_a_family():
    frame = visits(n_subjects=200)
    extra = np.random.default_rng(1).normal(size=len(frame)) * frame.week / 2
    noise = fitted(frame.assign(pain=frame.pain + extra), "joint").variances(0.99).loc["noise"]
    assert 1.5 < noise.variance < 4.5  # 3.56, of which a random curve can take a part
    roles = {"subject": "id", "time": "week", "response": "pain", "family": "poisson"}
    rng = np.random.default_rng(2)
    counts = frame.assign(pain=rng.poisson(np.exp(1 + 0.7 * rng.normal(size=200)[frame.id])))
    table = vcm.fit(vcm.Panel.from_frame(counts, **roles)).variances(0.99)
    assert 0.2 < table.lower["subject"] < 0.49 < table.upper["subject"] < 1
    assert np.isnan(table.lower["noise"])


def test_the_limits_of_a_binary_responses_variance_allow_for_how_little_a_visit_says():
    subject, time, held = np.arange(110).repeat(4), np.tile(np.arange(4.0), 110), 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        response = rng.logistic(rng.normal(0, 2, 110)[subject]) > 0
        panel = vcm.Panel.from_arrays(subject, time, response * 1.0, family="binomial")
        own = vcm.fit(panel, n_draws=30).variances().loc["subject"]
        held += own.lower < 4 < own.upper and own.upper < 6 * own.lower
    assert held >= 16


def test_means_and_differences_go_into_one_latex_table():
    fit = fitted(visits())
    means, differences = fit.means("arm", [0, 6]), fit.differences("arm", [0, 6])
    rows = [line for line in means_latex(means, differences).splitlines() if " & " in line]
    assert rows[0] == r"week & arm & Mean & Difference & p \\" and len(rows) == 5
    assert rows[3].startswith(r"6 & a\&b & ") and rows[4].startswith(r" & new\_50\% & ")
    figures = re.findall(r"-?\d+\.\d+", rows[4].replace("$-$", "-"))
    limits = ["estimate", "lower", "upper"]
    expected = [*means[limits].iloc[-1], *differences[[*limits, "p_value"]].iloc[-1]]
    np.testing.assert_allclose(np.array(figures, float), expected, atol=0.006)
    with pytest.raises(vcm.OptionError, match="same"):
        means_latex(means, fit.differences("arm", level=0.9))


def test_the_report_has_the_means_with_their_differences(tmp_path):
    panel = vcm.Panel.from_frame(visits(), subject="id", time="week", response="pain")
    found = vcm.compare(panel, ["gee"], folds=2)
    page = found.save(tmp_path).read_text(encoding="utf-8")
    table = vcm.Comparison.load(tmp_path).averages.dropna(subset="difference")
    np.testing.assert_allclose(table.difference, found.fits["gee"].differences("arm").estimate)
    assert f"{table.difference.iloc[-1]:.2f} (" in page
    assert r"new\_50\%" in (tmp_path / "tables" / "means-arm.tex").read_text()
