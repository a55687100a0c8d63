"""The non-negative Lasso, from files, arrays or a generated instance."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.errors import InputError
from fairpd_cli.pipeline.load import memory
from fairpd_cli.pipeline.load.sources import Sources

_MATRIX_COPIES = 2
"""The matrix, and a copy of it that is stored by columns."""
_VECTORS = 20


@dataclass(frozen=True, eq=False)
class LassoInputs:
    """A, b, and the true x if it is known."""

    name: str | None
    matrix: Any
    observed: Array
    reference: Array | None = None
    start: Array | None = None
    from_file: bool = False


def load_lasso(sources: Sources) -> LassoInputs:
    """Read or generate the problem, and check that its sizes fit."""
    config = sources.config
    from_file = not config.generate and "matrix" not in sources.given
    truth: Array | None
    if wanted := config.generate:
        from fairpd_cli.regression.model import generate

        memory.require(8 * _MATRIX_COPIES * wanted.rows * wanted.columns, "The generated matrix", "Make it smaller.")
        name = None
        matrix, observed, truth = generate(wanted.rows, wanted.columns, wanted.density, wanted.noise, wanted.seed)
    else:
        name, matrix = sources.name("input"), sources.matrix("matrix")
        if matrix.ndim != 2 or 0 in matrix.shape:
            raise InputError(f"{config.matrix} has the shape {matrix.shape}, but A must have rows and columns.")
        memory.require(8 * _VECTORS * sum(matrix.shape), str(config.matrix), "Remove its empty rows and columns.")
        if from_file:  # The solver finds such faults without a pass of its own, but cannot name the file.
            matrix = matrix.tocsr() if hasattr(matrix, "tocsr") else matrix
            _check_values(matrix.data if hasattr(matrix, "tocsr") else matrix, sources.name("matrix"))
        observed = _vector(sources, "input", matrix.shape, 0)
        truth = None if config.reference is None else _vector(sources, "reference", matrix.shape, 1)
    named = config.solver.init in ("auto", "zeros", "observed")
    start = None if named else _vector(sources, "solver.init", matrix.shape, 1)
    return LassoInputs(name, matrix, observed, truth, start, from_file)


def _vector(sources: Sources, key: str, shape: tuple[int, int], axis: int) -> Array:
    vector = sources.vector(key)
    if len(vector) != shape[axis]:
        raise InputError(
            f"{sources.name(key)} has the shape {vector.shape}, but the matrix has the shape {shape}. "
            f"It needs one number for each {('row', 'column')[axis]}."
        )
    _check_values(vector, sources.name(key))
    return np.array(vector, np.float64)


def _check_values(values: Array, name: str) -> None:
    if values.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {values.dtype}.")
    if values.size and not np.isfinite([values.min(), values.max()]).all():
        raise InputError(f"{name} holds NaN or infinity. Remove those rows, or fill them in.")
