from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from vcm_bridge.errors import MethodFailedError, MethodUnavailableError, OptionError
from vcm_bridge.r import calling
from vcm_bridge.r.calling import call_r, r_versions
from vcm_bridge.r.wire import Vector

PROBES = Path(__file__).parent / "scripts" / "probes.R"


@pytest.mark.parametrize(
    "array",
    [
        np.arange(6.0).reshape(2, 3),
        np.asfortranarray(np.arange(24.0).reshape(2, 3, 4)),
        np.arange(20.0).reshape(4, 5)[::2, ::-1],
        np.array([np.nan, np.inf, -0.0, 5e-324, 1 / 3]),
        np.array([2**40, -(2**31)]),
        np.array([True, False]),
        np.empty((3, 0)),
    ],
)
def test_arrays_survive_the_round_trip(array):
    returned = call_r(PROBES, "same", array).value
    assert returned.shape == array.shape
    np.testing.assert_array_equal(returned, array)


def test_text_stays_text():
    strings = ["NA", "`); stop('x'); (`", "基因", "", "a\nb"]
    assert call_r(PROBES, "same", {"é $": strings}).value == {"é $": strings}


def test_a_c_ordered_matrix_is_not_scrambled():
    matrix = np.arange(6.0).reshape(2, 3)
    assert call_r(PROBES, "cell", matrix, row=1, column=2).value == matrix[0, 1]


def test_the_digest_catches_a_scrambled_matrix(monkeypatch):
    matrix, encode = np.arange(6.0).reshape(2, 3), calling.encode

    def scramble(request):
        poured = Vector("double", matrix.tobytes("C"), matrix.shape)
        return {**encode(request), "inputs": {"value": poured}}

    monkeypatch.setattr(calling, "encode", scramble)
    with pytest.raises(MethodFailedError, match="digests differ"):
        call_r(PROBES, "same", value=matrix)


def test_a_flat_array_is_a_plain_vector():
    assert call_r(PROBES, "describe", np.ones(3)).value["class"] == ["numeric"]
    assert call_r(PROBES, "describe", np.arange(3)).value["type"] == ["integer"]


def test_missing_integers_and_logicals_come_back_as_nan():
    for values in call_r(PROBES, "missing_integers").value.values():
        np.testing.assert_array_equal(values, [1, np.nan])


def test_what_r_cannot_hold_is_refused():
    for value in (object(), "a\0b"):
        with pytest.raises(OptionError, match="R cannot"):
            call_r(PROBES, "same", value)


def test_each_call_is_seeded_whatever_ran_before():
    first = call_r(PROBES, "draw", seed=1).value
    call_r(PROBES, "change_generator")
    np.testing.assert_array_equal(call_r(PROBES, "draw", seed=1).value, first)
    np.testing.assert_allclose(first, [-0.6264538, 0.1836433, -0.8356286], atol=1e-7)
    assert not np.isin(call_r(PROBES, "draw", seed=2**63).value, first).any()


def test_warnings_are_collected_per_call_and_output_does_no_harm():
    reply = call_r(PROBES, "complain")
    assert (reply.value, reply.warnings) == (1, ("first", "second"))
    assert call_r(PROBES, "same", 1).warnings == ()


def test_an_error_carries_r_message_and_spares_the_worker():
    before = call_r(PROBES, "process_id").value
    with pytest.raises(MethodFailedError, match="the matrix is singular"):
        call_r(PROBES, "fail")
    assert call_r(PROBES, "process_id").value == before


def test_a_missing_package_gives_the_install_command():
    with pytest.raises(MethodUnavailableError, match=r'install\.packages\("absent"\)'):
        call_r(PROBES, "absent::anything")


def test_threads_call_at_once():
    with ThreadPoolExecutor(2) as pool:
        values = pool.map(lambda i: call_r(PROBES, "same", i).value.item(), range(6))
    assert list(values) == list(range(6))


def test_versions_name_r_its_blas_and_packages():
    assert {"R", "BLAS", "LAPACK", "rpy2", "glmnet"} <= set(r_versions())
