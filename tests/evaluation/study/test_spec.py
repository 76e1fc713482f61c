"""A wrong spec names its key before any work, and seeds depend on what they should."""

import pandas as pd
import pytest

import vcm_bridge as vcm
from tests.evaluation.study.support import FITS, LeastSquares, small_spec
from vcm_bridge.evaluation.study.spec import make_plan

DESIGN = small_spec()["design"]


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"replicate": 3}, "Did you mean 'replicates'"),
        ({"replicates": 0}, "replicates"),
        ({"replicates": "many"}, "'replicates'"),
        ({"seed": -1}, "seed"),
        ({"level": 95}, "'level'"),
        ({"methods": []}, "method"),
        ({"methods": ["projektion"]}, "projektion"),
        ({"methods": [("projection", {"n_bases": 3})]}, "n_bases"),
        ({"design": DESIGN | {"n_subject": 5}}, "Did you mean 'n_subjects'"),
        ({"design": DESIGN | {"n_times": [8, 0]}}, "n_times"),
        ({"design": DESIGN | {"n_times": []}}, "n_times"),
        ({"design": DESIGN | {"n_times": [8, 8]}}, "appears twice"),
        ({"design": DESIGN | {"times": "irregular"}}, "times"),
        ({"design": DESIGN | {"seed": 1}}, "'seed'"),
        ({"bands": ["x4"]}, "'bands'"),
        ({"tests": "z1"}, "'tests'"),
        ({"oracle": ["nobody"]}, "'oracle'"),
        ({"against": ["nobody"]}, "'against'"),
        ({"scenarios": [{"name": "a"}, {"methods": ["nobody"]}]}, "number 2.*'methods'"),
        ({"scenarios": [{"n_times": 4}]}, "n_times"),
        ({"slopes": [{"option": "n_times"}]}, "n_times"),
        ({"slopes": [{"option": "n_subjects", "measure": "loss"}]}, "'measure'"),
        ({"fewer_replicates": {"nobody": 1}}, "fewer_replicates.*nobody"),
        ({"scored_times": "seen"}, "'scored_times'"),
        ({"kept_mb": -1}, "'kept_mb'"),
        ({"measures": {"elpd": len}}, "name is taken"),
        ({"measures": {"mine": lambda fit, truth: 0}}, "takes the fit"),
        ({"measures": {"mine": "absent.py:f"}}, "measure 'mine'.*cannot be loaded"),
        ({"measures": {"mine": {"function": len, "best": "low"}}}, "'best'"),
        ({"methods": ["absent.py:Mine"]}, "absent.py:Mine.*cannot be loaded"),
        ({"methods": [__file__]}, "Add the name of the class"),
        ({"generator": "bai-boland"}, "Did you mean 'bai-boland-chen'"),
        ({"printed": "absent.csv"}, "'printed'"),
        ({"generator": "absent.py:make"}, "'generator'"),
        ({"generator": lambda seed: None}, "'generator'.*n_subjects"),
        ({"generator": lambda seed, **options: None}, "must return a Panel"),
    ],
)
def test_a_wrong_key_is_named_before_any_work(changes, named, tmp_path):
    FITS.clear()
    with pytest.raises(vcm.OptionError, match=named):
        vcm.study(small_spec(**changes), out=tmp_path / "out")
    assert not FITS
    assert not (tmp_path / "out").exists()


def test_an_r_methods_unknown_option_is_named_before_any_work():
    FITS.clear()
    with pytest.raises(vcm.OptionError, match="n_bases"):
        vcm.study(small_spec(methods=[LeastSquares(), ("glmnet-pooled", {"n_bases": 3})]))
    assert not FITS


def seeds(**changes):
    plan = make_plan(small_spec(**changes))
    return {
        (scenario.options["n_subjects"], number): scenario.seed(plan.seed, number)
        for _, scenario in plan.scenarios
        for number in (1, 2)
    }


def test_seeds_depend_only_on_the_studys_seed_the_scenario_and_the_number():
    usual = seeds()
    assert len(set(usual.values())) == 4
    restated = {"signal": 4, "n_active": 1, "n_invariant": 3, "n_times": 8}
    restated["n_subjects"] = [60, 40, 20]
    other = seeds(design=restated, replicates=9, scenarios=[{"name": "a"}], bands=["x1"])
    assert usual.items() < other.items()
    assert not set(usual.values()) & set(seeds(seed=4).values())
    assert not set(usual.values()) & set(seeds(design=DESIGN | {"signal": 2}).values())


def test_seeds_stay_what_they_were_in_the_first_release():
    assert seeds()[20, 1] == 68159081


@pytest.mark.parametrize(
    ("name", "n_scenarios", "n_printed"),
    [("beta_trigonometric", 64, 192), ("beta_splines", 32, 96), ("gamma", 24, 48)],
)
def test_shipped_specs_cover_every_printed_cell(name, n_scenarios, n_printed):
    plan = make_plan(name)
    assert (len(plan.scenarios), len(plan.printed)) == (n_scenarios, n_printed)
    assert set(plan.printed.method) == {entrant.label for entrant in plan.entrants}
    assert {block.replicates for block in plan.blocks} == {200}


@pytest.mark.parametrize(
    ("name", "count"),
    [("confounding", 200), ("rates", 200), ("peers", 20), ("after_bai", 20), ("after_kowal", 20)],
)
def test_the_other_shipped_specs_are_valid(name, count):
    assert {block.replicates for block in make_plan(name).blocks} == {count}


def test_the_printed_values_are_the_papers(shared_file):
    theirs = pd.read_csv(shared_file("../reference/paper-tables.csv"))
    cell = theirs.query("basis == 'bspline' and times == 'com' and m == 50 and pairs == 'B'")
    ours = make_plan("gamma").printed.set_index(["scenario", "method"]).printed
    for row in cell.itertuples():
        label = f"curves=spline, times=common, n_active={row.active}, n_times=50"
        assert ours[label, "differencing-B"] == row.value
    assert sorted(ours) == sorted(theirs.query("target == 'gamma'").value)
