"""Constant log odds ratios and log rate ratios of two trials, beside glmer's.

python -m comparisons.constant_effects
"""

import warnings
from typing import Any

import pandas as pd

import vcm_bridge as vcm
from comparisons.r_data import r_table

TRIALS = {
    "respiratory": (
        "with(geepack::respiratory, data.frame(id = paste(center, id), t = visit, y = outcome, "
        "active = treat == 'A', centre = center, male = sex == 'M', age, baseline))",
        "binomial",
    ),
    "epil": (
        "with(MASS::epil, data.frame(id = subject, t = period, y, progabide = trt == 'progabide', "
        "lbase, lage))",
        "poisson",
    ),
}
METHODS: dict[str, dict[str, Any]] = {
    "joint": {"constant": "all"},
    "glmer": {"n_basis": 1, "n_nodes": 25},
}


def measure() -> pd.DataFrame:
    """A row for each trial, method and covariate."""
    tables = []
    for trial, (code, family) in TRIALS.items():
        roles = {"subject": "id", "time": "t", "response": "y"}
        panel = vcm.Panel.from_frame(r_table(code), **roles, family=family)
        for method, options in METHODS.items():
            with warnings.catch_warnings(action="ignore", category=vcm.VcmWarning):
                effects = vcm.fit(panel, method, **options).effects()
            found = effects.loc[list(panel.x_names), ["estimate", "se"]]
            tables.append(found.assign(trial=trial, method=method))
    return pd.concat(tables).rename_axis("term").reset_index()


if __name__ == "__main__":
    print(measure().to_string(index=False))
