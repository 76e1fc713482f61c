"""What is saved, what is reused, and what never is."""

import shutil
import weakref
from functools import partial
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal
from scipy.stats import norm

import vcm_bridge as vcm
from tests.evaluation.study.support import FITS, LeastSquares, small_spec, without_times
from vcm_bridge.evaluation.study import fingerprint, replicate
from vcm_bridge.evaluation.study.checkpoints import Checkpoints
from vcm_bridge.evaluation.study.fingerprint import digest, method_digest, source_digest
from vcm_bridge.evaluation.study.records import Record
from vcm_bridge.methods.registry import make_method
from vcm_bridge.r.method import RMethod
from vcm_bridge.r.process import RInterrupted

pytestmark = pytest.mark.filterwarnings("ignore:.*will recompute")
STORED = Path(__file__).with_name("fixtures")


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run the small study in one folder, without its report, and count the new fits."""
    monkeypatch.setattr(vcm.Study, "save", lambda *_: None)

    def run(**changes):
        FITS.clear()
        return vcm.study(small_spec(**changes), out=tmp_path), len(FITS)

    return run


def test_more_replicates_methods_or_scenarios_reuse_the_old_ones(run):
    first, n_fits = run()
    assert n_fits == 6
    more, n_fits = run(replicates=5)
    assert (n_fits, more.provenance["reused_fits"]) == (4, 6)
    fresh = vcm.study(small_spec(replicates=5))
    assert_frame_equal(without_times(more.replicates), without_times(fresh.replicates))
    fewer, n_fits = run(title="Renamed")
    assert n_fits == 0
    assert_frame_equal(fewer.replicates, first.replicates)
    assert run(methods={"relabelled": LeastSquares(), "new": LeastSquares(5)})[1] == 6
    assert run(design=small_spec()["design"] | {"n_subjects": [40, 50]})[1] == 3


@pytest.mark.parametrize(
    "changes",
    [
        {"seed": 4},
        {"methods": [LeastSquares(5)]},
        {"oracle": ["least-squares"]},
        {"design": small_spec()["design"] | {"noise_variance": 2}},
    ],
)
def test_other_options_are_neither_mixed_in_nor_destroyed(run, changes):
    run()
    with pytest.warns(vcm.VcmWarning, match="will recompute"):
        changed, n_fits = run(**changes)
    assert (n_fits, changed.provenance["unused_checkpoints"]) == (6, 2)
    assert run()[1] == 0


def test_other_code_is_not_mixed_in(run, monkeypatch):
    run()
    monkeypatch.setattr(fingerprint, "package_digest", lambda: "edited")
    with pytest.raises(vcm.MethodFailedError, match="worker's code differs"):
        run()
    monkeypatch.setattr(replicate, "package_digest", lambda: "edited")
    assert run()[1] == 6


def test_editing_the_package_changes_its_digest_unless_only_the_report_changed(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__")
    copy = shutil.copytree(Path(vcm.__file__).parent, tmp_path / "vcm_bridge", ignore=ignore)
    before = source_digest(copy)
    (copy / "report" / "page.py").write_text("")
    assert source_digest(copy) == before
    (copy / "basis.py").write_text("")
    assert source_digest(copy) != before


def test_editing_one_estimator_leaves_the_others_digests_alone(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__")
    copy = shutil.copytree(Path(vcm.__file__).parent, tmp_path / "vcm_bridge", ignore=ignore)
    modules = [type(make_method(name)).__module__ for name in ("joint", "projection", "mgcv")]

    def changed_by(file):
        before = [source_digest(copy, [module]) for module in modules]
        (copy / file).write_text((copy / file).read_text() + "# edited\n")
        return [source_digest(copy, [m]) != old for m, old in zip(modules, before, strict=True)]

    assert changed_by("estimators/joint/settings.py") == [True, False, False]
    assert changed_by("estimators/paper/frequencies.py") == [False, True, False]
    assert changed_by("basis.py") == [True, True, True]
    assert fingerprint.code_digest(LeastSquares()) == fingerprint.package_digest()


def test_a_generators_file_is_part_of_the_key(run, tmp_path):
    file = tmp_path / "mine.py"
    source = (
        "import vcm_bridge as vcm\ndef make(seed, **o): return vcm.Design({}**o).generate(seed)"
    )
    for option, expected in [("", 6), ("", 0), ("signal=1, ", 6)]:
        file.write_text(source.format(option))
        assert run(generator=f"{file}:make")[1] == expected


def test_an_r_scripts_helpers_and_packages_are_part_of_the_key(tmp_path):
    (script := tmp_path / "mine.R").write_text('source("helper.R")')
    (helper := tmp_path / "helper.R").write_text("library(mgcv)")
    key = partial(method_digest, RMethod("mine", script))
    before = key({"mgcv": "1.8"})
    assert key({"mgcv": "1.8", "hdi": "0.1"}) == before
    assert key({"mgcv": "1.9"}) != before != key({"mgcv": "1.8", "R": "4.5.0"})
    helper.write_text("library(mgcv); k <- 5")
    assert key({"mgcv": "1.8"}) != before


def test_a_scripts_functions_are_judged_by_what_they_use():
    def key(source):
        exec(f"{source}\ndef make(seed): return helper(seed)", script := {"__name__": "__main__"})
        return digest(script["make"])

    usual = "size = 1; replicates = 5\ndef helper(seed): return [seed * size for _ in 'ab']"
    assert key(usual) == key("\n\n" + usual.replace("5", "50"))
    assert key(usual) != key(usual.replace("1", "2")) != key(usual.replace("*", "+")) != key(usual)


def test_a_scipy_distribution_is_judged_by_its_parameters_alone():
    before = digest(norm, norm(0, 2))
    norm.rvs()
    assert digest(norm, norm(0, 2)) == before != digest(norm, norm(0, 3))


def test_failures_are_kept_and_never_redrawn(run):
    first, _ = run(methods=[LeastSquares(fails_on=1)])
    again, n_fits = run(methods=[LeastSquares(fails_on=1)])
    assert (set(again.replicates.status), n_fits) == ({"failed"}, 0)
    assert_frame_equal(first.replicates, again.replicates)


def test_neither_a_missing_package_nor_ctrl_c_is_saved_as_a_failure(run, monkeypatch):
    def raising(error):
        def fit(*_, **__):
            raise error

        return fit

    with monkeypatch.context() as patch:
        patch.setattr(LeastSquares, "fit", raising(vcm.MethodUnavailableError("Install it.")))
        assert run()[0].problems.values.tolist() == [
            ["least-squares", "unavailable", "Install it.", 6]
        ]
        patch.setattr(LeastSquares, "fit", raising(RInterrupted("Ctrl-C")))
        with pytest.raises(KeyboardInterrupt):
            run()
    study, n_fits = run()
    assert (set(study.replicates.status), n_fits) == ({"ok"}, 6)


def test_a_line_cut_short_is_done_again(run, tmp_path):
    first, _ = run()
    file = next((tmp_path / "checkpoints").iterdir())
    file.write_bytes(file.read_bytes()[:-20])
    resumed, n_fits = run()
    assert (n_fits, run()[1]) == (1, 0)
    assert_frame_equal(without_times(resumed.replicates), without_times(first.replicates))


def test_the_first_checkpoint_format_is_read_and_written(tmp_path):
    records = Checkpoints(STORED).read("checkpoint_v1")
    assert records[1] == Record("failed", message="R error: β")
    assert records[2].values["ise"] == 0.1234567890123457
    for number, record in records.items():
        Checkpoints(tmp_path).append("copy", number, record)
    assert (tmp_path / "copy.jsonl").read_text() == (STORED / "checkpoint_v1.jsonl").read_text()


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "new.jsonl").write_text('{"format_version": 2}\n')
    with pytest.raises(vcm.OptionError, match="format_version 2"):
        Checkpoints(tmp_path).read("new")


def test_no_panel_outlives_its_replicate():
    panels = weakref.WeakSet()

    def generate(seed):
        panel = vcm.Design(n_subjects=9, n_invariant=1, n_active=1).generate(seed)
        panels.add(panel)
        cycle = [panel]
        cycle.append(cycle)
        return panel

    def progress(done, total):
        seen.append((done, total, len(panels)))

    seen = []
    vcm.study(small_spec(generator=generate, design={}, fresh_subjects=True), progress=progress)
    assert [(done, total) for done, total, _ in seen] == [(done, 3) for done in range(4)]
    assert max(alive for *_, alive in seen) <= 1  # the trial panel may wait for a full collection
