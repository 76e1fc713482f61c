import numpy as np
import pandas as pd
import pytest

import vcm_bridge as vcm
from tests.results.known_effects import lines
from vcm_bridge.cli.app import main


def run(line):
    with pytest.raises(SystemExit) as leaving:
        main(line.split())
    return leaving.value.code


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, frame = tmp_path_factory.mktemp("fit"), lines(30, 6)
    frame = frame.assign(y=np.exp(frame.y / 3), id=frame.id.map("<b>{}".format))
    frame.to_csv(folder / "visits.csv", index=False)
    data = f"{folder}/visits.csv --subject id --time t --response y"
    assert run(f"fit {data} --method two-stage --out {folder}/out") == 0
    return folder


def test_fit_writes_the_model_and_reports_its_diagnostics(folder):
    fit, report = vcm.Fit.load(folder / "out/model.vcm"), (folder / "out/report.html").read_text()
    residuals = pd.read_csv(folder / "out/residuals.csv")
    np.testing.assert_allclose(residuals.population, fit.predict())
    assert report.index("false discovery rate") < report.index('id="diagnostics"')
    assert "would plainly suit" in report and "estimated from the residuals of two-stage" in report
    for name in ("variation", "subjects", "residuals"):
        assert (folder / f"out/figures/{name}.pdf").is_file()


def test_fit_gives_its_advice_once(folder, capsys):
    data = f"{folder}/visits.csv --subject id --time t --response y"
    assert run(f"fit {data} --method ridge --out {folder}/again") == 0
    assert "".join(capsys.readouterr()).count("would plainly suit") == 1


def test_predict_writes_what_the_saved_fit_predicts_in_the_rows_order(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)
    rows = pd.DataFrame({"t": [0.7, 1.1, 0.2], "x": 0.5, "id": ["<b>4", "new", "<b>4"]})
    earlier = rows.assign(t=rows.t / 2, y=[2, 3, 4])
    rows.to_csv("rows.csv", index=False)
    earlier.to_csv("earlier.csv", index=False)
    fit = vcm.Fit.load("out/model.vcm")
    for flags, history, counts in (
        ("", None, [6, 0, 6]),
        ("--history earlier.csv", earlier, [2, 1, 2]),
    ):
        assert run(f"predict out/model.vcm rows.csv --level 0.8 --out new.csv {flags}") == 0
        found, expected = pd.read_csv("new.csv"), fit.predict_subjects(rows, history, 0.8)
        pd.testing.assert_frame_equal(
            found[["id", "t", *expected]], rows[["id", "t"]].join(expected)
        )
        assert list(found.earlier_visits) == counts
    assert "1 rows lie beyond the fitted times" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("visits.csv visits.csv --out new.csv", "is not a saved fit"),
        ("out visits.csv --out visits.csv", "which is an input"),
        ("out visits.csv --out out", "cannot be written"),
    ],
)
def test_predict_refuses_bad_input_and_harms_no_file(folder, monkeypatch, capsys, line, message):
    monkeypatch.chdir(folder)
    before = (folder / "visits.csv").read_bytes()
    assert run(f"predict {line}") == 2
    assert message in capsys.readouterr().err
    assert (folder / "visits.csv").read_bytes() == before
