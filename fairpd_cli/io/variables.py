"""Which array of a .mat or .npz file is meant."""

import math
from collections.abc import Container, Mapping
from pathlib import Path

from fairpd_cli.errors import InputError

_LISTED = 8
_DOMINANCE = 10
"""An array this many times as large as any other of its rank is the data, and the others describe it."""


def choose(
    path: Path,
    shapes: Mapping[str, tuple[int, ...]],
    name: str | None,
    *,
    others: Container[str | None] = (),
    rank: int | None = None,
) -> str:
    """The named array, or the only likely one: of the given rank if there is one, and else of the highest."""
    offered = ", ".join(f"{key} ({'×'.join(map(str, shape))})" for key, shape in list(shapes.items())[:_LISTED])
    offered += ", …" * (len(shapes) > _LISTED)
    if name in shapes:
        return str(name)
    if name in others:
        raise InputError(f"{path}: {name} is not a plain numeric array. Save its content as a variable of its own.")
    if not shapes:
        raise InputError(f"{path} holds no numeric array. Save the data as a variable of its own.")
    if name is not None:
        raise InputError(f"{path} has no variable {name}. It has {offered}.")
    ranks = {key: sum(size > 1 for size in shape) for key, shape in shapes.items()}
    wanted = rank if rank in ranks.values() else max(ranks.values())
    first, *rest = sorted((key for key in shapes if ranks[key] == wanted), key=lambda key: -math.prod(shapes[key]))
    if rest and math.prod(shapes[first]) < _DOMINANCE * math.prod(shapes[rest[0]]):
        raise InputError(f"{path} holds several arrays: {offered}. Name one, as in {path}:{first}.")
    return first
