"""Our side of brms, with a stand-in for the package."""

import re
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np

import vcm_bridge as vcm
from vcm_bridge.r.catalogue import r_method

MOCK = Path(__file__).parent / "scripts" / "brms_mock.R"


def test_curves_and_variances_come_back_in_the_users_units_from_one_compilation(tmp_path):
    panel = vcm.Design(n_subjects=15, n_times=6, n_invariant=1, n_varying=1, n_active=1).generate(0)
    panel = replace(panel, x=10 + 100 * panel.x)
    lines = np.array([[3, 0.02, 0.5], [-2, 0.03, 0.25]])
    columns = np.column_stack([panel.column(term) for term in panel.terms])
    panel = replace(panel, response=((lines[0] + np.outer(panel.time, lines[1])) * columns).sum(1))
    method = r_method(str(MOCK), {"script": str(r_method("brms").script), "cache": str(tmp_path)})
    fit, times = method.fit(panel), np.array([0.3, 0.8])
    np.testing.assert_allclose(fit.curves(times), lines[0] + np.outer(times, lines[1]), atol=1e-6)
    assert fit.draws(times).shape == (4, 200, 2, 3)

    errors, variance = fit.posterior.errors, panel.response.var(ddof=1)
    at_end = np.sum((errors.basis(np.ones(1)) @ errors.roots) ** 2, axis=(2, 3))
    # There Legendre's polynomials of mean square 1 have the squares 1, 3, 5 and 7.
    np.testing.assert_allclose(at_end.mean(), (4 + 9 + 10 + 7) * variance, rtol=1e-3)
    np.testing.assert_allclose(errors.noise.mean(), variance / 4, rtol=1e-3)

    assert fit.warnings == ("compiled",)
    assert method.fit(panel.take(panel.subject_index > 2)).warnings == ()
    assert [file.suffix for file in tmp_path.iterdir()] == [".rds"]


def test_a_process_goes_on_using_the_program_that_it_compiled(tmp_path, monkeypatch):
    script = """
        source("lib/stan_cache.R")
        compile <- function(code) new.env()  # a copy of an environment is not identical to it
        getNamespaceVersion <- function(name) "0"
        first <- compiled("a")$model
        cat(identical(first, compiled("b")$model), identical(first, compiled("a")$model))
    """
    monkeypatch.setenv("R_USER_CACHE_DIR", str(tmp_path))
    folder = r_method("brms").script.parent
    run = subprocess.run(["Rscript", "-e", script], cwd=folder, capture_output=True, text=True)
    assert run.stdout == "FALSE TRUE"


def test_many_covariates_are_refused_without_the_package():
    panel = vcm.Design(n_subjects=15, n_times=6, n_invariant=31, n_active=1).generate(0)
    assert "suits up to 30" in r_method("brms").unsuitable(panel)


def test_a_failed_compilation_shows_the_compilers_error(r_package, tmp_path, monkeypatch):
    r_package("rstan")
    flags = (f"CXX{standard}FLAGS += -include absent_header.h\n" for standard in (14, 17))
    (tmp_path / "Makevars").write_text("".join(flags))
    script = (
        'source("lib/stan_cache.R"); compile("parameters { real a; } model { a ~ normal(0, 1); }")'
    )
    monkeypatch.setenv("R_MAKEVARS_USER", str(tmp_path / "Makevars"))
    folder = r_method("brms").script.parent
    run = subprocess.run(["Rscript", "-e", script], cwd=folder, capture_output=True, text=True)
    assert re.search("could not be compiled: .*absent_header.h", run.stderr)
