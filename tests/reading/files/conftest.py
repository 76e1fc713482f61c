import os
import subprocess
from pathlib import Path

import pytest

from tests.reading.samples import visits


@pytest.fixture(scope="session")
def saved_by_r(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved_by_r")
    visits().to_csv(folder / "visits.csv", index=False)
    script = Path(__file__).with_name("save_in_r.R")
    environment = {**os.environ, "LC_ALL": "C.UTF-8"}
    subprocess.run(["Rscript", script], cwd=folder, env=environment, check=True)
    return folder
