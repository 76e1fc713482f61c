"""Calibration of the sampler that `new-method --sampler` writes. The tutorial's test passes it."""

import pytest

from vcm_bridge.cli.app import main
from vcm_bridge.evaluation.calibration.sources import prior_generator
from vcm_bridge.evaluation.entrants import make_entrants


@pytest.fixture
def script(tmp_path):
    with pytest.raises(SystemExit, match="0"):
        main(["new-method", str(tmp_path / "mine.R"), "--sampler"])
    return tmp_path / "mine.R"


def test_the_prior_follows_the_samplers_options_and_not_its_seed(script):
    generators = [
        prior_generator(make_entrants([(script, {"scale": scale})])[0], None)[0] for scale in (1, 3)
    ]
    small, large = (one({}, 6).truth.parameters["tau2"] for one in generators)
    assert large == pytest.approx(9 * small)
    assert generators[0].function(6).truth.parameters["tau2"] != small


def test_the_command_exits_with_1_unless_it_passes(script, capsys):
    with pytest.raises(SystemExit, match="1"):
        main(["calibrate", str(script), "--replicates", "2", "--out", str(script.parent / "out")])
    assert "too few replicates" in capsys.readouterr().out
