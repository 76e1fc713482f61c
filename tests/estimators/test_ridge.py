import numpy as np
import pytest

import vcm_bridge as vcm
from tests.estimators.known_curves import largest_error, mean, panel_of, visits, wave
from vcm_bridge.basis import SmoothBasis


def test_ridge_solves_its_normal_equations():
    rng = np.random.default_rng(0)
    subject, t = visits("common", 30, 6, rng)
    x = rng.normal(3, 2, size=(30, 4))
    y = x[subject, 0] * t + rng.normal(size=len(t))
    fit = vcm.fit(panel_of(subject, t, y, x=x), "ridge", n_basis=3, penalty=0.5, decay=2)
    functions, columns = SmoothBasis(3)(t), ((x - x.mean(axis=0)) / x.std(axis=0))[subject]
    design = (columns[:, :, None] * functions[:, None]).reshape(len(t), -1)
    penalty = 0.5 * len(t) * np.diag(np.tile([1, 4, 9], 4))
    solution = np.linalg.solve(design.T @ design + penalty, design.T @ y).reshape(4, 3)
    expected = functions[:6] @ solution.T / x.std(axis=0)
    np.testing.assert_allclose(fit.curves(t[:6]).iloc[:, 1:], expected, atol=1e-8)


def test_tuned_ridge_recovers_known_curves_and_shrinks_noise_away():
    rng = np.random.default_rng(0)
    subject, t = visits("random", 150, 8, rng)
    x, z = rng.normal(2, 3, size=(150, 2)), rng.normal(-1, 2, size=(len(t), 2))
    noise = 0.3 * rng.normal(size=len(t))
    y = mean(t) + (x[subject, 0] + z[:, 0]) * wave(t) + noise
    fit = vcm.fit(panel_of(subject, t, y, x=x, z=z), "ridge")
    for term, curve in (("x1", wave), ("z1", wave), ("z2", np.zeros_like), ("(Intercept)", mean)):
        assert largest_error(fit, term, curve) < 0.2
    assert vcm.fit(panel_of(subject, t, noise, x=x, z=z), "ridge").details["penalty"] > 1


@pytest.mark.parametrize("curve", [np.exp, wave])
def test_the_mean_curve_follows_growth_and_cycles_alike(curve):
    rng = np.random.default_rng(0)
    subject, t = visits("common", 100, 12, rng)
    y = 10 * curve(t) + rng.normal(size=len(t))
    fit = vcm.fit(panel_of(subject, t, y, x=rng.normal(size=(100, 1))), "mean-curve")
    np.testing.assert_allclose(fit.curves(t[:12])["(Intercept)"], 10 * curve(t[:12]), atol=0.25)
    band = fit.band("(Intercept)", t[:12])
    assert ((band.lower < 10 * curve(t[:12])) & (10 * curve(t[:12]) < band.upper)).all()
    with pytest.raises(vcm.InferenceError, match="no covariate"):
        fit.band("x1")
