import numpy as np
import pytest
from scipy.ndimage import gaussian_filter


@pytest.fixture(scope="session")
def film():
    """Twelve frames in which a rough picture stays, and two smooth ones come and go. It lies within [0.15, 0.85]."""
    random = np.random.default_rng(0)
    smooth = gaussian_filter(random.normal(size=(2, 48, 44)), (0, 2, 2))
    courses = random.uniform(-1, 1, (12, 2))
    return random.uniform(0.35, 0.65, (48, 44)) + np.tensordot(courses, 0.1 * smooth / np.abs(smooth).max(), 1)
