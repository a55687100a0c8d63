"""Default step sizes, and the check of a user's."""

import math
import warnings
from dataclasses import dataclass

from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.solvers.registry import Method
from fairpd_cli.core.solvers.settings import Settings
from fairpd_cli.errors import FairpdWarning, InputError

# The paper puts steps at this share of their bounds.
_SAFETY = 0.9
# Condat-Vũ's default steps lie exactly on the bound.
_ROUNDING = 1e-9
# With the paper's inner steps, `delta: auto` takes its values for the Lasso and for inpainting. A smaller δ needs more
# inner steps, in proportion to (1 − δ)/δ: z lags behind x̄, and with too few the run swings for ever.
_PROXIMAL_DELTA, _PRIMAL_DUAL_DELTA = 0.35, 0.8
_INNER_STEPS, _MOST_INNER_STEPS = 3, 50
# With the accelerated inner solver, δ makes the outer primal step this many natural steps long. At 10 some runs
# swing. Condat-Vũ's dual step is a third of the others', so it gets a third of the reach.
_OUTER_REACH = 6.0


@dataclass(frozen=True)
class Steps:
    """The parameters of one run of a named method."""

    primal: float
    dual: float
    lipschitz: float
    delta: float
    """1 for an original method."""
    inner: int | str
    violation: str | None
    """The step condition that does not hold, with its numbers."""


def choose_steps(problem: Problem, method: Method, settings: Settings) -> Steps:
    """Fill in what the settings leave open, and warn if the result breaks the method's condition."""
    lipschitz = settings.lipschitz or (problem.f.lipschitz if problem.f else 0.0)
    delta, inner = _split(problem, method, settings, lipschitz) if method.fair else (1.0, 1)
    smooth, coupling = delta * lipschitz, 1.0 if method.fair else problem.squared_norm
    sigma, tau = settings.primal_step, settings.dual_step
    if sigma is None:
        share = 1 - problem.dual_share if method.variant == "cv" else _SAFETY
        sigma = share / smooth if smooth else problem.natural_step or coupling**-0.5
        if tau is not None:
            sigma = 1 / (smooth + tau * coupling) if method.variant == "cv" else min(sigma, _SAFETY / (tau * coupling))
    if tau is None:
        room = 1 - sigma * smooth if method.variant == "cv" and smooth else _SAFETY
        tau = (room if room > 0 else problem.dual_share) / (sigma * coupling)
    violation = _violation(method, sigma * tau * coupling, sigma * smooth)
    if violation:
        message = f"the steps σ = {sigma:g}, τ = {tau:g} break the condition of {method.name}, {violation}"
        warnings.warn(f"{message}; the run may not converge", FairpdWarning, stacklevel=2)
    return Steps(sigma, tau, lipschitz, delta, inner, violation)


def _violation(method: Method, product: float, smooth: float) -> str | None:
    product_name, smooth_name = method.symbols
    if method.variant == "cv":
        broken, numbers = product + smooth > 1 + _ROUNDING, f"{product:.4g} > {1 - smooth:.4g}"
    elif product > 1 + _ROUNDING:
        broken, numbers = True, f"{product_name} = {product:.4g} > 1"
    else:
        broken, numbers = smooth > 1 + _ROUNDING, f"{smooth_name} = {smooth:.4g} > 1"
    return f"{method.condition}: here {numbers}" if broken else None


def _split(problem: Problem, method: Method, settings: Settings, lipschitz: float) -> tuple[float, int | str]:
    """δ and the inner accuracy of a fair method."""
    delta, inner = settings.delta, settings.inner
    if inner == "accelerated" and not problem.inner_solver:
        raise InputError("solver.inner: this model has no accelerated inner solver; use a number, adaptive or exact")
    if inner == "auto" and delta == "auto" and problem.inner_solver:
        inner = "accelerated"
    if delta == "auto":
        if inner == "accelerated":
            reach = _OUTER_REACH / 3 if method.variant == "cv" else _OUTER_REACH
            delta = min(1.0, float(f"{1 / (reach * (problem.natural_step or 1) * lipschitz):.2g}"))
        else:
            delta = _PROXIMAL_DELTA if problem.has_proximal_block else _PRIMAL_DUAL_DELTA
    if inner == "auto":
        inner = 1 if problem.has_proximal_block else math.ceil(_INNER_STEPS * (1 - delta) / delta)
        inner = min(max(inner, 1), _MOST_INNER_STEPS)
    return delta, inner
