"""One summary from those of the tiles. It claims no more than they certify."""

import math
from collections.abc import Sequence

from fairpd_cli.parallel.options import Summary
from fairpd_cli.parallel.tiles.choices import Terms, median
from fairpd_cli.parallel.tiles.solving import Tiling
from fairpd_cli.pipeline.outcome import headed, joint_error, relative_gap, unfinished
from fairpd_cli.pipeline.tasks import NUMBERS, model_of

_AS_FIRST = ("method", "algorithm", "converged", "stop_reason", "stop", "tol", "precision")


def combined(tiling: Tiling, choices: Sequence[Terms], parts: Sequence[Summary]) -> Summary:
    """A tile's gap bounds its own window's objective, so they add up to a gap only if the tiles are whole planes."""
    scene, grid, config = tiling.scene, tiling.grid, tiling.scene.config
    solved = [part for part in parts if "method" in part]
    short = [part for part in solved if unfinished(part)]
    first = (short or solved or [{"method": config.solver.method, "stop_reason": "tiles", "converged": False}])[0]
    body = {name: first.get(name) for name in _AS_FIRST}
    for name in ("iterations", "seconds", "applications", "objective", "gap"):
        values = [part[name] for part in solved]
        body[name] = None if None in values else sum(values)
    if grid.per_plane > 1:
        body |= {"converged": False, "objective": None, "gap": None}
        body["stop_reason"] = first["stop_reason"] if short else "tiles"
    body["relative_gap"] = relative_gap(body["gap"], body["objective"] or 0.0)
    body |= model_of(choices[0].model) | {"strength": config.model.strength}
    body |= {name: median([one.model[name] for one in choices]) for name in NUMBERS}
    body |= {name: median([part[name] for part in solved]) for name in NUMBERS if body[name] is None}
    body |= {"estimated_error": joint_error(solved)}
    body |= {"details": {}, "shape": scene.layout.scaled(scene.factor).shape, "axes": scene.layout.axes}
    if (missing := sum(part["missing"] for part in parts)) or scene.mask:
        body["missing"] = missing / grid.planes / math.prod(grid.shape)
    order = ["ZYX".index(axis) for axis in scene.layout.spatial]
    gaps = [part["relative_gap"] for part in solved]
    body["tiles"] = {
        "count": len(grid),
        "shape": [min(grid.sides[axis], grid.shape[axis]) for axis in order],
        "overlap": [max(choice.overlap[axis] for choice in choices) for axis in order],
        "unconverged": len(short),
        "largest_relative_gap": None if None in gaps else max(gaps, default=None),
    }
    return headed(config.problem, scene.name, body)
