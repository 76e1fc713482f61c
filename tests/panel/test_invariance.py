"""Row order and ids change no method's result, and units no native method's."""

import numpy as np
import pandas as pd
import pytest

import vcm_bridge as vcm
from tests.r.rivals import RIVALS
from vcm_bridge.methods.registry import NATIVE
from vcm_bridge.r.catalogue import BASELINES

pytestmark = pytest.mark.filterwarnings("ignore::vcm_bridge.VcmWarning")
OPTIONAL_PACKAGES = {"hdi": "hdi", "grpreg": "grpreg", "nvcssl-package": "NVCSSL"}
OPTIONAL_PACKAGES |= {name: package for name, (package, _) in RIVALS.items()}
QUICK = {
    "nvcssl": {"bands": False, "n_basis": 4},
    "nvcssl-ar1": {"n_basis": 4, "spikes": [10, 30]},
    "nvcssl-package": {"n_basis": 4, "spikes": [30, 10]},
    "mgcv": {"n_basis": 4, "subject_basis": 3, "bands": False},
    **{name: options for name, (_, options) in RIVALS.items()},
}
ID_TYPES = [lambda i: f"{i:03}", lambda i: i * 1.5 - 7, lambda i: ("ward", str(i))]

UNCOMPILED = [name for name in BASELINES if name != "brms"]  # Stan takes minutes


def drawn(method, seed):
    """A small panel that suits the method, on common times for an even seed."""
    only_x = method in ("projection", "hdi", "desparsified", "nvcssl-package", "fosr", "fosr-vs")
    design = vcm.Design(
        n_subjects=24,
        n_times=8,
        n_invariant=0 if method == "differencing" else 4,
        n_varying=0 if only_x else 2,
        n_active=1,
        times="random" if seed % 2 else "common",
    )
    return design.generate(seed).to_frame()


def fitted(method, frame, seed):
    panel = vcm.Panel.from_frame(frame, subject="subject", time="time", response="response")
    return vcm.fit(panel, method, seed=seed, **QUICK.get(method, {}))


@pytest.mark.parametrize(
    ("method", "seed"),
    [*((name, seed) for name in NATIVE for seed in range(3)), *((name, 0) for name in UNCOMPILED)],
)
def test_row_order_and_ids_change_nothing(method, seed, r_package):
    if method in OPTIONAL_PACKAGES:
        r_package(OPTIONAL_PACKAGES[method])
    rng, frame = np.random.default_rng(seed), drawn(method, seed)
    rows, names = rng.permutation(len(frame)), rng.permutation(100).tolist()
    other = frame.assign(subject=[ID_TYPES[seed](names[i]) for i in frame["subject"]]).iloc[rows]
    first, second = fitted(method, frame, seed), fitted(method, other, seed)
    pd.testing.assert_frame_equal(second.curves(), first.curves(), check_exact=True)
    np.testing.assert_array_equal(second.predict(), first.predict()[rows])


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("method", NATIVE)
def test_units_only_rescale_a_native_result(method, seed):
    rng, frame = np.random.default_rng(seed), drawn(method, seed)
    measured = frame.columns.drop("subject")
    unit = pd.Series(10 ** rng.uniform(-6, 6, len(measured)), measured)
    # As between Celsius and Fahrenheit, zero moves too.
    other = frame.assign(**(frame[measured] + rng.uniform(-30, 30, len(measured))) * unit)
    first, second = fitted(method, frame, seed), fitted(method, other, seed)
    assert second.selected == first.selected
    terms = list(first.terms[1:])
    rescaled = second.curves()[terms] * unit[terms] / unit["response"]
    np.testing.assert_allclose(rescaled, first.curves()[terms], atol=1e-6)
    residuals = (other["response"] - second.predict()) / unit["response"]
    np.testing.assert_allclose(residuals, frame["response"] - first.predict(), atol=1e-6)
