"""A problem with complex values as a real one, in which each number is a pair on a last axis.

The real inner product of two such arrays is Re⟨x, y⟩, so an adjoint is the conjugate transpose, and the gradient of
½‖Ax − b‖² is Aᴴ(Ax − b). The problem's own terms go on seeing complex arrays.
"""

from dataclasses import replace

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.operators.base import Identity, Operator
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.terms.base import Block, Proximable, Smooth
from fairpd_cli.core.terms.constraints import Box
from fairpd_cli.core.terms.data import LeastSquares
from fairpd_cli.errors import InputError


def joined(pairs: Array) -> Array:
    """A complex view of pairs."""
    return pairs.view(np.result_type(pairs.dtype, np.complex64))[..., 0]


def paired(values: Array) -> Array:
    """Numbers as pairs; a view if they are complex and contiguous."""
    values = np.ascontiguousarray(values, np.result_type(values.dtype, np.complex64))
    return values[..., None].view(values.real.dtype)


def as_real(problem: Problem) -> Problem:
    """The problem in real numbers. A real unknown stays as it is, even under complex data."""
    f, is_complex = problem.f, np.iscomplexobj(problem.start)
    if isinstance(f, LeastSquares) and (is_complex or np.iscomplexobj(f.observed)):
        missing = None if f.missing is None else f.missing[..., None]
        f = LeastSquares(paired(f.observed), _Map(f.operator or Identity(f.observed.shape), is_complex), missing)
    elif f and is_complex:
        f = _Smooth(f)
    if not is_complex:
        return replace(problem, f=f)
    project, bound, present = problem.project, problem.lower_bound, problem.present or (lambda x: x)
    return Problem(
        start=paired(problem.start),
        f=f,
        h=problem.h and _Proximable(problem.h),
        blocks=[Block(_Proximable(block.term), _operator(block.operator)) for block in problem.blocks],
        project=project and (lambda x: project(joined(x))),
        lower_bound=bound and (lambda x, duals: bound(joined(x), [joined(y) for y in duals])),
        natural_step=problem.natural_step,
        dual_share=problem.dual_share,
        present=lambda x: present(joined(x)),
    )


def _operator(operator: Operator) -> Operator:
    return Identity((*operator.domain, 2)) if isinstance(operator, Identity) else _Map(operator, True)


class _Map(Operator):
    def __init__(self, operator: Operator, takes_pairs: bool) -> None:
        super().__init__((*operator.domain, *[2] * takes_pairs), (*operator.codomain, 2))
        self._operator, self._takes_pairs = operator, takes_pairs
        if "norm" in vars(operator) or type(operator).norm is not Operator.norm:
            self.norm = operator.norm

    def forward(self, x: Array, out: Array) -> None:
        self._operator.forward(joined(x if self._takes_pairs else paired(x)), joined(out))

    def adjoint(self, y: Array, out: Array) -> None:
        pairs = out if self._takes_pairs else self._work.get("pairs", (*out.shape, 2), out.dtype)
        self._operator.adjoint(joined(y), joined(pairs))
        if not self._takes_pairs:
            np.copyto(out, pairs[..., 0])


class _Smooth(Smooth):
    def __init__(self, term: Smooth) -> None:
        self._term, self.applications = term, term.applications

    @property
    def lipschitz(self) -> float:
        return self._term.lipschitz

    def value(self, x: Array) -> float:
        return float(np.real(self._term.value(joined(x))))

    def gradient(self, x: Array, out: Array) -> None:
        self._term.gradient(joined(x), joined(out))


class _Proximable(Proximable):
    def __init__(self, term: Proximable) -> None:
        if isinstance(term, Box):
            raise InputError("box bounds real numbers, and the start is complex. Leave it out, or give a real start.")
        self._term = term

    def value(self, x: Array) -> float:
        return float(np.real(self._term.value(joined(x))))

    def prox(self, x: Array, step: float) -> None:
        self._term.prox(joined(x), step)

    def prox_conjugate(self, y: Array, step: float) -> None:
        if type(self._term).prox_conjugate is Proximable.prox_conjugate:
            super().prox_conjugate(y, step)
        else:
            self._term.prox_conjugate(joined(y), step)
