from itertools import product

import numpy as np
import pytest

from fairpd_cli.core.operators.curvature import Curvature, Spans
from fairpd_cli.core.operators.derivatives import Derivatives

SHAPES = [
    (1, 1, 7, 9),
    (3, 1, 4, 5),
    (2, 3, 4, 5),
    (1, 1, 1, 6),
    (1, 1, 6, 1),
    (1, 4, 1, 2),
    (1, 2, 2, 1),
    (1, 1, 1, 1),
]
SPACING = (2.0, 1.0, 1.5)
MAKERS = {
    "gradient": lambda shape: Derivatives(shape, SPACING),
    "tgv": lambda shape: Derivatives(shape, SPACING, 0.8),
    "curvature": lambda shape: Curvature(np.random.default_rng(0).random(shape), SPACING),
}


@pytest.mark.parametrize(("name", "shape"), list(product(MAKERS, SHAPES)))
def test_the_adjoint_is_the_transpose_and_the_norm_a_bound(name, shape):
    operator = MAKERS[name](shape)
    matrix = np.column_stack(
        [operator(unit.reshape(operator.domain)).ravel() for unit in np.eye(np.prod(operator.domain))]
    )
    y, out = np.random.default_rng(1).standard_normal(operator.codomain), np.empty(operator.domain)
    operator.adjoint(y, out)
    np.testing.assert_allclose(out.ravel(), matrix.T @ y.ravel(), atol=1e-12)
    assert np.linalg.norm(matrix, 2) <= operator.norm


def test_a_ramp_and_its_slopes_cost_nothing():
    z, y, x = np.indices((3, 4, 5))
    unknown = np.stack([1 + 2.0 * x - 3 * y + 5 * z, *(np.full(x.shape, slope) for slope in (2, -3, 5))])
    assert not Derivatives((1, 3, 4, 5), (1, 1, 1), 1.0)(unknown).any()


def test_curvature_hardly_sees_the_stripes_of_its_guide():
    y, x = np.indices((40, 40))
    stripes, across = (np.sin(0.4 * (x + sign * y))[None, None] for sign in (1, -1))
    operator = Curvature(stripes)
    assert np.abs(operator(stripes))[..., 8:-8, 8:-8].max() < 0.1 * np.abs(operator(across))[..., 8:-8, 8:-8].max()


@pytest.mark.parametrize("columns", [1, 2, 3, 17, 18, 70])
def test_spans_cover_what_is_wanted_once(columns):
    wanted = np.random.default_rng(0).random((2, 9, columns)) < 0.08
    covered = np.zeros(wanted.size, int)
    for first, length in Spans((1, *wanted.shape), wanted).table[:, :2]:
        covered[first : first + length] += 1
    assert covered.max() == 1
    assert covered[wanted.ravel()].all()
