"""`solve()` drops nothing of what it is given."""

import numpy as np
import pytest

import fairpd_cli


class Distance(fairpd_cli.Smooth):
    lipschitz = 1.0

    def __init__(self, goal, in_place):
        self.goal, self.in_place = goal, in_place

    def value(self, x):
        return float(np.sum(np.abs(x - self.goal) ** 2)) / 2

    def gradient(self, x, out):
        if self.in_place:
            np.subtract(x, self.goal, out=out)
        else:
            out[...] = x - self.goal


@pytest.mark.parametrize("in_place", [False, True])
@pytest.mark.parametrize("where", ["init", "goal"])
def test_complex_values_are_refused_under_a_real_start(where, in_place):
    arrays = {name: np.ones(3) * (1j if name == where else 1) for name in ("start", "init", "goal")}
    problem = fairpd_cli.Problem(start=arrays["start"], f=Distance(arrays["goal"], in_place))
    with pytest.raises(fairpd_cli.InputError, match="real numbers"):
        fairpd_cli.solve(problem, init=arrays["init"])
