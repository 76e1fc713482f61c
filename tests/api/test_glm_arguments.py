"""The R interface takes what glm() takes."""

import os
import subprocess
import sys
from pathlib import Path


def test_rs_usual_arguments_give_glms_fit(r_package):
    r_package("reticulate")
    command = ["Rscript", "--vanilla", Path(__file__).with_name("glm_arguments.R")]
    environment = {**os.environ, "RETICULATE_PYTHON": sys.executable}
    run = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    checks = [line.strip() for line in run.stdout.splitlines() if line.startswith("@")]
    assert checks
    assert [line for line in checks if not line.endswith(" TRUE")] == []
