import io
import json
import os
import pickle
import subprocess
import sys
import zipfile
from dataclasses import replace
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pandas as pd
import pytest

import vcm_bridge as vcm
from tests.results.known_effects import lines, true_fit
from tests.results.saved import make_irregular
from tests.results.saved.make_format_1 import answers, visits
from tests.results.saved.rounding import ROUNDING
from vcm_bridge.model.band import Band
from vcm_bridge.results.saved.contents import BASES, INFERENCES
from vcm_bridge.results.saved.pieces import fit_pieces

STORED = Path(__file__).parent / "format_1"


@pytest.fixture
def saved(tmp_path):
    return true_fit(lines(6, 4)).save(tmp_path / "model.vcm")


def edited(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    change(index := json.loads(members["fit.json"]), members)
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in (members | {"fit.json": json.dumps(index)}).items():
            archive.writestr(name, data)
    return path


@pytest.mark.filterwarnings("ignore:This fit was saved by an earlier release")
@pytest.mark.parametrize("name", sorted(file.stem for file in STORED.glob("*.vcm")))
def test_the_stored_examples_give_the_numbers_that_they_gave_when_saved(name):
    """But for prediction intervals and joint's bands, which are made anew and must be near."""
    expected = json.loads((STORED / "answers.json").read_text())[name]
    found = answers(vcm.Fit.load(STORED / f"{name}.vcm"))
    for key, values in expected.items():
        now, then = np.array(found[key]), np.array(values)
        if key == "predict_subjects":
            np.testing.assert_allclose(now[:, 1:] - now[:, :1], then[:, 1:] - then[:, :1], rtol=0.1)
            now, then = now[:, 0], then[:, 0]
        if name == "joint" and key in ("band", "contrast"):
            assert (np.abs(now - then)[:, 1:] < 0.15 * (then[:, 3:] - then[:, 2:3])).all()
        elif name == "joint" and key == "test":
            assert max(now, then) < 0.01
        else:
            near = ROUNDING if name == "joint" else 1e-9
            np.testing.assert_allclose(now, then, rtol=1e-6, atol=near, err_msg=key)


def test_a_released_joint_fit_keeps_its_predictions_and_says_that_its_bands_are_new(tmp_path):
    folder = STORED / "irregular"
    with pytest.warns(vcm.VcmWarning, match="saved by an earlier release"):
        fit = vcm.Fit.load(folder / "model.vcm")
    again = vcm.Fit.load(fit.save(tmp_path / "model.vcm"))
    for key, values in json.loads((folder / "answers.json").read_text()).items():
        for one in (fit, again):
            np.testing.assert_allclose(make_irregular.answers(one)[key], values, atol=ROUNDING)
    assert any("earlier release" in message for message in again.warnings)
    pd.testing.assert_frame_equal(again.effects(), fit.effects())
    assert fit.effects().lower["dose"] < 0.7 < fit.effects().upper["dose"]
    assert vcm.Comparison.load(folder).discoveries == {"joint": ["dose", "arm"]}


def test_a_saved_fit_gives_the_same_numbers_in_a_new_process_without_r(tmp_path):
    panel = vcm.Panel.from_frame(visits(), subject="id", time="day", response="y", standardize=True)
    fits = {name: vcm.fit(panel, name) for name in ("joint", "two-stage")}
    fits["r"] = vcm.Fit.load(STORED / "draws.vcm")
    paths = [str(fit.save(tmp_path / name)) for name, fit in fits.items()]
    script = (
        "import json, sys; sys.modules['rpy2'] = None; import vcm_bridge as vcm\n"
        "from tests.results.saved.make_format_1 import answers\n"
        "print(json.dumps([answers(vcm.Fit.load(path)) for path in sys.argv[1:]]))"
    )
    command, root = [sys.executable, "-c", script, *paths], Path(__file__).parents[3]
    printed = subprocess.check_output(command, cwd=root, env=os.environ | {"PATH": ""})
    for found, fit in zip(json.loads(printed), fits.values(), strict=True):
        for key, values in answers(fit).items():
            np.testing.assert_allclose(found[key], values, rtol=1e-11, atol=1e-13, err_msg=key)


def test_every_kind_has_a_home():
    for place in (*BASES.values(), *INFERENCES.values()):
        assert callable(resolve_name(f"vcm_bridge.{place}"))


def test_an_unknown_basis_is_kept_to_rounding_with_its_kinks_and_jumps():
    def basis(time):
        return np.column_stack([np.sin(90 * time), np.abs(time - 0.3), time > 1 / 3, 0 * time])

    times = np.r_[np.linspace(0, 1, 999), 0.3, 1 / 3, np.nextafter(1 / 3, 1)]
    np.testing.assert_allclose(fit_pieces(basis)[0](times), basis(times), rtol=0, atol=1e-12)


class OwnBands:
    meaning = "confidence"

    def band(self, term, unit_time, level, kind):
        reach = level * (1 + unit_time) * (2 if kind == "simultaneous" else 1)
        return Band(0 * reach + term, term - reach, term + reach)

    def p_value(self, term):
        return 0.25 + term / 2


def test_a_users_own_method_keeps_its_bands_and_details(tmp_path):
    details = {"$array": "text", "gap": np.inf, "by": {3: np.float32(0.5)}}
    fit = true_fit(lines(6, 4), inference=OwnBands(), details=details, statistics={"s": [1, 2]})
    with pytest.warns(vcm.VcmWarning, match="kept as a table"):
        loaded = vcm.Fit.load(fit.save(tmp_path / "own.vcm"))
    assert loaded.details == details
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    pd.testing.assert_frame_equal(loaded.predict_subjects(), fit.predict_subjects())
    for kind in ("simultaneous", "pointwise"):
        np.testing.assert_allclose(
            loaded.band("x", None, 0.9, kind), fit.band("x", None, 0.9, kind)
        )
    with pytest.raises(vcm.InferenceError, match="at the levels"):
        loaded.band("x", level=0.5)


def test_a_covariance_from_residuals_is_stored_and_not_made_again(tmp_path, monkeypatch):
    fit = true_fit(lines(6, 4), errors=False)
    path = fit.save(tmp_path / "model.vcm")
    monkeypatch.delattr("vcm_bridge.results.subjects.estimate_errors")
    found = vcm.Fit.load(path).covariance()
    pd.testing.assert_frame_equal(found, fit.covariance())
    assert "from the residuals" in found.attrs["source"]


def test_a_cut_or_altered_file_is_refused_or_unharmed(saved):
    whole, expected = saved.read_bytes(), vcm.Fit.load(saved).predict()
    for place in range(0, len(whole), len(whole) // 40):
        saved.write_bytes(whole[:place])
        with pytest.raises(vcm.DataError, match="damaged"):
            vcm.Fit.load(saved)
        saved.write_bytes(whole[:place] + bytes([whole[place] ^ 255]) + whole[place + 1 :])
        try:
            np.testing.assert_array_equal(vcm.Fit.load(saved).predict(), expected)
        except vcm.DataError as error:
            assert "damaged" in str(error)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda index, _: index.update(format_version=3), "version 3, newer.*Upgrade"),
        (lambda index, _: index["curves"]["basis"].update(kind="wavelets"), "kind 'wavelets'"),
        (lambda index, _: index["curves"].update(coefficients=[[1]]), "damaged"),
        (lambda index, _: index.pop("panel"), "damaged"),
        (lambda _, members: members.pop("arrays/0.npy"), "damaged"),
    ],
)
def test_a_newer_or_incomplete_file_gets_a_clear_error(saved, change, message):
    with pytest.raises(vcm.DataError, match=message):
        vcm.Fit.load(edited(saved, change))


