import pandas as pd
import pytest

import vcm_bridge as vcm
from tests.results.known_effects import ROLES, lines
from vcm_bridge.cli.app import main


@pytest.fixture(scope="module")
def frame():
    frame = lines(40, 6)
    return frame.assign(u=lines(40, 6, seed=1).x, v=lines(40, 6, seed=2).x)


def test_a_rehearsal_scores_methods_and_the_command_resumes_it(frame, tmp_path, capsys):
    frame.to_csv(file := tmp_path / "visits.csv", index=False)
    panel, out = vcm.read_panel(file, **ROLES), tmp_path / "out"
    result = vcm.rehearse(panel, ["two-stage", "mean-curve"], replicates=3, signal=4.0, out=out)
    means = result.summary.set_index(["method", "measure"])["mean"]
    assert means["two-stage", "scaled_ise"] < means["mean-curve", "scaled_ise"] / 2
    assert means["two-stage", "power"] > 0.5
    assert {"coverage", "width", "false_discovery_rate"} <= set(means["two-stage"].index)
    line = f"rehearse {file} --subject id --time t --response y --methods two-stage,mean-curve"
    with pytest.raises(SystemExit) as leaving:
        main(f"{line} --replicates 4 --signal 4 --out {out}".split())
    assert leaving.value.code == 0
    assert "Reused 6 saved fits" in capsys.readouterr().out
    pd.testing.assert_series_equal(vcm.Study.load(out).replicates.ise[:6], result.replicates.ise)
    report = (out / "report.html").read_text()
    assert "rewards confounded curves" in report and "cannot show" in report


def test_a_rehearsal_without_covariates_or_with_a_wrong_option_is_refused(frame):
    with pytest.raises(vcm.DataError, match="none here varies"):
        vcm.rehearse(vcm.Panel.from_frame(frame, **ROLES, covariates=[]), ["two-stage"])
    with pytest.raises(vcm.OptionError, match="residuals must be one of"):
        vcm.rehearse(vcm.Panel.from_frame(frame, **ROLES), ["two-stage"], residuals="swap")
