"""A report sums up a sampler by its posterior, and gives one that is stuck no headline."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pytest

import vcm_bridge as vcm
from tests.inference.posterior.known_posterior import line
from tests.report.typesetting import compiled_text
from vcm_bridge.report.comparison.findings import findings
from vcm_bridge.report.comparison.tables import score_table
from vcm_bridge.report.comparison.verdict import verdict

PANEL = vcm.Design(n_subjects=20, n_times=4, n_invariant=3, n_active=0).generate(0)
pytestmark = pytest.mark.filterwarnings("ignore::vcm_bridge.errors.VcmWarning")


@dataclass(frozen=True)
class Normal:
    """Only the curve of x2 is far from zero, in units of its spread."""

    apart: float = 0.0  # the chains
    inclusion: tuple | None = None
    name = "normal"

    def fit(self, panel, *, seed=0):
        draws = np.random.default_rng(seed).normal(size=(2, 300, 2, 4)) + np.array([0, 0, 9, 0])
        draws = 0.01 * (draws + self.apart * np.array([1, -1])[:, None, None, None])
        posterior = vcm.Posterior(vcm.CurveDraws(line, draws), inclusion=self.inclusion)
        curves = vcm.Curves(line, draws.mean(axis=(0, 1)))
        return vcm.Fit(self.name, panel, curves, posterior=posterior)


@pytest.fixture(scope="module")
def compared():
    methods = {"stuck": Normal(3), "bands": Normal(), "spike": Normal(0, (1, 0.7, 0.99, 0.2))}
    return vcm.compare(PANEL, methods, folds=2)


def test_each_sampler_leads_with_what_it_declares_and_its_convergence(compared):
    bands, spike, stuck = findings(compared)
    assert bands.startswith("bands declares 1 of the 3 covariates")
    assert "credible band leaves out zero: x2. Its draws converged (R-hat up to 1.0" in bands
    assert "above ½: x2 (0.990) and x1 (0.700)." in spike
    assert stuck.startswith("stuck did not converge (R-hat up to") and "x2" not in stuck
    counts = score_table(compared).set_index("Method").Selected
    assert [counts["bands"], counts["spike"]] == [1, 2]


def test_a_lone_fit_is_summed_up_alike():
    lone = vcm.compare(PANEL, [Normal()], folds=None)
    (said,) = findings(lone)
    assert "declares 1 of the 3" in said and "Its draws converged" in said
    assert not verdict(lone)


def test_a_stuck_sampler_does_not_win(compared):
    scores = compared.scores.assign(
        cv_mse=compared.scores.cv_mse.mask(compared.scores.method == "stuck", 0.01)
    )
    (said,) = (one for one in verdict(replace(compared, scores=scores)) if "stuck" in one)
    assert said.startswith("Not judged, since some fit did not converge")


def test_the_report_adjusts_no_tail_probability_and_its_tables_compile(compared, tmp_path):
    page = re.sub("<[^>]*>", "", compared.save(tmp_path).read_text(encoding="utf-8"))
    for words in ("Benjamini", "Holm", "not shrunk", "false discovery", "3 of the 3"):
        assert words not in page
    assert "credible interval" in page and "Inclusion probability" in page
    assert findings(vcm.Comparison.load(tmp_path)) == findings(compared)
    assert "0.990" in compiled_text(tmp_path)


def test_an_earlier_folder_gives_the_same_declarations(compared):
    earlier = replace(compared, terms=compared.terms.drop(columns=["declared", "declared_by"]))
    assert findings(earlier) == findings(compared)
