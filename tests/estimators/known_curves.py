"""Panels whose curves are known in closed form."""

import numpy as np

import vcm_bridge as vcm

GRID = np.linspace(0.02, 0.8, 40)


def mean(t):
    return 50 + np.cos(2 * np.pi * t)


def wave(t):
    return 1 + np.sin(2 * np.pi * t)


def visits(kind, n, m, rng):
    """Each visit's subject and time."""
    subject, grid = np.repeat(np.arange(n), m), np.tile(np.arange(1, m + 1) / m, n)
    if kind == "dropout":
        kept = grid <= rng.integers(1, m + 1, n)[subject] / m
        return subject[kept], grid[kept]
    times = {"common": grid, "random": rng.random(n * m), "skewed": rng.random(n * m) ** 2}
    return subject, times[kind]


def panel_of(subject, time, response, **covariates):
    return vcm.Panel.from_arrays(subject, time, response, time_range=(0, 1), **covariates)


def largest_error(fit, term, curve):
    return np.abs(fit.curves(GRID)[term].to_numpy() - curve(GRID)).max()