def loaded_though_cut(source, path):
    """The shapes of the arrays that can lose their last row without the file being refused."""
    with zipfile.ZipFile(source) as archive:
        arrays = {k: np.load(archive.open(k)) for k in archive.namelist() if k.endswith(".npy")}
    for name, array in arrays.items():
        np.save(cut := io.BytesIO(), np.atleast_1d(array)[:-1])
        changed = {name: cut.getvalue()}
        path.write_bytes(source.read_bytes())
        try:
            vcm.Fit.load(edited(path, lambda _, found, new=changed: found.update(new)))
        except vcm.DataError as error:
            assert "damaged" in str(error)
        else:
            yield array.shape


@pytest.mark.filterwarnings("ignore::vcm_bridge.VcmWarning")
@pytest.mark.parametrize("name", ["debiased", "draws", "joint", "paper"])
def test_an_array_of_the_wrong_length_is_refused_at_loading(name, tmp_path):
    again = vcm.Fit.load(STORED / f"{name}.vcm").save(tmp_path / "again.vcm")
    assert all(0 in shape for shape in loaded_though_cut(again, tmp_path / "cut.vcm"))
    # These pass without shapes: joint's are no longer read, and the paper's sets its own size.
    unchecked = {"joint": [(27, 5), (9, 16)], "paper": [(5, 1)]}.get(name, [])
    assert list(loaded_though_cut(STORED / f"{name}.vcm", tmp_path / "cut.vcm")) == unchecked


def test_pickles_are_not_opened_neither_as_the_file_nor_inside_it(saved, tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}], dtype=object))
    inner = {"arrays/0.npy": (tmp_path / "objects.npy").read_bytes()}
    with pytest.raises(vcm.DataError, match="allow_pickle"):
        vcm.Fit.load(edited(saved, lambda _, members: members.update(inner)))
    saved.write_bytes(pickle.dumps(true_fit(lines(6, 4))))
    with pytest.raises(vcm.DataError, match="pickles are never opened"):
        vcm.Fit.load(saved)


def test_a_failed_save_leaves_the_old_file_whole(saved, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(vcm.OptionError, match="No space left"):
        replace(vcm.Fit.load(saved), method="other").save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]
