"""Two published trials, against the MMRM with emmeans and against the observed risks."""

import subprocess

import numpy as np
import pandas as pd
import pytest

import vcm_bridge as vcm

pytestmark = pytest.mark.filterwarnings("ignore::vcm_bridge.errors.VcmWarning")
BTHEB = """
d <- reshape(HSAUR3::BtheB, 5:8, "bdi", "month", times = c(2, 3, 5, 8), direction = "long")
d <- na.omit(transform(d[order(d$id), ], visit = factor(month), k = match(month, c(2, 3, 5, 8))))
saveRDS(d, "rows.rds")
m <- nlme::gls(bdi ~ visit * (bdi.pre + treatment + drug + length), d,
  nlme::corSymm(form = ~ k | id), nlme::varIdent(form = ~ 1 | visit))
means <- emmeans::emmeans(m, ~ visit + treatment, data = d, mode = "df.error")
gaps <- summary(pairs(means, by = "visit", reverse = TRUE))
means <- summary(means)
write.csv(data.frame(estimate = c(means$emmean, gaps$estimate), se = c(means$SE, gaps$SE)), "r.csv")
"""


def test_btheb_agrees_with_the_mmrm_and_emmeans(r_package, tmp_path):
    r_package("HSAUR3")
    r_package("emmeans")
    subprocess.run(["Rscript", "-e", BTHEB], cwd=tmp_path, check=True)
    theirs, formula = pd.read_csv(tmp_path / "r.csv"), "bdi ~ bdi.pre + treatment + drug + length"
    roles = {"subject": "id", "time": "month", "response": "bdi"}
    panel = vcm.read_panel(tmp_path / "rows.rds", **roles, formula=formula)
    fit = vcm.fit(panel)
    ours = np.r_[fit.means("treatment").estimate, fit.differences("treatment").estimate]
    assert np.abs((ours - theirs.estimate) / theirs.se).max() < 0.5
    mmrm = vcm.fit(panel, "gee", working="unstructured", n_basis=4).differences("treatment")
    np.testing.assert_allclose(mmrm.estimate, theirs.estimate[8:], atol=1e-3)


def test_toenails_risks_follow_the_observed_ones(r_package, tmp_path):
    r_package("HSAUR3")
    script = "write.csv(HSAUR3::toenail, 'rows.csv', row.names = FALSE)"
    subprocess.run(["Rscript", "-e", script], cwd=tmp_path, check=True)
    rows = pd.read_csv(tmp_path / "rows.csv").assign(y=lambda rows: rows.outcome != "none or mild")
    roles = {"subject": "patientID", "time": "visit", "response": "y", "covariates": ["treatment"]}
    means = vcm.fit(vcm.Panel.from_frame(rows, **roles, family="binomial")).means("treatment")
    observed = rows.groupby(["treatment", "visit"]).y.mean()
    assert np.abs(means.estimate - observed.to_numpy()).max() < 0.04
