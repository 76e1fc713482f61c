"""A normal posterior of straight curves with known variances, whose densities have closed forms."""

import numpy as np
import pandas as pd

import vcm_bridge as vcm

ROOT, NOISE = np.array([[1.0, 0], [-0.5, 0.8]]), 0.3


def line(unit_time):
    return np.column_stack([np.ones_like(unit_time), unit_time])


def visits(n=30, seed=0):
    """Shuffled rows. Subjects have one to four visits, and many share their times."""
    rng = np.random.default_rng(seed)
    rows = [
        (f"s{seed}-{i}", t, x, 1 + x * t + line(np.array([t]))[0] @ effect)
        for i, x, effect in zip(
            range(n), rng.normal(size=n), rng.normal(size=(n, 2)) @ ROOT.T, strict=True
        )
        for t in (0, 0.3, 0.5, 1)[: 1 + i % 4]
    ]
    frame = pd.DataFrame(rows, columns=["id", "t", "x", "y"]).sample(frac=1, random_state=1)
    return frame.assign(y=frame.y + np.sqrt(NOISE) * rng.normal(size=len(frame)))


def design(frame):
    """Its columns follow the (functions, terms) coefficients, row by row."""
    return np.column_stack([frame.t**0, frame.x, frame.t, frame.t * frame.x])


def covariance(frame):
    factors = line(frame.t.to_numpy()) @ ROOT
    same = frame.id.to_numpy()[:, None] == frame.id.to_numpy()
    return factors @ factors.T * same + NOISE * np.eye(len(frame))


def exact(frame):
    """The coefficients' posterior mean and covariance, under a flat prior."""
    weighted = np.linalg.solve(covariance(frame), design(frame))
    spread = np.linalg.inv(design(frame).T @ weighted)
    return spread @ weighted.T @ frame.y.to_numpy(), spread


def predictive(training, new):
    mean, spread = exact(training)
    return design(new) @ mean, design(new) @ spread @ design(new).T + covariance(new)


def panel_of(frame):
    return vcm.Panel.from_frame(frame, subject="id", time="t", response="y", time_range=(0, 1))


def known_fit(frame, n_draws=1000, **changes):
    mean, spread = exact(frame)
    draws = np.random.default_rng(0).multivariate_normal(mean, spread, (4, n_draws))
    errors = vcm.ErrorDraws(np.full((4, n_draws), NOISE), line, np.tile(ROOT, (4, n_draws, 1, 1)))
    parts = {"errors": errors, "seconds": 2.0, **changes}
    posterior = vcm.Posterior(vcm.CurveDraws(line, draws.reshape(4, -1, 2, 2)), **parts)
    return vcm.Fit(
        "known", panel_of(frame), vcm.Curves(line, mean.reshape(2, 2)), posterior=posterior
    )
