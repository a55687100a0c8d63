"""The Python functions: arrays in, a `Result` out, by the same road as the commands.

Options are the last parts of the config keys: `weight=0.1`, `method="fpdfp"`, `reference=clean`. Wherever a config
names a file, an array will do. Three more are taken: `history=True` records the history during the run, `spacing`
gives the step along each spatial axis, and `threads` limits the threads.
"""

import math
import os
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fairpd_cli import pipeline
from fairpd_cli._types import Array
from fairpd_cli.config import KEYS, Config, build_config
from fairpd_cli.config.build import suggestion
from fairpd_cli.config.schema import IMAGES, options_of
from fairpd_cli.core.solvers.settings import Callbacks
from fairpd_cli.errors import InputError
from fairpd_cli.imaging.catalogue import FORWARDS
from fairpd_cli.pipeline import outcome
from fairpd_cli.pipeline.load.images import ImageLoader
from fairpd_cli.pipeline.load.loaders import loader_of
from fairpd_cli.pipeline.load.sources import real_array
from fairpd_cli.pipeline.restore.images import restored_errors, restored_floats, restored_image
from fairpd_cli.pipeline.threads import thread_limit
from fairpd_cli.report.log import Row, recorder, strict

if TYPE_CHECKING:
    from fairpd_cli.core.solvers.problem import Problem

_ARRAY_NAMES = {"input": "the image", "matrix": "A", "solver.init": "init", "model.noise_weights": "noise_weights"}


class Result:
    """A restoration and how it was reached."""

    x: Array
    """The answer as floats with the input's axes. As in scikit-image, unsigned integers come back divided by their
    type's maximum, and other types keep their scale. It is float64 for a float64 input or if the solver ended in
    double precision, and otherwise float32."""
    summary: dict[str, Any]
    """What the commands print with --json."""

    def __init__(
        self,
        x: Array,
        summary: dict[str, Any],
        history: Callable[[], list[Row]],
        image: Callable[[], Array],
        uncertainty: Callable[[], Array | None] = lambda: None,
    ) -> None:
        self.x, self.summary, self._history, self._image, self._uncertainty = x, summary, history, image, uncertainty

    @cached_property
    def uncertainty(self) -> Array | None:
        """The expected RMS error of each value of `x`, on its scale, or `None` where the prior claims none."""
        return self._uncertainty()

    @cached_property
    def history(self) -> list[Row]:
        """One dict per iteration, with the columns of log.csv.

        Recording slows a run down. So without `history=True`, the first look here runs the same iterations again,
        on the same arrays, which must not have been changed since.
        """
        return self._history()

    @cached_property
    def image(self) -> Array:
        """`x` in the input's type and on its scale, rounded and clipped as in a written file."""
        return self._image()

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={self.summary[name]!r}" for name in ("problem", "method", "iterations", "converged"))
        return f"Result({shown}, x=<{self.x.dtype} {self.x.shape}>)"


def denoise(image: ArrayLike, **options: Any) -> Result:
    """Remove noise. `weight` means what it does in scikit-image's `denoise_tv_chambolle`: more is smoother."""
    return _run("denoise", {"input": image}, options)


def inpaint(image: ArrayLike, mask: ArrayLike | str | None = None, **options: Any) -> Result:
    """Fill the pixels where `mask` is not zero or `image` is NaN. Without `weight` or `sigma`, the others stay.

    With the mask "auto", dust and scratches are found and filled.
    """
    return _run("inpaint", {"input": image, "mask": mask}, options)


def deblur(image: ArrayLike, psf: ArrayLike | str = "auto", **options: Any) -> Result:
    """Undo a blur. `psf` is an array or a description such as "gaussian:1.5"; by default it is found from the image."""
    return _run("deblur", {"input": image, "psf": psf}, options)


def upscale(image: ArrayLike, factor: float | Sequence[float] | str, **options: Any) -> Result:
    """Enlarge by one factor, by one for each spatial axis, or to cubes with "isotropic" and `spacing`."""
    return _run("upscale", {"input": image, "factor": factor}, options)


def hsi(cube: ArrayLike, **options: Any) -> Result:
    """Clean a hyperspectral cube, whose last axis is the bands unless `channel_axis` names another."""
    return _run("hsi", {"input": cube}, options)


