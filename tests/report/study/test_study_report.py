"""The study's report and command."""

import json

import pytest

import vcm_bridge as vcm
from tests.evaluation.study.support import LeastSquares, Wedge, small_spec
from vcm_bridge.cli.app import main
from vcm_bridge.report.study.wording import with_error

LABEL = "=<script>$_%"


def test_the_report_states_the_study_and_sets_printed_values_beside_ours(tmp_path):
    printed = tmp_path / "printed.csv"
    printed.write_text("n_subjects,method,measure,printed\n20,wedge,ise,4.321\n40,wedge,ise,9\n")
    spec = small_spec(
        aim="To see <b>.",
        methods={"wedge": Wedge(), LABEL: LeastSquares(), "broken": LeastSquares(fails_on=1)},
        bands=["x2", "x3"],
        slopes=[{"option": "n_subjects", "theory": -1}],
        printed=printed,
        scored_times="all",
    )
    vcm.study(spec, out=(out := tmp_path / "out"))
    html = (out / "report.html").read_text()
    for text in (
        "To see &lt;b&gt;.",
        "1 of 2 means are within 20%",
        "<strong>broken</strong>: failed in 6 replicates",
        "ArithmeticError: unlucky",
        "No band for x2",
    ):
        assert text in html
    assert "<script>" not in html
    tex = (out / "tables" / "loss.tex").read_text()
    assert "20 & wedge & 3 & 4.00 (0.00) & 4.321 &" in tex
    assert r"=\textless{}script\textgreater{}\$\_\%" in tex
    assert f"'{LABEL}" in (out / "replicates.csv").read_text()
    assert (out / "figures" / "loss-by-n-subjects.pdf").exists()
    manifest = json.loads((out / "manifest.json").read_text())
    assert (manifest["format_version"], manifest["seed"]) == (1, 3)
    keys = {key for methods in manifest["checkpoints"].values() for key in methods.values()}
    assert keys == {file.stem for file in (out / "checkpoints").iterdir()}


@pytest.mark.parametrize(
    ("design", "status", "message"),
    [
        ("n_varying = 0", 1, "differencing: failed in 2 replicates"),
        ("n_varyng = 0", 2, "Did you mean 'n_varying'?"),
    ],
)
def test_the_commands_exit_status(design, status, message, tmp_path, capsys):
    spec = tmp_path / "spec.toml"
    spec.write_text(f'methods = ["differencing"]\n[design]\nn_invariant = 15\n{design}')
    with pytest.raises(SystemExit, match=str(status)):
        main(["study", str(spec), "--replicates", "2", "--out", str(tmp_path / "out")])
    said = capsys.readouterr().err
    assert message in said
    assert (tmp_path / "out" / "report.html").exists() == (status == 1)


def test_an_error_has_the_decimals_of_its_estimate():
    assert with_error(0.15234, 0.00449) == "0.152 (0.004)"
    assert with_error(1520.4, 31.2) == "1,520 (31)"
    assert with_error(0.5, float("nan")) == "0.500"
