from dataclasses import replace

import numpy as np
import pytest

import vcm_bridge as vcm


def assert_agree(panel, native, **options):
    ours, theirs = vcm.fit(panel, native, **options), vcm.fit(panel, "glmnet", **options)
    largest = ours.curves().iloc[:, 1:].abs().to_numpy().max()
    assert largest > 0
    np.testing.assert_allclose(theirs.curves(), ours.curves(), atol=1e-3 * largest)
    assert theirs.details["n_basis"] == ours.details["n_basis"]


@pytest.mark.parametrize(
    ("design", "options"),
    [
        ({"n_invariant": 60, "correlation": 0.5}, {}),
        ({"n_invariant": 1, "n_varying": 1, "times": "skewed"}, {}),
        ({"n_invariant": 4, "n_varying": 6}, {"intercept": False}),
        ({"n_invariant": 4, "n_varying": 6, "dropout": 0.5}, {"n_basis": 3, "penalty": 0.1}),
        ({"n_subjects": 1, "n_times": 150, "n_invariant": 0, "n_varying": 4}, {}),
        (
            {"n_invariant": 4, "n_varying": 3, "curves": "smooth", "times": "random"},
            {"basis": "non-periodic", "unpenalized": ["x3", "z2"], "max_basis": 7},
        ),
        ({"n_invariant": 1, "n_varying": 1}, {"unpenalized": ["x1", "z1"]}),
    ],
)
def test_r_and_python_choose_and_fit_alike(design, options):
    panel = vcm.Design(**{"n_subjects": 40, "n_times": 8, "n_active": 1, **design}).generate(0)
    assert_agree(panel, "two-stage", **options)


@pytest.mark.filterwarnings("ignore:.*change with time alone")
def test_both_leave_out_a_covariate_that_changes_with_time_alone():
    panel = vcm.Design(n_subjects=40, n_invariant=1, n_varying=2, n_active=1).generate(0)
    age = panel.x[panel.subject_index, 0] + panel.time
    assert_agree(replace(panel, z=np.column_stack([panel.z[:, 0], age])), "two-stage")


def test_r_and_python_agree_on_yeast(shared_file):
    shared_file("yeast47.RData")
    assert_agree(vcm.load_dataset("yeast"), "projection")


def test_glmnet_warns_of_data_that_are_not_periodic():
    panel = vcm.Design(n_subjects=20, n_times=8, n_invariant=2, n_active=1).generate(0)
    with pytest.warns(vcm.VcmWarning, match="basis='non-periodic'"):
        vcm.fit(replace(panel, response=panel.response + 20 * panel.time), "glmnet")