def ct(scan: ArrayLike | str | os.PathLike[str], **options: Any) -> Result:
    """Reconstruct slices from a parallel-beam sinogram (view, column), projections (view, row, column) or a file.

    `angles` is in degrees: one for each view, or a pair for an even spread that leaves its end out.
    """
    if isinstance(angles := options.get("angles"), tuple | list) and len(angles) == 2:
        options["angles"] = f"{angles[0]},{angles[1]}"
    return _run("ct", {"input": scan}, options)


def mri(kspace: ArrayLike | str | os.PathLike[str], **options: Any) -> Result:
    """Reconstruct Cartesian k-space, from a complex array or a file. `channel_axis` names the coils' axis."""
    return _run("mri", {"input": kspace}, options)


def fuse(inputs: Any, **options: Any) -> Result:
    """Make one picture from several frames or volumes of one subject, aligned with the first.

    `inputs` is a list of arrays, nibabel images or files, an array with the frames first, a folder or a glob. `mask`
    is one region to align on, or a list with one for each input. `summary["affine"]` places a fused volume.
    """
    if getattr(inputs, "ndim", 0) == 2 or (getattr(inputs, "ndim", 0) == 3 and inputs.shape[2] == 3):
        inputs = [inputs]
    masks = options.pop("mask", None)
    masks = masks if masks is None or isinstance(masks, list | tuple) else [masks]
    return _run("fuse", {"input": _members(inputs, options.pop("spacing", None)), "mask": _members(masks)}, options)


def _members(items: Any, spacing: Sequence[float] | None = None) -> Any:
    """A list of paths and images, or what is no list as it is."""
    from fairpd_cli.io import Image, from_array

    def member(number: int, item: Any) -> Any:
        if isinstance(item, str | os.PathLike):
            return os.fspath(item)
        name = f"input {number}"
        image = from_array(real_array(getattr(item, "dataobj", item), name), name)
        if hasattr(item, "dataobj") and image.data.ndim in (3, 4):
            return Image(image.data, "XYZT"[: image.data.ndim], affine=item.affine, unit="mm")
        return image if spacing is None else _spaced(image, image.axes, spacing)

    if items is None or isinstance(items, str | os.PathLike):
        return items
    listed = items if isinstance(items, Iterable) and getattr(items, "ndim", 1) > 0 else [items]
    return [member(number, item) for number, item in enumerate(listed, 1)]


def lasso(A: Any, b: ArrayLike, **options: Any) -> Result:
    """Minimise ½‖Ax − b‖² + weight·‖x‖₁ over x ≥ 0, for a dense or a SciPy sparse A."""
    return _run("lasso", {"matrix": A, "input": b}, options)


def function_of(problem: str) -> Callable[..., Result]:
    """The function of a forward model that has none of its own above."""

    def restore(data: ArrayLike, **options: Any) -> Result:
        return _run(problem, {"input": data}, options)

    restore.__name__ = restore.__qualname__ = problem
    restore.__doc__ = FORWARDS[problem].__doc__
    return restore


def solve(
    problem: "Problem",
    *,
    history: bool = False,
    threads: int | None = None,
    check_adjoints: bool = True,
    **options: Any,
) -> Result:
    """Minimise your own f(x) + h(x) + Σ g(Kx). The options are those of a config's solver section.

    The first iterate and its precision are `problem.start`'s, unless `init` ("zeros" or an array) or `precision`
    say otherwise. A complex start makes the unknown complex. An operator whose adjoint fails the dot-product test is
    refused, unless `check_adjoints` is false.
    """
    from fairpd_cli.core.operators.adjoint import check_adjoint
    from fairpd_cli.core.solvers import driver
    from fairpd_cli.core.solvers.checks import check_parts, operators_of
    from fairpd_cli.core.solvers.complex_problem import as_real

    began = time.perf_counter()
    keys = {leaf: name for leaf, name in options_of("lasso").items() if name.startswith("solver.")}
    config, arrays = _configure({"problem": "lasso", **_by_key(options, keys, "solve")}, solving=False)
    problem = replace(problem, start=_start(problem.start, config, arrays.get("solver.init")))
    check_parts(problem)
    problem = as_real(problem)
    settings = outcome.settings_of(config, precision="single" if problem.start.dtype == np.float32 else "double")
    with _real_only():
        for name, operator in operators_of(problem).items() if check_adjoints else ():
            check_adjoint(operator, problem.start.dtype, name)

    def attempt(log: bool) -> pipeline.Outcome:
        rows: list[Row] = []
        with thread_limit(threads), _real_only():
            solution = driver.solve(problem, settings, Callbacks(recorder(rows) if log else None))
        summary = outcome.headed("custom", None, outcome.describe(solution, weight=None))
        return pipeline.Outcome(solution.x, strict(summary), rows, config)

    return _result(attempt, history, began)


