"""Two estimates from one run, convergence, resolved settings, and draws within a bound on disk."""

import json
from dataclasses import dataclass

import numpy as np
import pytest

import vcm_bridge as vcm
from tests.evaluation.study.support import FITS, small_spec
from vcm_bridge.basis import FourierBasis
from vcm_bridge.report.study import writing

DESIGN = {"n_subjects": 20, "n_times": 4, "n_invariant": 1, "n_active": 0}


@dataclass(frozen=True)
class Sampler:
    """Its mode is zero. Its draws lie about 0.5, in chains that are `apart`, with noise of 2."""

    apart: float = 0.0
    name: str = "sampler"

    def fit(self, panel, *, seed=0):
        FITS.append((self.name, seed))
        draws = np.random.default_rng(seed).normal(0, 1e-4, (2, 1000, 1, 2))
        draws += 0.5 + np.reshape([-self.apart, self.apart], (2, 1, 1, 1))
        curves = vcm.CurveDraws(FourierBasis(1), draws)
        posterior = vcm.Posterior(curves, vcm.ErrorDraws(np.full((1, 1), 2.0)), estimate="mode")
        mode = vcm.Curves(FourierBasis(1), np.zeros((1, 2)))
        details = {"spike": seed, "route": "dense"}
        return vcm.Fit(self.name, panel, mode, details=details, posterior=posterior)


def test_a_run_shows_both_estimates_and_tables_mark_what_did_not_converge(tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "block_figures", lambda *_: [])
    FITS.clear()
    methods = {"good": Sampler(), "stuck": Sampler(apart=0.1)}
    spec = small_spec(methods=methods, design=DESIGN, replicates=2, against=["good"])
    vcm.study(spec, out=tmp_path)
    study = vcm.Study.load(tmp_path)
    means = study.summary.pivot(index="method", columns="measure", values="mean")
    labels = ["good", "good (posterior mean)", "stuck", "stuck (posterior mean)"]
    assert len(FITS) == 4
    assert list(means.ise[labels]) == pytest.approx([0, 0.5, 0, 0.5], abs=1e-4)
    assert list(means.not_converged[labels]) == [0, 0, 1, 1]
    assert set(study.contrasts.query("against == 'good'").method) == set(labels[1:])
    table = (tmp_path / "tables" / "methods.tex").read_text()
    assert (
        "\ngood & " in table and "\nstuck$^{\\dagger}$ & " in table and "2 of 2 for stuck" in table
    )
    for name in ("loss", "paired-ise"):
        assert "converged" in (tmp_path / "tables" / f"{name}.tex").read_text()
    manifest, seeds = json.loads((tmp_path / "manifest.json").read_text()), study.replicates.seed
    spike = {"lowest": seeds.min(), "highest": seeds.max()}
    assert (
        manifest["resolved"]["design"]["good"].items() >= {"spike": spike, "route": "dense"}.items()
    )


def test_elpd_is_the_mean_log_density_of_the_fresh_subjects():
    spec = small_spec(methods=[Sampler()], design=DESIGN, replicates=1, fresh_subjects=True)
    mode, mean = vcm.study(spec).replicates.itertuples()
    fresh = vcm.Design(**DESIGN).generate(mean.seed, fresh=True)
    squares = (fresh.response - 0.5 - 0.5 * fresh.column("x1")) ** 2
    assert mean.test_mse == pytest.approx(squares.mean(), rel=1e-4)
    assert mean.elpd == pytest.approx(-np.sum(np.log(4 * np.pi) / 2 + squares / 4) / 20, rel=1e-4)
    assert (mode.plug_in, mean.plug_in) == (1, 0)
    assert mean.elpd_own == mean.elpd and np.isnan(mode.elpd_own)
    assert np.isfinite([mean.elpd_common, mode.elpd_common]).all()


def test_draws_are_thinned_to_the_bound_and_later_measures_say_so(tmp_path, monkeypatch):
    monkeypatch.setattr(vcm.Study, "save", lambda *_: None)
    spec = small_spec(methods=[Sampler()], design=DESIGN, replicates=1, kept_mb=0.02)
    vcm.study(spec, out=tmp_path)
    assert 0 < next(tmp_path.glob("fits/*/*")).stat().st_size <= 20_000
    FITS.clear()
    own = {"draws": lambda fit: fit.draws([0.5]).shape[1]}
    rows = vcm.study(spec | {"measures": own}, out=tmp_path).replicates
    assert not FITS and rows.draws.between(100, 500).all()
    assert rows.warnings.str.contains("one posterior draw in").all()
