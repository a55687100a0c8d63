"""Image restoration by convex optimisation and small networks, with primal-dual methods and their fair forms.

The names listed here are the public interface. Each is imported when it is first used.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

from fairpd_cli._version import __version__
from fairpd_cli.errors import DivergenceError, FairpdError, FairpdWarning, InputError

if TYPE_CHECKING:
    from fairpd_cli.api import Result, ct, deblur, denoise, fuse, hsi, inpaint, lasso, mri, solve, upscale
    from fairpd_cli.core.operators.base import Operator
    from fairpd_cli.core.solvers.problem import Block, Problem
    from fairpd_cli.core.terms.base import Proximable, Smooth
    from fairpd_cli.parts import box, l1, least_squares, linear_operator, total_variation

# ONNX Runtime keeps a device id and queues events for upload, unless it finds this as it loads. Workers inherit it.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

__all__ = [
    "Block",
    "DivergenceError",
    "FairpdError",
    "FairpdWarning",
    "InputError",
    "Operator",
    "Problem",
    "Proximable",
    "Result",
    "Smooth",
    "__version__",
    "box",
    "ct",
    "deblur",
    "denoise",
    "fuse",
    "hsi",
    "inpaint",
    "l1",
    "lasso",
    "least_squares",
    "linear_operator",
    "mri",
    "solve",
    "total_variation",
    "upscale",
]

_OUTSIDE_API = {
    "Block": "core.solvers.problem",
    "Problem": "core.solvers.problem",
    "Operator": "core.operators.base",
    "Proximable": "core.terms.base",
    "Smooth": "core.terms.base",
    **dict.fromkeys(("box", "l1", "least_squares", "linear_operator", "total_variation"), "parts"),
}


def __getattr__(name: str) -> Any:
    if name in __all__:
        return getattr(import_module(f"{__name__}.{_OUTSIDE_API.get(name, 'api')}"), name)
    if not name.startswith("_") and name in import_module(f"{__name__}.imaging.catalogue").FORWARDS:
        return import_module(f"{__name__}.api").function_of(name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