@contextmanager
def _real_only() -> Iterator[None]:
    """NumPy drops the imaginary part of what a term writes into a real array, and only warns."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", np.exceptions.ComplexWarning)
        try:
            yield
        except (np.exceptions.ComplexWarning, TypeError) as error:
            if "complex" not in str(error).lower():
                raise
            raise InputError("The start holds real numbers, and a term gave complex ones. Make it complex.") from error


def _run(problem: str, arguments: dict[str, Any], options: dict[str, Any]) -> Result:
    began = time.perf_counter()
    history, threads = options.pop("history", False), options.pop("threads", None)
    spacing = options.pop("spacing", None) if problem in IMAGES else None
    config, arrays = _configure({"problem": problem, **arguments, **_by_key(options, options_of(problem), problem)})
    if spacing is not None:
        arrays["input"] = _with_spacing(loader_of(config, arrays), spacing)
    with thread_limit(threads):
        inputs = pipeline.load_inputs(config, arrays)
        job = pipeline.make_job(inputs, config)

    def attempt(log: bool) -> pipeline.Outcome:
        with thread_limit(threads):
            return pipeline.restore_job(job, log=log)

    return _result(attempt, history, began, inputs if isinstance(inputs, pipeline.ImageInputs) else None)


def _result(
    attempt: Callable[[bool], pipeline.Outcome], log: bool, began: float, image: pipeline.ImageInputs | None = None
) -> Result:
    first = outcome.timed(attempt(log), began)
    outcome.warn_if_unfinished(first.summary)
    return Result(
        first.x if image is None else restored_floats(image, first),
        first.summary,
        lambda: first.history if log else attempt(True).history,
        lambda: first.x if image is None else restored_image(image, first).data,
        lambda: None if image is None else restored_errors(image, first),
    )


def _by_key(options: Mapping[str, Any], keys: Mapping[str, str], function: str) -> dict[str, Any]:
    for name in options:
        if name not in keys:
            raise InputError(f"{function}() has no option {name!r}. {suggestion(name, keys)}")
    return {keys[name]: value for name, value in options.items()}


def _configure(values: Mapping[str, Any], *, solving: bool = True) -> tuple[Config, dict[str, Any]]:
    """A config with a name in place of each array, and those arrays by key."""
    arrays = {
        name: value
        for name, value in values.items()
        if KEYS[name].is_path and value is not None and not _names_files(value)
    }
    names = {name: _ARRAY_NAMES.get(name, "array") for name in arrays}
    if "matrix" in values and "input" in names:
        names["input"] = "b"
    return build_config({**values, **names}, solving=solving), arrays


def _names_files(value: Any) -> bool:
    items = value if isinstance(value, list) and value else [value]
    return all(isinstance(item, str | os.PathLike) for item in items)


def _with_spacing(sources: ImageLoader, spacing: Sequence[float]) -> Any:
    return _spaced(sources.image("input"), sources.layout(sources.header()).axes, spacing)


def _spaced(image: Any, axes: str, spacing: Sequence[float]) -> Any:
    spatial = [axis for axis in axes if axis in "ZYX"]
    if np.shape(spacing) != (len(spatial),) or not all(0 < step < math.inf for step in spacing):
        raise InputError(f"spacing takes one number above 0 for each of {', '.join(spatial)}, not {spacing!r}.")
    steps = dict(zip(spatial, map(float, spacing), strict=True))
    return replace(image, spacing=tuple(steps.get(axis) for axis in axes))


def _start(start: ArrayLike, config: Config, init: ArrayLike | None) -> Array:
    start, word = real_array(start, "The problem's start", or_complex=True), config.solver.init
    if init is None and word not in ("auto", "zeros"):
        raise InputError(f"solve() takes auto, zeros or an array for init, not {word!r}.")
    first = (
        np.zeros_like(start)
        if word == "zeros"
        else start
        if init is None
        else real_array(init, "init", np.iscomplexobj(start))
    )
    if first.shape != start.shape:
        raise InputError(f"init has the shape {first.shape}, but the problem's start has the shape {start.shape}.")
    single = config.solver.precision == "single" or (
        config.solver.precision == "auto" and start.real.dtype == np.float32
    )
    real = np.float32 if single else np.float64
    return np.ascontiguousarray(first, np.result_type(real, np.complex64) if np.iscomplexobj(start) else real)
