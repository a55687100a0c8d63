"""Restore the planes of an image one by one, and put the answers together."""

from functools import partial
from typing import Any

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.config import Config
from fairpd_cli.core.solvers.settings import Watch
from fairpd_cli.imaging.task import Task
from fairpd_cli.io import Image
from fairpd_cli.pipeline import outcome
from fairpd_cli.pipeline.inputs import ImageInputs
from fairpd_cli.pipeline.outcome import Follower, Outcome
from fairpd_cli.pipeline.pixels import as_image, stretched
from fairpd_cli.report.log import Row, recorder, strict

_TUNED = ("prior", "weight", "rank_weight", "sigma")


def task_of(inputs: ImageInputs, config: Config, plane: int = 0) -> Task:
    """One plane as a task, before tuning."""
    model, layout, observed = config.model, inputs.layout, inputs.observed[plane]
    mask = _plane(inputs.mask, plane)
    if mask is not None:
        mask = np.array(np.broadcast_to(mask, (len(mask), *observed.shape[1:])), order="C")
        mask = mask[:1] if (mask == mask[:1]).all() else mask
    bounds = inputs.bounds if model.bounds == "auto" else None if model.bounds == "none" else model.bounds
    given = {name: None if getattr(model, name) == "auto" else getattr(model, name) for name in _TUNED}
    if config.solver.stop == "gap" and config.problem != "hsi":
        given["prior"] = given["prior"] or "tv"  # No other prior has a gap.
    return Task(
        problem=config.problem,
        observed=observed,
        mask=mask,
        psf=inputs.psf,
        boundary="reflect" if config.problem == "upscale" else config.boundary,
        factor=inputs.factor,
        spacing=Image(inputs.target.data, layout.axes, spacing=inputs.target.spacing).voxel_size,
        bounds=bounds,
        noise_model=model.noise_model,
        noise_weights=_plane(inputs.noise_weights, plane),
        **given,
    )


def restore_image(inputs: ImageInputs, config: Config, log: bool, follower: Follower) -> Outcome:
    """Tune and solve every plane."""
    from fairpd_cli.imaging import resolve as tuning
    from fairpd_cli.imaging.models import registry

    count, reference = len(inputs.observed), inputs.reference
    shape = inputs.restored_layout.planes_shape
    precision = "double" if inputs.observed.dtype == np.float64 else "single"
    missing = None if inputs.mask is None else float(inputs.mask.mean())
    if missing is not None:
        follower.note(f"{100 * missing:.3g} % of the pixels of {inputs.name} are missing.")
    if config.problem == "hsi":
        follower.note(f"{inputs.name} is read as {shape[1]} bands of {shape[3]} × {shape[4]} pixels.")
    history: list[Row] = []
    parts, choices = [], []
    x = np.zeros(shape if count > 1 else 0, inputs.observed.dtype)
    for plane in range(count):
        follower.plane(plane, count)
        task = tuning.resolve(task_of(inputs, config, plane))
        score = partial(reference.score, plane=plane) if reference else None
        record = recorder(history, score, **({"plane": plane} if count > 1 else {})) if log else None
        start = _plane(inputs.start, plane)
        solution = registry.restore(
            task, outcome.settings_of(config, start, precision=precision), Watch(record, follower.progress)
        )
        if count > 1:
            # A solver may finish in double precision, and its gap holds only for all those digits.
            x = x.astype(np.result_type(x, solution.x), copy=False)
            x[plane] = solution.x
        else:
            x = solution.x[None]
        # A model that sets a weight of its own, as hsi does, reports it in its details.
        model = {name: getattr(task, name) for name in _TUNED}
        shown = {name: solution.details.get(name) if value is None else value for name, value in model.items()}
        parts.append(outcome.describe(solution, **shown, noise_model=task.noise_model))
        model["bounds"] = task.bounds or "none"
        choices.append({f"model.{name}": value for name, value in model.items()} | outcome.solver_choices(solution))

    body = parts[0] if count == 1 else _combined(parts)
    body |= {"shape": inputs.restored_layout.shape, "axes": inputs.layout.axes}
    if missing is not None:
        body["missing"] = missing
    if reference:
        body |= reference.summary(x)
        if inputs.observed.shape == shape:
            body |= {f"observed_{name}": value for name, value in reference.score(inputs.observed).items()}
    summary = strict(outcome.headed(config.problem, inputs.name, body))
    return Outcome(x, summary, history, outcome.filled(config, choices))


def restored_image(inputs: ImageInputs, result: Outcome) -> Image:
    """The answer with the input's type, axes and metadata."""
    layout = inputs.restored_layout
    nodata = None if inputs.nodata is None else stretched(inputs.nodata, inputs.factor)
    image = as_image(result.x, inputs.target, layout, nodata)
    if inputs.exact is not None and inputs.exact.dtype == image.data.dtype:
        _put_back(inputs.exact, image.data, inputs, result)
    return image


def restored_floats(inputs: ImageInputs, result: Outcome) -> Array:
    """The answer on the working scale with the input's axes, and NaN where there is no data."""
    layout = inputs.restored_layout
    stored = inputs.target.data.dtype
    x = np.array(layout.to_file(result.x), np.float64 if stored == np.float64 else None, order="C", copy=None)
    if inputs.exact is not None and inputs.exact.dtype == x.dtype:
        _put_back(inputs.exact, x, inputs, result)
    if inputs.nodata is not None:
        x[layout.to_file(np.broadcast_to(stretched(inputs.nodata, inputs.factor), result.x.shape))] = np.nan
    return x


def observed_image(inputs: ImageInputs) -> Image:
    """The observation as an image, with missing pixels at zero."""
    return as_image(inputs.observed, inputs.source, inputs.layout, inputs.nodata)


def _put_back(exact: Array, answer: Array, inputs: ImageInputs, result: Outcome) -> None:
    """Give the known pixels that inpainting left alone all their digits again."""
    assert inputs.mask is not None
    kept = (result.x == inputs.observed) & ~inputs.mask
    np.copyto(answer, inputs.layout.to_file(exact), where=inputs.layout.to_file(kept))


def _plane(planes: Array | None, index: int) -> Array | None:
    return None if planes is None else planes[index if len(planes) > 1 else 0]


def _combined(parts: list[dict[str, Any]]) -> dict[str, Any]:
    """Planes are independent, so their costs, objectives and gaps add up. Weights are given as their median."""
    whole = dict(next((part for part in parts if not part["converged"]), parts[0]))
    for name in ("iterations", "objective", "gap", "seconds", "applications", "weight", "rank_weight", "sigma"):
        values = [part[name] for part in parts]
        whole[name] = None if None in values else float(np.median(values)) if name in _TUNED else sum(values)
    whole["relative_gap"] = outcome.relative_gap(whole["gap"], whole["objective"])
    return {**whole, "planes": parts}
