"""Users' own measures and methods, and measures that are added to a finished study."""

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import vcm_bridge as vcm
from tests.evaluation.study.support import FITS, LeastSquares, Wedge, small_spec, without_times
from vcm_bridge.estimators.paper.projection import Projection

METHOD = """
from dataclasses import dataclass
import numpy as np
import vcm_bridge as vcm

def constant(unit_time):
    return np.ones((len(unit_time), 1))

@dataclass
class Guess:
    value: float = 1.0
    name: str = "guess"

    def fit(self, panel, *, seed=0):
        curves = vcm.Curves(constant, np.full((1, len(panel.terms)), self.value))
        return vcm.Fit(self.name, panel, curves)
"""
SPEC = """
replicates = 2
fresh_subjects = false
methods = [{ method = "mine.py:Guess", options = { value = 2.0 } }]
design = { n_subjects = 9, n_times = 4, n_invariant = 2, n_active = 0 }
"""

pytestmark = pytest.mark.usefixtures("no_report")


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr(vcm.Study, "save", lambda *_: None)


def late_error(fit, fresh):
    return {
        "x1": fit.curves([1.0]).x1.iloc[0] - fit.panel.truth([1.0]).x1.iloc[0],
        "n": fresh.n_subjects,
    }


def test_added_measures_come_from_the_kept_fits_and_equal_a_new_studys(tmp_path, monkeypatch):
    spec = small_spec(methods=["projection", LeastSquares(), Wedge()], replicates=1)
    first = vcm.study(spec, out=tmp_path)
    spec |= {"bands": ["x1"], "tests": ["x1"], "all_bands": True, "fdr": 0.1, "level": 0.9}
    spec |= {"fresh_subjects": True, "scored_times": "all", "measures": [late_error]}
    direct = vcm.study(spec)
    for method in (Projection, LeastSquares, Wedge):
        monkeypatch.setattr(method, "fit", lambda *_, **__: 1 / 0)
    added = vcm.study(spec, out=tmp_path)
    # A saved table of bands holds a refusal, but not its wording.
    assert_frame_equal(
        *(without_times(s.replicates).drop(columns="message") for s in (added, direct))
    )
    assert list(added.replicates.seconds) == list(first.replicates.seconds)
    assert list(added.replicates["late_error:n"]) == [20] * 3 + [40] * 3
    assert added.replicates[["test_mse", "late_error:x1"]].notna().all(axis=None)


def test_no_kept_fit_exceeds_the_bound_and_one_that_was_not_kept_is_fitted_again(tmp_path):
    methods = {"small": LeastSquares(1), "large": LeastSquares(60)}
    vcm.study(spec := small_spec(methods=methods, replicates=1), out=tmp_path / "sizes")
    sizes = sorted(file.stat().st_size for file in tmp_path.glob("sizes/fits/*/*"))
    spec["kept_mb"] = (sizes[1] + sizes[2]) / 2e6
    vcm.study(spec, out=tmp_path)
    assert sorted(file.stat().st_size for file in tmp_path.glob("fits/*/*")) == sizes[:2]
    FITS.clear()
    with pytest.warns(vcm.VcmWarning, match="2 fits lack a measure"):
        study = vcm.study(spec | {"measures": {"one": lambda fit: 1}}, out=tmp_path)
    assert (len(FITS), list(study.replicates.one)) == (2, [1] * 4)


def test_a_damaged_kept_fit_is_fitted_again(tmp_path):
    vcm.study(small_spec(replicates=1), out=tmp_path)
    next(tmp_path.glob("fits/*/*")).write_bytes(b"PK")
    FITS.clear()
    study = vcm.study(small_spec(replicates=1, measures={"one": lambda fit: 1}), out=tmp_path)
    assert (len(FITS), list(study.replicates.one)) == (1, [1, 1])


def test_a_measure_that_fails_is_blank_and_costs_no_other():
    with pytest.warns(vcm.VcmWarning, match="'text' is blank for 6 fits.*returned a str"):
        rows = vcm.study(small_spec(measures={"text": lambda fit: fit.method})).replicates
    assert rows.text.isna().all() and rows.ise.notna().all() and set(rows.status) == {"ok"}


def test_a_method_and_a_measure_can_share_a_file_that_workers_never_see(tmp_path):
    (file := tmp_path / "mine.py").write_text(METHOD)
    (spec := tmp_path / "spec.toml").write_text(SPEC)
    first = vcm.study(spec, out=tmp_path, jobs=2).replicates
    assert (list(first.method), list(first.ise)) == (["guess"] * 2, [3 * 2.0**2] * 2)
    file.write_text(f"{METHOD}\nimport math\ndef root(fit): return math.sqrt(len(fit.selected))")
    spec.write_text(f'{SPEC}measures = ["mine.py:root"]')
    again = vcm.study(spec, out=tmp_path)
    assert (again.provenance["reused_fits"], list(again.replicates.root)) == (2, [np.sqrt(2)] * 2)
    file.write_text(file.read_text().replace("np.ones", "np.zeros"))
    with pytest.warns(vcm.VcmWarning, match="will recompute"):
        assert list(vcm.study(spec, out=tmp_path).replicates.ise) == [0, 0]
