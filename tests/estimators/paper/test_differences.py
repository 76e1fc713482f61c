import numpy as np
import pytest

import vcm_bridge as vcm
from vcm_bridge.basis import FourierBasis
from vcm_bridge.estimators.paper.differences import DifferencedMatrix
from vcm_bridge.estimators.paper.pairs import Pairs

TIMES = np.array([0, 1, 2, 3, 9, 10, 0, 5, 6, 4], dtype=float)
PANEL = vcm.Panel.from_arrays(np.repeat([0, 1, 2], [6, 3, 1]), TIMES, np.arange(10.0))


@pytest.mark.parametrize(("kind", "later"), [("A", [1, 3, 5]), ("B", [1, 2, 3, 5, 8])])
def test_pairs_are_close_neighbours_of_one_subject(kind, later):
    assert Pairs.of(PANEL, kind, bandwidth=5).later.tolist() == later


def test_set_a_is_the_plain_difference_and_set_b_is_whitened():
    identity = np.eye(10)
    plain = Pairs.of(PANEL, "A", 5)
    np.testing.assert_allclose(plain.apply(identity), identity[[1, 3, 5]] - identity[[0, 2, 4]])
    whitened = Pairs.of(PANEL, "B", 5)
    differences = identity[whitened.later] - identity[whitened.later - 1]
    root = np.linalg.cholesky(differences @ differences.T)
    expected = np.linalg.solve(root, differences)
    np.testing.assert_allclose(whitened.apply(identity), expected, atol=1e-14)


@pytest.mark.parametrize("kind", ["A", "B"])
def test_the_implicit_design_is_the_explicit_one(kind):
    rng = np.random.default_rng(0)
    pairs, z, basis = (
        Pairs.of(PANEL, kind, 5),
        rng.normal(size=(10, 3)),
        FourierBasis(4)(TIMES / 11),
    )
    explicit = pairs.apply(np.eye(10)) @ np.hstack([z * wave[:, None] for wave in basis.T])
    design, vectors = DifferencedMatrix(pairs, z, basis), rng.normal(size=(2, len(explicit)))
    np.testing.assert_allclose(design.take(np.array([7, 0, 11])), explicit[:, [7, 0, 11]])
    np.testing.assert_allclose(design.correlate(vectors), vectors @ explicit)


def test_a_bandwidth_that_keeps_nothing_names_the_smallest_gap():
    with pytest.raises(vcm.UnsuitableMethodError, match="smallest gap is 1"):
        Pairs.of(PANEL, "B", bandwidth=1)
