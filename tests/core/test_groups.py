import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from fairpd_cli.core.kernels.matching import match
from fairpd_cli.core.kernels.shrinkage import shrink
from fairpd_cli.core.kernels.threads import set_threads
from fairpd_cli.core.terms.groups import Grouping, shrink_groups


@pytest.mark.parametrize(
    ("shape", "patch", "search"), [((1, 1, 30, 33), (1, 5, 5), (1, 11, 9)), ((2, 9, 12, 11), (2, 3, 3), (5, 5, 7))]
)
def test_matching_agrees_with_brute_force(shape, patch, search):
    random = np.random.default_rng(0)
    guide = random.random(shape, np.float32)
    patches = np.moveaxis(sliding_window_view(guide, patch, (1, 2, 3)), 0, 3)
    corners = np.array(patches.shape[:3])
    references = np.vstack([(0, 0, 0), corners - 1, random.integers(corners, size=(10, 3))])
    members = np.empty((len(references), 12), np.int64)
    match(guide, references, np.array(patch), np.array(search), members)
    for reference, found in zip(references, members, strict=True):
        first = np.clip(reference - np.array(search) // 2, 0, corners - search)
        candidates = np.indices(search).reshape(3, -1) + first[:, None]
        distances = np.square(patches[*candidates] - patches[*reference]).sum((1, 2, 3, 4))
        assert set(found) == set(np.ravel_multi_index(candidates, shape[1:])[np.argsort(distances)[:12]])


def test_a_reference_is_in_its_own_group_among_equal_patches():
    members = np.empty((1, 5), np.int64)
    guide = np.ones((1, 1, 20, 20), np.float32)
    match(guide, np.array([[0, 10, 12]]), np.array([1, 4, 4]), np.array([1, 9, 9]), members)
    assert 10 * 20 + 12 in members[0]
    assert len(set(members[0])) == 5


@pytest.mark.parametrize(("count", "size"), [(40, 16), (12, 25)])
def test_shrinkage_agrees_with_the_svd(count, size):
    random = np.random.default_rng(1)
    group = random.normal(size=(count, size)) * np.geomspace(30, 0.05, size) + 3
    u, s, vt = np.linalg.svd(group - group.mean(0), full_matrices=False)
    threshold = s[6] ** 2
    gain = (1 - (1 - 0.5**0.5) ** (s**2 / threshold)) ** 2

    image = group.astype(np.float32).ravel()
    total, weights = np.zeros_like(image), np.zeros_like(image)
    shrink(np.arange(count)[None] * size, np.arange(size), image, np.full_like(image, threshold), total, weights)
    shrunk = total.reshape(count, size) / weights[0]
    np.testing.assert_allclose(shrunk, (u * s * gain) @ vt + group.mean(0), atol=0.01)


@pytest.mark.parametrize("shape", [(1, 1, 37, 41), (2, 7, 9, 11), (1, 1, 1, 50), (1, 1, 3, 2), (1, 1, 1, 1)])
@pytest.mark.parametrize("turn", [0, 3])
def test_with_no_noise_every_pixel_comes_back(shape, turn):
    image = np.random.default_rng(2).random(shape, np.float32)
    grouping = Grouping((2, 5, 5), (5, 15, 15), (2, 4, 4), 20)
    np.testing.assert_allclose(shrink_groups(image, image, 0.0, grouping, turn), image, atol=2e-3)


def test_the_thread_count_changes_nothing():
    image = np.random.default_rng(3).random((2, 1, 100, 130), np.float32)
    results = []
    try:
        for threads in (1, 3):
            set_threads(threads)
            results.append(shrink_groups(image, image, 0.05, Grouping((1, 5, 5), (1, 21, 21), (1, 4, 4), 30)))
    finally:
        set_threads(None)
    np.testing.assert_array_equal(*results)
