"""The sampler that `new-method --sampler` writes passes, and fails once it is broken."""

import pytest

import vcm_bridge as vcm
from vcm_bridge.cli.app import main

SHORT = {"n_chains": 1, "n_warmup": 20, "n_draws": 120, "scale": 2}


@pytest.fixture
def script(tmp_path):
    with pytest.raises(SystemExit, match="0"):
        main(["new-method", str(tmp_path / "mine.R"), "--sampler"])
    return tmp_path / "mine.R"


def test_it_passes_under_the_prior_that_its_options_set(script):
    result = vcm.calibrate((script, SHORT), replicates=50, design={"n_covariates": 1})
    assert result.passed and not result.unchecked
    assert {"tau2", "noise variance", "random effects' variance"} < set(result.ranks)


def test_a_wrong_step_is_found(script):
    right = "between <- draw_variance(1, intercepts)"
    script.write_text(
        script.read_text().replace(right, "between <- draw_variance(1, 3 * intercepts)")
    )
    result = vcm.calibrate((script, SHORT), f"{script}:simulate_prior", 10)
    assert result.verdict == "wrong"
    assert """too high for "random effects' variance""" in repr(result)
