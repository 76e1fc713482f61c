import pytest

import vcm_bridge as vcm
from tests.evaluation.rivals import panel_of, visits
from vcm_bridge.evaluation.compare.spec import read_comparison

CLAIM = '[[claims]]\nterm = "a"\ncurve = "glmnet"\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("method = 1", "Unknown key 'method'. Did you mean 'methods'"),
        ('seed = "one"', "'seed' must be a whole number"),
        ("seed = true", "'seed' must be a whole number"),
        ("terms = [1]", "Each item of 'terms'"),
        ("level = 95", "level must"),
        ('methods = [{method = "glmnet", lable = "x"}]', "method 1: Unknown key 'lable'"),
        ('methods = [{method = "projection", options = {k = 1}}]', "method 1: Unknown option"),
        (CLAIM, "number 1: The key 'band' is missing"),
        (CLAIM + 'band = "hdi"', "Unknown method under 'band'"),
        (CLAIM + 'band = "glmnet"\nexpect = "near"', "expect must be one of"),
        ("format_version = 2", "Upgrade"),
        ("methods = [", "not valid TOML"),
    ],
)
def test_a_wrong_spec_names_the_key(tmp_path, text, message):
    (tmp_path / "spec.toml").write_text(text)
    with pytest.raises(vcm.OptionError, match=message):
        read_comparison(tmp_path / "spec.toml")


def test_an_optional_method_that_cannot_run_is_left_out_with_a_note(tmp_path):
    (tmp_path / "mine.R").write_text("required_packages <- 'absent'\nfit_vcm <- function(data) 1")
    (tmp_path / "spec.toml").write_text('methods = [{method = "mine.R", optional = true}]')
    found = vcm.compare(
        panel_of(visits()), read_comparison(tmp_path / "spec.toml").settings.entrants, folds=2
    )
    assert list(found.scores.method) == ["mean-curve"]
    assert "mine was left out" in found.manifest["method_notes"][0]


def test_paths_start_at_the_spec(tmp_path):
    (tmp_path / "mine.R").write_text("")
    (tmp_path / "spec.toml").write_text('methods = ["mine.R"]\nfolds = "folds.csv"')
    settings = read_comparison(tmp_path / "spec.toml").settings
    assert settings.entrants[0].method.script == tmp_path / "mine.R"
    assert settings.folds == tmp_path / "folds.csv"


@pytest.mark.parametrize("name", ["simulated", "pbc.toml", "comparisons/pbc.toml"])
def test_shipped_specs_are_found_from_any_folder(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert read_comparison(name).source in name
    with pytest.raises(vcm.OptionError, match="There is no spec"):
        read_comparison(f"elsewhere/{name}")
