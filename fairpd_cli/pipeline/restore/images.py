"""Restore the planes of an image one by one, and put the answers together."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.threads import each, strips
from fairpd_cli.errors import FairpdWarning
from fairpd_cli.imaging import restoring
from fairpd_cli.imaging.crops import known_glance
from fairpd_cli.io import Image
from fairpd_cli.io.image import full_scale
from fairpd_cli.pipeline import outcome
from fairpd_cli.pipeline.decide.job import Job, plane_of, written
from fairpd_cli.pipeline.load.inputs import ImageInputs
from fairpd_cli.pipeline.load.pixels import as_image, stretched, warn_of_overflow
from fairpd_cli.pipeline.load.reference import Reference
from fairpd_cli.pipeline.outcome import Follower, Outcome
from fairpd_cli.pipeline.tasks import NUMBERS, model_of
from fairpd_cli.report.log import Row, recorder, strict

# A root-mean-square change of under half a level in 255, as a share of the range; it is judged from so many values.
_NEXT_TO_NOTHING, _GLANCED_VALUES = 0.002, 50_000
_BULK = (0.01, 0.99)  # The range leaves out a few bright stars or vessels.
_MOST_ROUNDED = 0.02  # of the flux


def restore_image(job: Job, log: bool, follower: Follower) -> Outcome:
    """Solve every plane."""
    inputs, config = job.planes, job.config
    assert isinstance(job.inputs, ImageInputs)
    count, reference = len(inputs.observed), inputs.reference
    shape = inputs.restored_layout.planes_shape
    precision = "double" if inputs.observed.dtype == np.float64 else "single"
    missing = None if inputs.mask is None else float(inputs.mask.mean())
    if missing is not None:
        state = "are to be filled" if config.finds_mask else "are missing"
        follower.reading(f"{100 * missing:.3g} % of the pixels of {inputs.name} {state}.")
    for line in inputs.reading:
        follower.reading(line)
    if job.series:
        size = " × ".join(str(inputs.layout.size(axis)) for axis in inputs.layout.spatial)
        follower.reading(f"{inputs.name} is read as a series of {shape[1]} frames of {size} pixels.")
    history: list[Row] = []
    parts, settings, errors = [], [], []
    x = np.zeros(shape if count > 1 else 0, inputs.observed.dtype)
    for plane in range(count):
        follower.plane(plane, count)
        task, stated = job.task(plane), job.stated(plane)
        answer = partial(inputs.substitution.answer, stated)
        score = partial(_score, reference, answer, plane) if reference else None
        record = recorder(history, score, **({"plane": plane} if count > 1 else {})) if log else None
        if (start := plane_of(inputs.start, plane)) is not None:
            start = inputs.substitution.unknown(stated, start)
        solution = restoring.restore(
            task, outcome.settings_of(config, start, precision=precision), follower.callbacks(record)
        )
        solution = replace(solution, x=answer(solution.x))
        if count > 1:
            # A solver may finish in double precision, and its gap holds only for all those digits.
            x = x.astype(np.result_type(x, solution.x), copy=False)
            x[plane] = solution.x
        else:
            x = solution.x[None]
        # A model that sets a weight of its own, as hsi does, reports it in its details.
        model = model_of(job.choices[plane])
        shown = {name: solution.details.get(name) if value is None else value for name, value in model.items()}
        parts.append(outcome.describe(solution, **shown))
        if solution.error is not None:
            errors.append(answer(solution.error))
            parts[-1]["estimated_error"] = _known_rms(solution.error, task.mask)
        settings.append(outcome.solver_choices(solution))

    body = parts[0] if count == 1 else _combined(parts)
    body |= {
        "strength": config.model.strength,
        "shape": inputs.restored_layout.shape,
        "axes": inputs.restored_layout.axes,
    }
    if missing is not None:
        body["missing"] = missing
    if reference:
        body |= reference.summary(x)
        if inputs.observed.shape == shape and config.forward.on_grid:
            body |= {f"observed_{name}": value for name, value in reference.score(inputs.as_given).items()}
    if config.forward.is_identity and _is_unchanged(inputs, x, body["sigma"]):
        knob = "strength" if config.model.weight == "auto" else "weight"
        found_noise = body["weight"] and not (knob == "strength" and config.model.strength >= 1)
        fix = f"raise --{knob}" if found_noise else "give --sigma"
        follower.note(f"{inputs.name} is all but unchanged. If it looks noisy, {fix}.")
    if inputs.may_overflow:
        warn_of_overflow(x, inputs.observed, task.model.bounds, inputs.target, inputs.name)
    summary = strict(outcome.headed(config.problem, inputs.name, body))
    x = inputs.layout.regrouped(x, job.inputs.layout)
    repeating = outcome.filled(written(config, job.choices, bounds=task.model.bounds or "none"), settings)
    return Outcome(x, summary, history, repeating, errors if len(errors) == count else ())


def _score(reference: Reference, answer: Callable[[Array], Array], plane: int, x: Array) -> dict[str, float]:
    return reference.score(answer(x), plane)


def restored_image(inputs: ImageInputs, result: Outcome) -> Image:
    """The answer with the input's type, axes and metadata."""
    layout = inputs.restored_layout
    nodata = None if inputs.nodata is None else stretched(inputs.nodata, layout)
    image = as_image(result.x, inputs.target, layout, nodata)
    if inputs.exact is not None and inputs.exact.dtype == image.data.dtype:
        _put_back(inputs.exact, image.data, inputs, result)
    if result.config.forward.is_identity and image.data.dtype.kind in "iu":
        _warn_of_rounding(result.x, inputs)
    return image


