import warnings

import numpy as np
import pytest

import vcm_bridge as vcm


@pytest.mark.parametrize(("name", "advised"), [("y", True), ("log_y", False), ("logins", True)])
def test_fit_advises_a_log_unless_the_response_is_one(name, advised):
    rows = vcm.Design(n_subjects=60, n_times=6, n_invariant=2, n_active=2).generate().to_frame()
    rows[name] = np.exp(rows.pop("response") / 2)
    panel = vcm.Panel.from_frame(rows, subject="subject", time="time", response=name)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        vcm.fit(panel, "ridge")
    assert any("would plainly suit" in str(one.message) for one in caught) == advised
