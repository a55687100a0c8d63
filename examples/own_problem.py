"""Run the methods on a problem of your own: a rising staircase, fitted to a noisy signal.

minimise ½‖x − b‖² + (0 if x ≥ 0) + (0 if Dx ≥ 0), where D takes the differences of neighbours.
"""

import numpy as np

import fairpd_cli


class Distance(fairpd_cli.Smooth):
    """f(x) = ½‖x − b‖²."""

    lipschitz = 1.0

    def __init__(self, b: np.ndarray) -> None:
        self.b = b

    def value(self, x: np.ndarray) -> float:
        return 0.5 * float(np.sum((x - self.b) ** 2))

    def gradient(self, x: np.ndarray, out: np.ndarray) -> None:
        np.subtract(x, self.b, out=out)


class NonNegative(fairpd_cli.Proximable):
    """The constraint x ≥ 0."""

    def value(self, x: np.ndarray) -> float:
        return 0.0

    def prox(self, x: np.ndarray, step: float) -> None:
        np.maximum(x, 0, out=x)


class Differences(fairpd_cli.Operator):
    """(Dx)ᵢ = xᵢ₊₁ − xᵢ. Its norm is computed, since it is not given."""

    def forward(self, x: np.ndarray, out: np.ndarray) -> None:
        np.subtract(x[1:], x[:-1], out=out)

    def adjoint(self, y: np.ndarray, out: np.ndarray) -> None:
        out[:] = -np.diff(y, prepend=0, append=0)


size = 100
b = np.linspace(-0.2, 1, size) + np.random.default_rng(0).normal(0, 0.1, size)
problem = fairpd_cli.Problem(
    start=np.zeros(size),
    f=Distance(b),
    h=NonNegative(),
    blocks=[fairpd_cli.Block(NonNegative(), Differences((size,), (size - 1,)))],
)
for method in ("auto", "pdfp", "fpdfp"):
    result = fairpd_cli.solve(problem, method=method, tol=1e-6)
    print("{method}: F = {objective:.5f} after {iterations} iterations".format(**result.summary))
