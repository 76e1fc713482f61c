"""How `third_release/` was made: by release 4de1d01, which is the only one that may remake it.

It holds a `joint` fit of each family, one with a fixed prior, and the folder of a comparison. That
folder's report, figures and LaTeX tables, which nothing reads, are not kept.
"""

import json
import shutil
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import vcm_bridge as vcm

FOLDER = Path(__file__).parent / "third_release"
KNOWN = {"n_basis": 3, "mean_scale": 3, "effect_scale": 1, "noise_scale": 0.5}
FITS = {  # the panel's options, then the fit's
    "gaussian": ({"response": "y", "cluster": "site"}, {"unpenalized": ["arm"]}),
    "wild": ({"response": "typo", "weights": "days"}, {"constant": ["age"], "within": "levels"}),
    "fixed": (
        {"response": "y"},
        {"inclusion_rate": 0.5, "prior_scale": 1, "hyperparameters": KNOWN},
    ),
    "binomial": ({"response": "event", "family": "binomial"}, {}),
    "poisson": ({"response": "count", "family": "poisson", "exposure": "days"}, {}),
    "negative-binomial": ({"response": "count", "family": "negative-binomial"}, {}),
}


def visits():
    return pd.read_csv(FOLDER / "visits.csv")


def drawn_visits():
    rng = np.random.default_rng(2)
    ids = np.repeat(np.arange(30), 6)
    day = np.tile(np.arange(0.0, 60, 10), 30) + rng.integers(0, 6, 180)
    level, age, days = rng.normal(size=30)[ids], rng.normal(50, 9, 30)[ids], rng.integers(1, 4, 180)
    dose = level + rng.normal(size=180)
    link = (ids % 3 == 1) * day / 30 + 0.5 * dose + 0.8 * level
    y = link + rng.normal(0, 0.5, 180)
    rows = {"id": ids, "site": ids // 2, "day": day, "arm": np.array(["a", "b", "c"])[ids % 3]}
    rows |= {
        "age": age,
        "dose": dose,
        "days": days,
        "y": y,
        "typo": y + 900 * (np.arange(180) == 8),
    }
    rows |= {"event": rng.random(180) < 1 / (1 + np.exp(-link))}
    rows |= {"count": rng.poisson(days * np.exp(link / 2))}
    return pd.DataFrame(rows).astype({"event": int}).round(3)[(level < 0.5) | (day < 40)]


def panel_of(name):
    roles = {"subject": "id", "time": "day", "covariates": ["arm", "age", "dose"]}
    return vcm.Panel.from_frame(visits(), **roles, **FITS[name][0])


def answers(fit):
    times, rows = [5, 30, 50], visits().iloc[[3, 40]].assign(id=[0, 99])
    found = {
        "curves": fit.curves(times),
        "draws": fit.draws(times)[:, ::9],
        "predict": fit.predict(rows),
        "predict_unseen": fit.predict_unseen(rows),
        "predict_subjects": fit.predict_subjects(rows),
        "log_density": fit.log_density(rows),
        "random_effects": fit.random_effects(times)[[0, 7]],
        "covariance": fit.covariance(times),
        "band": fit.band("arm[b]", times),
        "effects": fit.effects()[["estimate", "se"]],
    }
    return {key: np.asarray(values).tolist() for key, values in found.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", vcm.VcmWarning)
    FOLDER.mkdir()
    drawn_visits().to_csv(FOLDER / "visits.csv", index=False)
    known = {}
    for name, (_, options) in FITS.items():
        path = vcm.fit(panel_of(name), n_chains=2, n_draws=12, **options).save(
            FOLDER / f"{name}.vcm"
        )
        fit = vcm.Fit.load(path)
        known[name] = answers(fit) | {"selected": fit.selected}
    (FOLDER / "answers.json").write_text(json.dumps(known) + "\n")
    with tempfile.TemporaryDirectory() as scratch:
        vcm.compare(panel_of("binomial"), ["joint", "gee"], folds=3, terms=["dose"]).save(scratch)
        unread = shutil.ignore_patterns("*.html", "figures", "tables")
        shutil.copytree(scratch, FOLDER / "comparison", ignore=unread)
