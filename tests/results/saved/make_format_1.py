"""How the stored fits were made. They stand for users' files: add more, and remake none."""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import vcm_bridge as vcm

NAMES = {
    "joint": ("joint", {}),
    "paper": ("two-stage", {}),
    "debiased": ("desparsified", {}),
    "draws": ("nvcssl", {"n_basis": 4, "n_chains": 2, "n_warmup": 100, "n_draws": 100}),
}


def visits():
    rng = np.random.default_rng(0)
    ids, day = np.repeat(np.arange(24), 6), np.tile(np.arange(0, 60, 10), 24)
    age, dose = rng.normal(50, 9, 24)[ids], rng.normal(size=144)
    y = day / 20 * (1 + (ids % 3 == 1)) + dose + rng.normal(size=24)[ids] + rng.normal(0, 0.4, 144)
    arm = np.array(["a", "b", "c"])[ids % 3]
    return pd.DataFrame({"id": ids, "day": day, "y": y, "arm": arm, "age": age, "dose": dose})


def answers(fit):
    times, rows = [0, 17, 50], visits().iloc[[3, 40]].drop(columns="y").assign(id=[0, 99])
    found = {
        "curves": fit.curves(times),
        "band": fit.band("arm[b]", times),
        "contrast": fit.contrast({"arm[b]": 1, "arm[c]": -1}, times, kind="pointwise"),
        "test": fit.test("arm").p_value,
        "predict": fit.predict(rows),
        "predict_subjects": fit.predict_subjects(rows),
        "random_effects": fit.random_effects(times)[[0, 7]],
        "covariance": fit.covariance(times),
    }
    return {key: np.asarray(values).tolist() for key, values in found.items()}


if __name__ == "__main__":
    folder = Path(__file__).parent / "format_1"
    known = json.loads(path.read_text()) if (path := folder / "answers.json").exists() else {}
    for name in sys.argv[1:]:
        method, options = NAMES[name]
        frame = visits().drop(columns="dose") if name == "debiased" else visits()
        panel = vcm.Panel.from_frame(
            frame, subject="id", time="day", response="y", standardize=True
        )
        fit = vcm.fit(panel, method, **options)
        fit.save(folder / f"{name}.vcm")
        known[name] = answers(fit)
    path.write_text(json.dumps(known) + "\n")
