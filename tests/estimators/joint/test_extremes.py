"""Degenerate panels give finite fits that follow the data."""

import numpy as np
import pytest

import vcm_bridge as vcm

pytestmark = [
    pytest.mark.filterwarnings("ignore::vcm_bridge.VcmWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]


def drawn(n, m, irregular=False):
    rng = np.random.default_rng(0)
    subject = np.arange(n).repeat(m)
    time = rng.random(n * m) if irregular else np.tile(np.arange(m), n)
    return rng, subject, time, rng.normal(size=(n, 2)), rng.normal(size=(n * m, 2))


@pytest.mark.parametrize("irregular", [False, True])
@pytest.mark.parametrize(("n", "m"), [(1, 40), (2, 5), (3, 1), (40, 1), (30, 2), (20, 6)])
@pytest.mark.parametrize("noise", [0, 1e-6, 0.1])
def test_few_subjects_or_visits_and_little_noise(n, m, irregular, noise):
    rng, subject, time, x, z = drawn(n, m, irregular)
    y = 5 + z[:, 0] + noise * rng.normal(size=n * m)
    fit = vcm.fit(vcm.Panel.from_arrays(subject, time, y, x=x, z=z), n_draws=10)
    assert np.isfinite(fit.predict_subjects().to_numpy()).all()
    assert np.isfinite(fit.log_density()).all()
    if n * m >= 40:
        assert np.std(fit.predict() - y) < 0.01 + 1.5 * noise


@pytest.mark.parametrize("irregular", [False, True])
@pytest.mark.parametrize("kind", ["constant", "by subject", "by time", "one typo", "zero at first"])
def test_odd_responses(kind, irregular):
    rng, subject, time, x, z = drawn(30, 6, irregular)
    noise = rng.normal(size=180)
    y = {
        "constant": np.full(180, 3.0),
        "by subject": noise[subject],
        "by time": np.sin(time),
        "one typo": noise + 1e9 * (np.arange(180) == 50),
        "zero at first": noise * (time > time.min()),
    }[kind]
    fit = vcm.fit(vcm.Panel.from_arrays(subject, time, y, x=x, z=z), n_draws=50)
    errors = fit.predict_subjects()["prediction"] - y
    assert np.abs(errors).max() <= 1.01 * np.ptp(y) + 1e-3
    if kind.startswith("by"):
        assert np.abs(errors).max() < 0.01


@pytest.mark.parametrize(
    ("family", "kind"),
    [
        ("binomial", "one event"),
        ("binomial", "separated"),
        ("poisson", "huge"),
        ("negative-binomial", "huge"),
    ],
)
def test_odd_events_and_counts(family, kind):
    rng, subject, time, x, z = drawn(30, 6)
    y = {
        "one event": np.arange(180) == 50,
        "separated": z[:, 0] > 0,
        "huge": rng.poisson(np.exp(14 + 2 * x[subject, 0])),
    }[kind] * 1.0
    panel = vcm.Panel.from_arrays(subject, time, y, x=x, z=z, family=family)
    predicted = vcm.fit(panel, n_draws=20).predict_subjects()["prediction"]
    assert predicted.mean() == pytest.approx(y.mean(), rel=0.1, abs=0.02)
