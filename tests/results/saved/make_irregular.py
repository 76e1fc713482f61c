"""How `format_1/irregular/` was made: by release 4c5b0f3, which is the only one that may remake it.

It is the folder of a `joint` fit with clusters, drop-out and a confounded time-varying covariate.
Its report, figures and LaTeX tables, which nothing reads, are not kept.
"""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import vcm_bridge as vcm


def visits():
    rng = np.random.default_rng(1)
    ids = np.repeat(np.arange(40), 7)
    day = np.tile(np.arange(0.0, 70, 10), 40) + rng.uniform(0, 8, 280).round(1)
    level, arm = rng.normal(size=40)[ids], ids % 2
    dose = level + rng.normal(size=280)
    y = arm * day / 30 + 0.7 * dose + 2 * level + rng.normal(0, 0.5, 280)
    rows = {"id": ids, "site": ids // 4, "day": day, "y": y, "arm": arm, "dose": dose}
    return pd.DataFrame(rows)[(level < 0.5) | (day < 40)]


def answers(fit):
    rows = visits().iloc[[3, 40]].drop(columns="y").assign(id=[0, 99])
    found = {
        "curves": fit.curves([5, 30, 60]),
        "predict": fit.predict(rows),
        "predict_unseen": fit.predict_unseen(rows),
        "predict_subjects": fit.predict_subjects(rows)["prediction"],
        "forecast": fit.predict_subjects(rows.assign(day=80))["prediction"],
    }
    return {key: np.asarray(values).tolist() for key, values in found.items()}


if __name__ == "__main__":
    folder = Path(__file__).parent / "format_1" / "irregular"
    with tempfile.TemporaryDirectory() as scratch:
        visits().to_csv(Path(scratch) / "visits.csv", index=False)
        roles = ["--subject", "id", "--time", "day", "--response", "y", "--cluster", "site"]
        command = [sys.executable, "-m", "vcm_bridge", "fit", "visits.csv", *roles]
        subprocess.run([*command, "--out", "out"], cwd=scratch, check=True)
        unread = shutil.ignore_patterns("*.html", "figures", "tables")
        shutil.copytree(Path(scratch) / "out", folder, ignore=unread)
    (folder / "answers.json").write_text(json.dumps(answers(vcm.Fit.load(folder / "model.vcm"))))