def restored_errors(inputs: ImageInputs, result: Outcome) -> Array | None:
    """The expected RMS errors on the working scale with the input's axes, and NaN where a value was missing."""
    if not result.error:
        return None
    planes = np.stack(result.error)
    if inputs.mask is not None:
        np.copyto(planes, np.nan, where=inputs.mask)
    return np.ascontiguousarray(inputs.restored_layout.to_file(planes))


def restored_floats(inputs: ImageInputs, result: Outcome) -> Array:
    """The answer on the working scale with the input's axes, and NaN where there is no data."""
    layout = inputs.restored_layout
    stored = inputs.target.data.dtype
    x = np.array(layout.to_file(result.x), np.float64 if stored == np.float64 else None, order="C", copy=None)
    if inputs.exact is not None and inputs.exact.dtype == x.dtype:
        _put_back(inputs.exact, x, inputs, result)
    if inputs.nodata is not None:
        x[layout.to_file(np.broadcast_to(stretched(inputs.nodata, layout), result.x.shape))] = np.nan
    return x


def observed_image(inputs: ImageInputs) -> Image:
    """The observation as an image, with missing pixels at zero."""
    return inputs.raw or as_image(inputs.as_given, inputs.source, inputs.layout, inputs.nodata)


def _known_rms(error: Array, mask: Array | None) -> float:
    known = np.broadcast_to(True if mask is None else ~mask, error.shape)

    def squares(rows: slice) -> tuple[float, int]:
        values = error[:, :, rows] if mask is None else error[:, :, rows][known[:, :, rows]]
        return np.square(values, dtype=np.float64).sum(), values.size

    total, count = np.sum(each(squares, strips(error.shape[2], error[:, :, 0].size)), axis=0)
    return math.sqrt(total / (count or 1))


def _warn_of_rounding(x: Array, inputs: ImageInputs) -> None:
    """A smooth picture of a few counts loses or gains light when it is rounded, which noise had prevented."""
    stored = full_scale(inputs.target.data.dtype) * known_glance(x, inputs.mask, _GLANCED_VALUES).astype(np.float64)
    if abs(np.sum(stored.round() - stored)) > _MOST_ROUNDED * np.abs(stored).sum():
        warnings.warn(
            f"{inputs.name} has so few counts that rounding the result changes its mean by over "
            f"{100 * _MOST_ROUNDED:g} %. Give --dtype float32 to keep it.",
            FairpdWarning,
            2,
        )


def _is_unchanged(inputs: ImageInputs, x: Array, sigma: float | None) -> bool:
    before = known_glance(inputs.as_given, inputs.mask, _GLANCED_VALUES).astype(np.float64)
    after = known_glance(x, inputs.mask, _GLANCED_VALUES)
    if not before.size:
        return False
    change, least = np.sqrt(np.mean((after - before) ** 2)), _NEXT_TO_NOTHING * np.ptp(np.quantile(before, _BULK))
    # In a deep image, taking out most of the noise can be a small share of the range.
    return bool(change <= (least / 2 if sigma and change > sigma / 2 else least))


def _put_back(exact: Array, answer: Array, inputs: ImageInputs, result: Outcome) -> None:
    """Give the known pixels that inpainting left alone all their digits again."""
    assert inputs.mask is not None
    kept = (result.x == inputs.observed) & ~inputs.mask
    np.copyto(answer, inputs.layout.to_file(exact), where=inputs.layout.to_file(kept))


def _combined(parts: list[dict[str, Any]]) -> dict[str, Any]:
    """Planes are independent, so their costs, objectives and gaps add up. Weights are given as their median."""
    whole = dict(next((part for part in parts if not part["converged"]), parts[0]))
    for name in ("iterations", "objective", "gap", "seconds", "applications", *NUMBERS):
        values = [part[name] for part in parts]
        whole[name] = None if None in values else float(np.median(values)) if name in NUMBERS else sum(values)
    whole["relative_gap"] = outcome.relative_gap(whole["gap"], whole["objective"])
    whole["estimated_error"] = outcome.joint_error(parts)
    return {**whole, "planes": parts}
