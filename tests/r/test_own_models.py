"""Every R method, in every family that it takes, on data from its own model."""

import os
from dataclasses import dataclass, field, replace

import numpy as np
import pytest

from tests.r import own_models as own
from vcm_bridge.families.names import COUNTS
from vcm_bridge.r.catalogue import BASELINES, r_method

pytestmark = pytest.mark.filterwarnings("ignore::vcm_bridge.VcmWarning")


@dataclass(frozen=True, eq=False)
class Rival:
    """A method's own model, and options under which it is quick."""

    package: str | None  # None where the set-up installs all that the method needs
    shapes: np.ndarray
    factors: np.ndarray
    options: dict = field(default_factory=dict)
    model: dict = field(default_factory=dict)
    n_subjects: int = 50


def chain(n_warmup, n_draws, **options):
    return {"n_chains": 1, "n_warmup": n_warmup, "n_draws": n_draws, "thin": 1, **options}


WAVES = {"n_basis": 3, "basis": "periodic"}
NVCSSL = {"n_basis": 4, "spikes": 20, "standardize": True}
RIVALS = {
    "glmnet": Rival(None, own.WAVES, own.WAVE, WAVES, n_subjects=120),
    "desparsified": Rival(None, own.WAVES, own.WAVE, WAVES, n_subjects=120),
    "hdi": Rival("hdi", own.WAVES, own.WAVE, WAVES, n_subjects=120),
    "glmnet-pooled": Rival(None, own.WAVES, own.NO_EFFECT, {"n_basis": 3, "n_folds": 3}),
    "grpreg": Rival("grpreg", own.LINES, own.NO_EFFECT, {"n_basis": 3}, {"sized": False}, 200),
    "mgcv": Rival(None, own.LINES, own.LINE, {"n_basis": 3, "subject_basis": 3}),
    "glmer": Rival(None, own.LINES, own.INTERCEPT, {"mean_basis": 2}),
    "nvcssl": Rival(None, own.LINES, own.RISE, chain(50, 150, estimate="mean", **NVCSSL)),
    "nvcssl-package": Rival("NVCSSL", own.LINES, own.RISE, NVCSSL, n_subjects=100),
    "nvcssl-ar1": Rival(
        None, own.LINES_ABOUT_A_CONSTANT, own.NO_EFFECT, {"n_basis": 4}, {"correlation": 0.5}
    ),
    "vcbart": Rival("VCBART", own.STEPS, own.INTERCEPT, chain(200, 200, n_trees=20)),
    "fosr": Rival("fosr", own.LINES, own.LINE, chain(150, 150, n_factors=2)),
    "fosr-vs": Rival("refund", own.LINES, own.LINE, {"n_basis": 4, "max_rounds": 3}),
    "spikeslabgam": Rival("spikeSlabGAM", own.LINES, own.LINE, chain(300, 300)),
    "brms": Rival("brms", own.LINES, own.LINE, chain(150, 150, n_basis=3, subject_basis=2)),
    "mboost": Rival(
        "mboost",
        own.LINES,
        own.NO_EFFECT,
        {"max_steps": 200, "n_folds": 2, "subject_effects": False},
    ),
}
# No setting of a random smooth's penalties makes it a random intercept alone.
MGCV_WITH_INTERCEPTS = replace(RIVALS["mgcv"], options={"n_basis": 3, "subject_basis": 1})
IN_ONE_FAMILY = {
    ("mgcv", "binomial"): MGCV_WITH_INTERCEPTS,
    ("mgcv", "poisson"): MGCV_WITH_INTERCEPTS,
    # A binomial chain that starts in the spike stays there, however strong the effect.
    ("spikeslabgam", "binomial"): Rival(
        "spikeSlabGAM", own.LINES, own.INTERCEPT, chain(300, 300, random_start=False)
    ),
}


def spread(factors):
    """The root mean square of a random curve, from (..., times, factors) values."""
    return np.sqrt(np.mean(np.sum(factors**2, axis=-1)))


def check_variances(fit, model):
    if fit.posterior is not None:
        errors = fit.posterior.errors
        noise = errors.noise.mean()
        found = spread(errors.basis(own.TIMES) @ errors.roots)
        # The standard error of a standard deviation among 50 subjects is a tenth of it.
        assert found == pytest.approx(spread(model.factors), rel=0.35)
    else:
        noise = fit.details.get("dispersion", fit.details.get("noise_variance"))
    expected = {"gaussian": own.NOISE, "negative-binomial": own.DISPERSION}.get(model.family)
    if expected and noise is not None:
        assert noise == pytest.approx(expected, rel=0.25)
    if model.correlation:
        assert fit.details["correlation"] == pytest.approx(model.correlation, abs=0.11)


def check_vcbarts_variances(fit, model):
    """Their sum is near the truth, but the package gives the subjects too little of it."""
    errors = fit.posterior.errors
    total = errors.noise.mean() + spread(errors.basis(own.TIMES) @ errors.roots) ** 2
    assert total == pytest.approx(model.covariance[0, 0], rel=0.25)
    assert 0.1 < fit.details["correlation"] < 0.6  # the truth is 0.5


def check_order_of_magnitude(fit, model):
    errors = fit.posterior.errors
    assert 1 / 3 < spread(errors.basis(own.TIMES) @ errors.roots) / spread(model.factors) < 3


# The packages' own, which the manual reports.
KNOWN_BIASES = {
    ("vcbart", "gaussian"): check_vcbarts_variances,
    ("spikeslabgam", "binomial"): check_order_of_magnitude,
}


@pytest.mark.parametrize(
    ("name", "family"), [(name, family) for name in BASELINES for family in r_method(name).families]
)
def test_a_rival_recovers_its_own_model(r_package, name, family):
    rival = IN_ONE_FAMILY.get((name, family)) or RIVALS[name]
    if rival.package:
        r_package(rival.package)
    if name == "brms" and not os.environ.get("VCM_BRIDGE_TEST_STAN"):
        pytest.skip("Stan takes minutes to compile; set VCM_BRIDGE_TEST_STAN=1 to test brms")
    factors = rival.factors if family == "gaussian" else rival.factors[:, :1]
    model = own.OwnModel(family, rival.shapes, factors, **rival.model)
    method = r_method(name, rival.options)
    fit = method.fit(model.generate(rival.n_subjects, seed=0))

    # With a random intercept, the standard error of a curve's level is about 0.08.
    assert np.sqrt(np.mean((fit.curves(own.TIMES) - model.curves) ** 2, axis=0)).max() < 0.25
    KNOWN_BIASES.get((name, family), check_variances)(fit, model)

    # Estimating k parameters from n subjects costs about k / 2n a subject, here 0.1 to 0.3.
    held_out = model.generate(60, seed=1)
    scored = fit if fit.posterior is None else fit.thinned(max(1, fit.posterior.shape[1] // 40))
    lost = np.mean(model.log_density(held_out) - scored.log_density(held_out).to_numpy())
    assert -0.2 < lost < (1.4 if name == "vcbart" else 0.7)  # its correlation costs the rest

    if family in COUNTS and model.sized:
        in_years = model.generate(rival.n_subjects, seed=0, unit=1 / 365)
        # A last digit can send a chain along another path.
        tolerance = 0.1 if "n_chains" in rival.options else 1e-3
        change = method.curves_only().fit(in_years).predict() - fit.predict()
        assert np.sqrt(np.mean(change**2)) < tolerance
