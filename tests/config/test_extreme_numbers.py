"""No value of a numeric option ends a run in anything but a finite result or a short message."""

import shlex

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from fairpd_cli.cli import main
from fairpd_cli.config import KEYS
from fairpd_cli.config.schema import options_of

LINES = {
    "denoise": "denoise in.npy",
    "learned": "denoise in.npy --prior learned",
    "inpaint": "inpaint in.npy --mask mask.npy",
    "deblur": "deblur in.npy --psf gaussian:1",
    "upscale": "upscale in.npy --factor 2",
    "hsi": "hsi cube.npy",
    "lasso": "lasso in.npy b.npy",
    "ct": "ct in.npy --angles 0,180 --values attenuation",
}
COUNTS = ("max_iter", "inner")
"""A large one asks for a long run, and gets it."""
NUMBERS = st.one_of(
    st.sampled_from([0, -1, 1e-320, 1e-30, 1e11, 1e30, 1e149, 1e308, np.inf, np.nan, 2**62, 10**400]),
    st.integers(-320, 308).map(lambda power: 10.0**power),
)


@pytest.mark.parametrize("line", LINES.values(), ids=LINES)
@settings(max_examples=30, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(data=st.data())
def test_any_number_gives_a_result_or_a_message(line, fairpd, data):
    random = np.random.default_rng(0)
    arrays = {"in": random.random((16, 16), "f4"), "cube": random.random((8, 8, 5)), "b": random.random(16)}
    for name, array in (arrays | {"mask": np.eye(16)}).items():
        np.save(name, array)
    options = options_of(line.split()[0])
    numeric = [leaf for leaf, name in options.items() if "number" in KEYS[name].expects and leaf not in COUNTS]
    leaf, value = data.draw(st.sampled_from(numeric)), data.draw(NUMBERS)
    flag = f"--{leaf.replace('_', '-')}={'0,' * (leaf == 'bounds')}{value}"
    result = CliRunner().invoke(main, [*shlex.split(f"{line} -o out.npy --max-iter 2"), flag], catch_exceptions=False)
    if result.exit_code:
        assert result.stderr.splitlines()[-1].startswith("Error:")
    else:
        assert np.isfinite(np.load("out.npy")).all()
