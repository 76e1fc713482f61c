import pytest

import vcm_bridge as vcm
from tests.evaluation.rivals import Faulty, Lines, panel_of, visits
from vcm_bridge.evaluation.entrants import make_entrants
from vcm_bridge.methods.registry import NATIVE, make_method
from vcm_bridge.r.catalogue import BASELINES


@pytest.mark.parametrize("name", [*NATIVE, *BASELINES])
def test_every_listed_name_is_its_own_method(name):
    assert make_method(name).name == name


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("projektion", {}, "Did you mean 'projection'"),
        ("projection", {"n_bassis": 3}, "Did you mean 'n_basis'"),
        ("absent.R", {}, "no R file"),
        (Lines(), {"depth": 1}, "'depth'"),
        (3, {}, "not a method"),
    ],
)
def test_a_wrong_method_or_option_is_named(method, options, message):
    with pytest.raises(vcm.OptionError, match=message):
        make_method(method, options)


def test_options_reach_classes_and_objects():
    assert make_method(Lines, {"n_covariates": 2}) == Lines(2)
    assert make_method(Lines(1), {"n_covariates": 3}) == Lines(3)


def test_an_entry_point_registers_a_method(tmp_path, monkeypatch):
    (info := tmp_path / "rival-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Name: rival\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[vcm_bridge.methods]\nrival = tests.evaluation.rivals:Lines\nlost = no_such_module:X\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert vcm.fit(panel_of(visits()), "rival", n_covariates=2).selected == ["a", "b"]
    assert make_entrants(["rival"])[0].label == "rival"
    with pytest.raises(vcm.MethodUnavailableError, match="no_such_module"):
        make_method("lost")


def test_a_method_appears_twice_only_under_labels():
    twice = [("differencing", {"pairs": "A"}), ("differencing", {"pairs": "B"})]
    with pytest.raises(vcm.OptionError, match="more than once"):
        make_entrants(twice)
    entrants = make_entrants(dict(zip(("set A", "set B"), twice, strict=True)))
    assert [(one.label, one.method.pairs) for one in entrants] == [("set A", "A"), ("set B", "B")]


def test_fit_emits_the_methods_warnings_and_checks_its_inputs():
    with pytest.warns(vcm.VcmWarning, match="Take care"):
        vcm.fit(panel_of(visits()), Faulty("warns"))
    with pytest.raises(vcm.DataError, match="from_frame"):
        vcm.fit(visits(), Lines())
    with pytest.raises(vcm.OptionError, match="seed"):
        vcm.fit(panel_of(visits()), Lines(), seed=-1)


def test_running_out_of_memory_is_a_refusal_with_a_remedy():
    class Greedy:
        name = "greedy"

        def fit(self, panel, *, seed=0):
            return bytearray(1 << 60)

    with pytest.raises(vcm.UnsuitableMethodError, match=r"greedy ran out of memory.*fewer"):
        vcm.fit(vcm.load_dataset("simulated"), Greedy())
