"""A study crosses a method's options, and leaves those that are vectors whole."""

from dataclasses import dataclass

import pandas as pd
import pytest

import vcm_bridge as vcm
from tests.evaluation.study.support import LeastSquares, small_spec
from vcm_bridge.evaluation.study.spec import make_plan

SCRIPT = """default_options <- list(scale = 1, sizes = c(1, 2), df = 4, free = NULL)
fit_vcm <- function(data, options) for (df in options$df) options$scale
"""


@dataclass(frozen=True)
class Ladder(LeastSquares):
    rungs: int | list[int] = 1


def crossed(method, **entry):
    plan = make_plan(small_spec(methods=[{"method": method, **entry}]))
    return [dict(one.options) for one in plan.entrants]


def test_each_setting_is_the_method_with_those_options():
    entry = (LeastSquares, {"n_basis": [1, 3], "fails_on": [0]})
    swept = vcm.study(small_spec(methods={"ls": entry, "ref": LeastSquares(1)}, against=["ref"]))
    alone = vcm.study(small_spec(methods=[LeastSquares(3)])).replicates
    rows = swept.replicates
    assert list(rows.method.unique()) == ["ls (n_basis = 1)", "ls (n_basis = 3)", "ref"]
    assert list(rows.ise[rows.n_basis == 3]) == list(alone.ise)
    assert not swept.contrasts.query("n_basis == 1 and measure == 'ise'").difference.any()


def test_the_methods_own_label_stands_for_all_its_settings():
    methods = {"ls": (LeastSquares, {"n_basis": [1, 3]}), "ref": LeastSquares()}
    keys = {"oracle": ["ls"], "fewer_replicates": {"ls": 1}, "scenarios": [{"methods": ["ls"]}]}
    plan = make_plan(small_spec(methods=methods, **keys))
    (block,) = plan.blocks
    assert len(block.entrants) == 2
    assert {one.label for one in block.entrants} == plan.oracles == set(block.fewer_replicates)


def test_python_options_that_take_lists_keep_them():
    found = crossed(Ladder, options={"rungs": [1, 2], "n_basis": [3, 5]})
    assert [(one["rungs"], one["n_basis"]) for one in found] == [([1, 2], 3), ([1, 2], 5)]
    options = {"unpenalized": ["x1", "x2"], "prior_scale": [0.1, 1]}
    assert crossed("joint", options=options) == [options | {"prior_scale": k} for k in (0.1, 1)]


def test_r_options_that_take_vectors_keep_them(tmp_path):
    (script := tmp_path / "own.R").write_text(SCRIPT)
    options = dict.fromkeys(["scale", "sizes", "df", "free"], (2, 3))
    assert crossed(script, options=options) == [options | {"scale": k} for k in (2, 3)]
    assert crossed(script, options={"scale": [[2, 3]]}) == [{"scale": [2, 3]}]
    sweep = {"sizes": [[1], [2, 3]], "free": [1, 2]}
    assert len(crossed(script, sweep=sweep)) == 4
    ladders = {"spikes": [20, 10], "n_basis": [4, 6]}
    assert crossed("nvcssl", options=ladders) == [ladders]
    assert len(crossed("nvcssl", options={"slab": [1, 2]})) == 2


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"sweep": {"n_basis": []}}, "empty list"),
        ({"sweep": {"n_basis": [3, 3]}}, "a value twice"),
        ({"sweep": {"n_bases": [3, 5]}}, "Did you mean 'n_basis'"),
        ({"sweep": {"n_basis": [3]}, "options": {"n_basis": 5}}, "both 'options' and 'sweep'"),
        ({"options": {"n_basis": [3, -1]}}, "n_basis must be"),
    ],
)
def test_a_wrong_sweep_is_refused(entry, message):
    with pytest.raises(vcm.OptionError, match=message):
        crossed("projection", **entry)


def test_a_sweep_in_a_file_is_drawn_and_opens_again(tmp_path):
    (spec := tmp_path / "spec.toml").write_text(
        """replicates = 2
        fresh_subjects = false
        methods = [{ method = "projection", options = { n_basis = [1, 3] } }]
        design = { n_subjects = 20, n_times = 8, n_invariant = 3, n_active = 1 }"""
    )
    study = vcm.study(spec, out=tmp_path / "out")
    again = vcm.Study.load(tmp_path / "out")
    pd.testing.assert_frame_equal(again.summary, study.summary, check_dtype=False)
    assert [one.setting for one in again.plan.entrants] == [{"n_basis": 1}, {"n_basis": 3}]
    assert (tmp_path / "out" / "figures" / "sweep-projection-n-basis.pdf").exists()
