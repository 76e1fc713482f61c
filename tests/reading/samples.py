"""A small clean panel, and short ways to load it."""

import numpy as np
import pandas as pd

from vcm_bridge import Panel, read_panel

ROLES = {"subject": "id", "time": "t", "response": "y"}


def visits(n_subjects=6, times=(0, 7, 14, 28), seed=0):
    rng = np.random.default_rng(seed)
    size = n_subjects * len(times)
    return pd.DataFrame(
        {
            "id": np.repeat([f"s{i}" for i in range(n_subjects)], len(times)),
            "t": np.tile(times, n_subjects),
            "y": rng.normal(size=size).round(4),
            "age": np.repeat(rng.uniform(20, 80, n_subjects).round(2), len(times)),
            "site": np.repeat(np.resize(["Oslo", "Bern", "Zürich"], n_subjects), len(times)),
            "dose": rng.uniform(1, 3000, size).round(1),
        }
    )


def build(frame, **options):
    return Panel.from_frame(frame, **{**ROLES, **options})


def read(path, **options):
    return read_panel(path, **{**ROLES, **options})


def assert_same(panel, expected):
    assert (panel.x_names, panel.z_names) == (expected.x_names, expected.z_names)
    for name in ("subject_index", "time", "response", "x", "z"):
        np.testing.assert_array_equal(getattr(panel, name), getattr(expected, name), err_msg=name)
