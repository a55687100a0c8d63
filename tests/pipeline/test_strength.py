import numpy as np
import pytest

import fairpd_cli


@pytest.mark.parametrize("prior", ["tv", "tgv", "nonlocal"])
def test_strength_scales_the_automatic_weight(noisy, prior):
    usual, gentle = (fairpd_cli.denoise(noisy, prior=prior, strength=strength) for strength in (1, 0.5))
    assert gentle.summary["weight"] == pytest.approx(usual.summary["weight"] / 2)
    assert np.abs(gentle.x - noisy / 255).mean() < np.abs(usual.x - noisy / 255).mean()


def test_it_scales_the_lasso_too():
    A, b = np.eye(4), np.arange(4.0)
    assert fairpd_cli.lasso(A, b, strength=3).summary["weight"] == pytest.approx(
        3 * fairpd_cli.lasso(A, b).summary["weight"]
    )


def test_it_is_refused_with_a_weight(noisy):
    with pytest.raises(fairpd_cli.InputError, match="strength scales the automatic weight"):
        fairpd_cli.denoise(noisy, strength=2, weight=0.1)


def test_a_run_that_changes_next_to_nothing_names_the_knob(fairpd, noisy, scene):
    np.save("noisy.npy", noisy)
    np.save("clean.npy", scene)
    assert "unchanged" not in fairpd("denoise noisy.npy -o out.npy").stderr
    assert "raise --strength" in fairpd("denoise noisy.npy -o out.npy --strength 0.001").stderr
    assert "give --sigma" in fairpd("denoise clean.npy -o out.npy").stderr
