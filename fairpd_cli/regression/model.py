"""The non-negative Lasso: minimise ½‖Ax − b‖² + weight·‖x‖₁ subject to x ≥ 0."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.operators.base import Identity
from fairpd_cli.core.solvers.driver import solve
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.solvers.settings import Callbacks, Settings, Solution
from fairpd_cli.core.terms.base import Block
from fairpd_cli.core.terms.constraints import Box
from fairpd_cli.errors import InputError
from fairpd_cli.regression.auto import LassoAuto, pivoting_time
from fairpd_cli.regression.design import Design, assess
from fairpd_cli.regression.terms import L1, Misfit

DEFAULT_TOLERANCE = 1e-6
"""For every stop rule. Convergence is linear, so two more digits than the images get cost little."""
WEIGHT_SHARE = 0.01
"""The automatic weight, as a share of max |Aᵀb|, from which weight on the answer is zero."""

_LOADING_TIME = 3e8
"""The nanoseconds that it takes to load the compiled kernels. The first time, compiling them takes ten times that."""
_RANGE = 1e50
"""Products of four numbers between this and its inverse stay far from overflow and underflow."""


def generate(m: int, n: int, density: float = 0.2, noise: float = 0.01, seed: int = 0) -> tuple[Array, Array, Array]:
    """The paper's A, b and x: A standard normal, x with a share `density` of ones, and b = Ax + noise."""
    random = np.random.default_rng(seed)
    A = random.standard_normal((m, n))
    x = np.zeros(n)
    x[random.choice(n, max(1, round(density * n)), replace=False)] = 1
    return A, np.einsum("ij,j", A, x) + noise * random.standard_normal(m), x


def solve_lasso(
    A: Any,
    b: Array,
    weight: float | None = None,
    settings: Settings | None = None,
    callbacks: Callbacks | None = None,
    strength: float = 1.0,
    once: bool = False,
) -> Solution:
    """Solve for a dense or sparse A. A weight of `None` is chosen from the data, and `details["weight"]` gives it.

    `once` says that the process is unlikely to solve another, so that loading compiled code counts against its use.
    """
    settings = settings or Settings()
    design = _design(A, b, settings.is_automatic, once)
    if weight is None:
        weight = strength * WEIGHT_SHARE * float(np.abs(design.correlations).max())
    if not 0 <= weight < math.inf:
        raise InputError(f"weight takes a number from 0 up, not {weight}.")
    weight = float(weight)
    if weight == 0 and settings.stop == "gap":
        raise InputError("solver.stop: with weight 0 the Lasso has no dual bound, so no gap. Use residual.")
    stop = settings.stop or ("gap" if weight else "residual")
    tol = DEFAULT_TOLERANCE if settings.tol is None else settings.tol
    # `auto` mixes precisions by itself, and always answers in double.
    single = settings.precision == "single" and settings.method != "auto"
    start = _start(design, settings.init).astype(np.float32 if single else np.float64)
    positive = Box(0)

    def lower_bound(x: Array, duals: Sequence[Array]) -> float:
        value, gap = assess(design.at(x.astype(float)), weight)
        return value - gap

    problem = Problem(
        start=start,
        f=Misfit(design),
        h=L1(weight),
        blocks=[Block(positive, Identity(start.shape))],
        project=partial(positive.prox, step=1),
        lower_bound=lower_bound if weight else None,
        fastest=partial(LassoAuto, design=design, weight=weight, stop=stop, tol=tol),
    )
    solution = solve(problem, replace(settings, tol=tol, precision="single" if single else "double"), callbacks)
    solution.details["weight"] = weight
    return solution


def _design(A: Any, b: Array, automatic: bool, once: bool) -> Design:
    """Check the data. A is copied only if its type or layout calls for that."""
    sparse = hasattr(A, "tocsr")
    A = A if sparse else _array(A, "A")
    if A.ndim != 2 or 0 in A.shape:
        raise InputError(f"A has the shape {A.shape}, but it must be a matrix with rows and columns.")
    _array(np.empty(0, A.dtype), "A")
    b = _vector(b, "b", A.shape, 0)
    kind = _storage(A, automatic, once)
    A = A.astype(np.float32 if A.dtype == np.float32 and kind is not Design else np.float64, copy=False)
    if sparse:
        A = A.tocsc() if kind.by_columns else A.tocsr()
        if not A.has_canonical_format:
            A = A.copy()
            A.sum_duplicates()
    with np.errstate(over="ignore", invalid="ignore"):
        design = kind(A, b)
    if not _RANGE**-1 < design.longest < _RANGE:
        _check_size(A.data if sparse else A, "A")
    return design


def _storage(A: Any, automatic: bool, once: bool) -> type[Design]:
    """The form of A that suits the method. Each compiled one is imported only if it is chosen."""
    if automatic and A.shape[0] > A.shape[1]:
        if once and pivoting_time(A) < _LOADING_TIME:
            return Design
        from fairpd_cli.regression.columns import Columns

        return Columns
    if not isinstance(A, np.ndarray):
        return Design
    from fairpd_cli.regression.rows import Rows

    return Rows


def _start(design: Design, init: Any) -> Array:
    shape = design.A.shape
    if not isinstance(init, str):
        return np.maximum(_vector(init, "solver.init", shape, 1), 0)
    if init == "observed":
        raise InputError("solver.init: the Lasso observes b and not x. Use auto, zeros or a file.")
    return np.zeros(shape[1])


def _array(values: Any, name: str) -> Array:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"The rows of {name} have different lengths.") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}.")
    return array


def _vector(values: Any, name: str, shape: tuple[int, int], axis: int) -> Array:
    array = _array(values, name)
    if array.size != shape[axis] or array.squeeze().ndim > 1:
        raise InputError(
            f"{name} has the shape {array.shape}, but A has the shape {shape}. "
            f"It needs one number for each {('row', 'column')[axis]}."
        )
    vector = array.astype(float).ravel()
    if axis == 0 or not np.isfinite(vector).all():
        _check_size(vector, name)
    return vector


def _check_size(values: Array, name: str) -> None:
    largest = float(np.abs(values).max(initial=0))
    if not math.isfinite(largest):
        raise InputError(f"{name} holds NaN or infinity. Remove those entries, or fill them in.")
    if largest and not _RANGE**-1 <= largest <= _RANGE:
        raise InputError(f"The largest value in {name} is {largest:.3g}. Scale it to between 1e-50 and 1e50.")
