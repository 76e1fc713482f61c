"""Nothing of the user's R set-up but the library paths reaches a method."""

import subprocess
from pathlib import Path

import numpy as np
import pytest

import vcm_bridge as vcm
from vcm_bridge.r.calling import call_r
from vcm_bridge.r.catalogue import r_method

MASKS = "mean <- function(x, ...) 7; mode <- 3; cat <- writeLines <- function(...) stop('masked')"


@pytest.fixture(scope="module")
def panel():
    return vcm.Design(n_subjects=12, n_times=5, n_invariant=2, n_active=1).generate(0)


def test_workspace_and_profiles_change_no_number_but_set_library_paths(
    panel, tmp_path, monkeypatch
):
    method = r_method("nvcssl-ar1", {"n_basis": 4, "spikes": 20, "correlations": 0.5})
    clean = method.fit(panel).expansion.coefficients
    monkeypatch.chdir(tmp_path)
    subprocess.run(["Rscript", "-e", f"{MASKS}; save.image()"], check=True)
    for folder in ("renv/library", "from-renviron"):
        Path(folder).mkdir(parents=True)
    Path("renv/activate.R").write_text(".libPaths(c('renv/library', .libPaths()))\n")
    Path(".Rprofile").write_text(
        f"{MASKS}\noptions(warn = 2, OutDec = ',')\nsource('renv/activate.R')\nstop('broken')\n"
    )
    Path(".Renviron").write_text(
        f"R_LIBS_USER={tmp_path / 'from-renviron'}\nR_DEFAULT_PACKAGES=splines\n"
    )
    np.testing.assert_array_equal(method.fit(panel).expansion.coefficients, clean)

    def ask(function, *arguments):
        return call_r("lib/conditions.R", function, *arguments).value

    paths = [Path(path) for path in ask("base::.libPaths")]
    assert paths[0] == (tmp_path / "renv/library").resolve()
    assert (tmp_path / "from-renviron").resolve() in paths
    assert ask("base::getOption", "OutDec") == ["."]
    assert "package:stats" in ask("base::search")
    assert "package:splines" not in ask("base::search")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """One folder, and so one R session, for all the encodings."""
    folder = tmp_path_factory.mktemp("encodings")
    (folder / "lib").mkdir()
    return folder


@pytest.mark.parametrize("encoding", ["latin-1", "cp1252", "utf-8", "utf-8-sig", "utf-16"])
def test_a_file_and_those_it_sources_are_read_whole(panel, folder, encoding):
    files = {
        "lib/inner.R": "inner <- 'ä'",
        "lib/outer.R": "base::source('inner.R')\r\nouter <- 'ö'",
        "lib/last.R": "last <- 'ü'",
        "mine.R": """
            source('lib/outer.R', local = TRUE, chdir = TRUE)
            sys.source('lib/last.R', environment())
            fit_vcm <- function(data) {
              curves <- matrix(1, length(data$grid), length(data$terms))
              list(curves = curves, details = list(seen = paste0(inner, outer, last, 'ß')))
            }\nuses_clusters <- TRUE""",
    }
    for name, code in files.items():
        (folder / name).write_bytes(f"# Größe {encoding}\n{code}\n".encode(encoding))
    method = r_method(str(folder / "mine.R"))
    fit = method.fit(panel)
    assert (fit.details["seen"], fit.warnings) == ("äöüß", ())
    assert method.uses_clusters
