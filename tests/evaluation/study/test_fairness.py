"""Methods are scored where there are data, and paired on the same covariates and replicates."""

from dataclasses import dataclass

import numpy as np
import pytest

import vcm_bridge as vcm
from tests.evaluation.study.support import small_spec
from vcm_bridge.basis import FourierBasis
from vcm_bridge.model.band import Band


def spike_before(unit_time):
    """Zero from the first of the design's eight visits on."""
    return 100.0 * (unit_time < 1 / 8 - 1e-9)[:, None]


@dataclass(frozen=True)
class Flat:
    """Curves that are zero on the observed times, with bands of ± the term's number times `width`.

    Before the first visit both go astray. It refuses the bands of the terms in `refuses`.
    """

    width: float = 1.0
    refuses: tuple = ()
    name: str = "flat"
    meaning: str = "confidence"

    def fit(self, panel, *, seed=0):
        curves = vcm.Curves(spike_before, np.eye(1, len(panel.terms)))
        return vcm.Fit(self.name, panel, curves, self)

    def band(self, term, unit_time, level, kind):
        if term in self.refuses:
            raise vcm.InferenceError("Refused.")
        centre = spike_before(unit_time)[:, 0]
        return Band(centre, centre - self.width * term, centre + self.width * term)


def run(methods, **changes):
    design = {"n_subjects": 20, "n_times": 8, "n_invariant": 3, "n_active": 0}
    spec = small_spec(methods=methods, design=design, all_bands=True, bands=["x1"], replicates=2)
    return vcm.study(spec | changes)


def test_nothing_is_scored_before_the_first_visit_unless_the_papers_range_is_asked_for():
    measures = ["ise", "coverage", "pointwise_coverage", "coverage:x1"]
    assert run([Flat()]).replicates[measures].values.tolist() == [[0, 1, 1, 1]] * 2
    whole = run([Flat()], scored_times="all").replicates[measures].iloc[0]
    assert list(whole) == pytest.approx([100**2 / 8, 0, 7 / 8, 0], rel=0.01)


def test_a_pair_is_scored_on_the_terms_and_replicates_that_both_have():
    methods = {"all": Flat(), "some": Flat(refuses=(3,))}
    study = run(methods, replicates=4, fewer_replicates={"some": 3})
    widths = study.replicates.pivot(index="replicate", columns="method", values="width")
    assert (widths["some"] < 0.9 * widths["all"])[:3].all()  # unpaired, refusing would pay
    paired = study.contrasts.set_index("measure").loc[["width", "interval_score"]]
    assert paired[["difference", "ratio", "replicates"]].values.tolist() == [[0, 1, 3]] * 2


def test_a_band_of_zero_width_is_a_band():
    row = run([Flat(width=0)]).replicates.iloc[0]
    assert list(row[["no_band", "null_coverage", "width", "interval_score"]]) == [0, 1, 0, 0]


def test_a_band_holds_zero_at_every_time_if_nearly_all_draws_are_zero():
    panel = vcm.Design(n_subjects=9, n_invariant=1, n_active=0).generate()
    draws = np.zeros((1, 1000, 5, 2))
    draws[0, :20] = np.random.default_rng(0).normal(1, 0.5, (20, 5, 2))
    posterior = vcm.Posterior(vcm.CurveDraws(FourierBasis(5), draws))
    curves = vcm.Curves(FourierBasis(5), draws.mean(axis=(0, 1)))
    fit = vcm.Fit("spike", panel, curves, posterior=posterior).credible()
    band = fit.band("x1", np.linspace(0, 1, 1999))
    assert (band.lower <= 0).all() and (band.upper >= 0).all()
