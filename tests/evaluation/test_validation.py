import json

import numpy as np
import pandas as pd
import pytest

import vcm_bridge as vcm
from vcm_bridge.cli.app import main
from vcm_bridge.estimators.paper.frequencies import Frequencies
from vcm_bridge.estimators.paper.pairs import Pairs
from vcm_bridge.evaluation.validation import running
from vcm_bridge.evaluation.validation.agreement import agreement, in_r
from vcm_bridge.inference import intervals
from vcm_bridge.inference.standard_errors import FrequencyErrors
from vcm_bridge.solvers.lasso import Lassos


def validate(out, *arguments):
    with pytest.raises(SystemExit) as leaving:
        main(["validate", *arguments, "--out", str(out)])
    return leaving.value.code, pd.read_csv(out / "validation.csv")


def test_the_built_in_designs_pass(tmp_path, capsys):
    status, table = validate(tmp_path)
    assert status == 0
    assert set(table.step[table.verdict == "agrees"]) >= set(running.STEPS) - {
        "hdi",
        "clubSandwich",
    }
    assert table.note[table.verdict == "skipped"].notna().all()
    assert "Validation passed" in capsys.readouterr().out
    assert json.loads((tmp_path / "manifest.json").read_text())["format_version"] == 1


def nudged(result):
    """The result, or the last of several, larger by a part in 10,000."""
    return (*result[:-1], nudged(result[-1])) if isinstance(result, tuple) else result * 1.0001


@pytest.mark.parametrize(
    ("step", "home", "name", "quantity"),
    [
        ("projection", Frequencies, "project", "projection"),
        ("differencing", Pairs, "products", "set B: whitened design"),
        ("lasso", Lassos, "solve", "lasso path, coefficients"),
        ("debiasing", FrequencyErrors, "pooled", "standard errors"),
        ("bands of γ", intervals, "periodic_kernel", "limits of the band"),
    ],
)
def test_a_perturbed_native_result_exits_with_1(tmp_path, monkeypatch, step, home, name, quantity):
    original = getattr(home, name)
    monkeypatch.setattr(home, name, lambda *given, **named: nudged(original(*given, **named)))
    monkeypatch.setattr(running, "STEPS", {step: running.STEPS[step]})
    status, table = validate(tmp_path)
    assert status == 1
    assert set(table.verdict[table.quantity == quantity]) == {"differs"}


def test_the_users_data_skips_what_does_not_apply():
    panel = vcm.Design(n_subjects=20, n_times=4, n_invariant=1, n_active=1).generate(0)
    validation = vcm.validate(panel)
    notes = validation.table.groupby("step").note.sum()
    assert validation.passed
    assert notes["differencing"] == "No covariate varies in time."


def test_an_r_error_fails_the_validation(monkeypatch):
    monkeypatch.setattr(running, "STEPS", {"broken": lambda panel, seed: in_r("stop", "oh no")})
    validation = vcm.validate()
    assert not validation.passed
    assert validation.table.note.str.contains("oh no").all()


@pytest.mark.parametrize(("native", "r"), [([np.nan], [np.nan]), ([1, 1], [1]), ([1e-30], [0])])
def test_nothing_agrees_by_default(native, r):
    assert agreement("anything", native, r, 1).verdict == "differs"
