"""Refuse a user's own problem whose parts do not fit, before anything is solved."""

from fairpd_cli.core.operators.base import Operator
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.terms.data import LeastSquares
from fairpd_cli.errors import InputError


def check_parts(problem: Problem) -> None:
    """Raise InputError if a part stands in the wrong place, or takes another shape than the start has."""
    if not hasattr(problem.blocks, "__iter__"):
        raise InputError("blocks takes a list, such as [total_variation(shape, weight)].")
    _expect(problem.f, "gradient", "f takes a smooth term, such as least_squares(b, A)")
    _expect(problem.h, "prox", "h takes a term with a prox, such as box or l1; total_variation goes in blocks")
    for block in problem.blocks:
        _expect(block, "ascend", "blocks takes total_variation(...) or Block(term, operator)")
        _expect(block.term, "prox_conjugate", "Block takes a term with a prox first, such as box or l1")
        _expect(block.operator, "domain", "Block takes an operator second; linear_operator makes one of a matrix")
    shape, f = problem.start.shape, problem.f
    if isinstance(f, LeastSquares) and not f.operator and f.observed.shape != shape:
        raise InputError(f"b has the shape {f.observed.shape}, but the start has {shape}.")
    for name, operator in operators_of(problem).items():
        if operator.domain != shape:
            raise InputError(
                f"{name} takes the shape {operator.domain}, but the start has {shape}. "
                "For a matrix, give that shape as in linear_operator(A, domain=shape)."
            )


def operators_of(problem: Problem) -> dict[str, Operator]:
    """Each by what to call it in a message."""
    found = {f"The operator of block {index}": block.operator for index, block in enumerate(problem.blocks)}
    inner = getattr(problem.f, "operator", None)
    return found | ({"The operator of f": inner} if isinstance(inner, Operator) else {})


def _expect(part: object, member: str, message: str) -> None:
    if part is not None and not hasattr(part, member):
        raise InputError(f"{message}. It was given {type(part).__name__.strip('_')}.")
