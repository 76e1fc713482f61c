"""Small methods whose results are known, and panels to try them on."""

import os
import signal
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import vcm_bridge as vcm


def straight(unit_time):
    return np.column_stack([np.ones_like(unit_time), unit_time])


def line_fit(name, panel, coefficients=None, **fields):
    coefficients = np.zeros((2, len(panel.terms))) if coefficients is None else coefficients
    return vcm.Fit(name, panel, vcm.Curves(straight, coefficients), **fields)


@dataclass(frozen=True)
class Lines:
    """Least squares with straight curves for the intercept and the first covariates."""

    n_covariates: int = 1
    name = "lines"

    def fit(self, panel, *, seed=0):
        used = panel.terms[: 1 + self.n_covariates]
        design = np.hstack([panel.column(t)[:, None] * straight(panel.unit_time) for t in used])
        coefficients = np.zeros((2, len(panel.terms)))
        coefficients[:, : len(used)] = np.linalg.lstsq(design, panel.response)[0].reshape(-1, 2).T
        return line_fit(self.name, panel, coefficients, details={"terms_used": len(used)})


@dataclass(frozen=True)
class Faulty:
    """Goes wrong in the way named, on panels of at most `at_most` subjects."""

    how: str
    at_most: int = 10**9
    marker: Path | None = None
    name = "faulty"

    def fit(self, panel, *, seed=0):
        if panel.n_subjects > self.at_most:
            return line_fit(self.name, panel)
        match self.how:
            case "raises":
                raise ZeroDivisionError("no <b>luck</b>")
            case "unavailable":
                raise vcm.MethodUnavailableError("Install it.")
            case "nan":
                return line_fit(self.name, panel, np.full((2, len(panel.terms)), np.nan))
            case "shape":
                return line_fit(self.name, panel, np.zeros((2, 1)))
            case "warns":
                return line_fit(self.name, panel, warnings=("Take care.",))
            case "interrupted":
                raise KeyboardInterrupt
            case "dies":
                os.kill(os.getpid(), signal.SIGKILL)
            case "hangs":
                self.marker.touch()
                time.sleep(120)
        return None


def visits(names=("a", "b", "c"), n_subjects=30, seed=0):
    """Six visits a subject; the first two covariates matter."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {"id": np.repeat(np.arange(n_subjects), 6), "t": np.tile(np.arange(6.0), n_subjects)}
    )
    x = rng.normal(size=(n_subjects, len(names)))[frame["id"]]
    noise = rng.normal(scale=0.5, size=len(frame))
    frame["y"] = 1 + x[:, 0] * (1 + frame["t"] / 3) - x[:, 1] + noise
    return frame.join(pd.DataFrame(x, columns=list(names)))


def panel_of(frame, **options):
    return vcm.Panel.from_frame(frame, subject="id", time="t", response="y", **options)
