"""What a report page shows of a run."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.config import Config, config_text
from fairpd_cli.core.solvers.settings import PLANNED
from fairpd_cli.io.image import full_scale
from fairpd_cli.pipeline.decide.job import Inputs, undecided
from fairpd_cli.pipeline.load.lasso import LassoInputs
from fairpd_cli.pipeline.load.layout import Layout
from fairpd_cli.pipeline.outcome import Outcome, unfinished
from fairpd_cli.pipeline.write.kernels import Kernels
from fairpd_cli.pipeline.write.outputs import PathLike, write_text
from fairpd_cli.report import pictures
from fairpd_cli.report.html import Blur, Card, Page, Section, Strip, render_page
from fairpd_cli.report.pictures import Plane
from fairpd_cli.report.sentences import input_line, opening

MEASURES = (
    "iterations",
    "converged",
    "seconds",
    "objective",
    "gap",
    "snr",
    "psnr",
    "ssim",
    "applications",
    "stop_reason",
)
"""The columns of a table that come from a run's summary."""
_MODEL = ("prior", "noise_model", "sigma", "weight", "estimated_error", "total_seconds")
LARGEST_SIDE = 1024
_DETAIL_SIDE = 704
"""Two such pictures fit side by side in the page, pixel for pixel."""
_MOST_BLURS = 4
_LARGEST_WHOLE = 1 << 25
"""The most pixels that a page shows at full size."""


@dataclass(frozen=True, eq=False)
class Subject:
    """The first plane of an input, on the working scale."""

    layout: Layout
    """Of the answer."""
    voxel_size: tuple[float, float, float]
    factor: tuple[float, ...]
    bounds: tuple[float, float] | None
    observed: Plane
    missing: Plane
    truth: Plane | None
    full_scale: float
    """The stored value that is 1 on the working scale."""


def subject_of(inputs: Inputs, config: Config) -> Subject | None:
    """What there is to show of inputs in memory. A Lasso has no picture."""
    if isinstance(inputs, LassoInputs):
        return None
    before, mask = inputs.observed[0], None if inputs.mask is None else inputs.mask[0]
    if inputs.before:
        before = inputs.before()
    elif not config.forward.on_grid:  # The data are no picture, so the first estimate stands for them.
        task = undecided(inputs, config).task()
        before, mask = task.present(task.forward.first_estimate(task)), None
        before = np.abs(before) if np.iscomplexobj(before) else before
    missing = np.broadcast_to(False if mask is None else mask, before.shape)
    truth = inputs.reference.planes[0] if inputs.reference else None
    layout, scale = inputs.restored_layout, full_scale(inputs.source.data.dtype)
    factor = (
        tuple(inputs.layout.factor_to(inputs.restored_layout)) if config.factor and not inputs.before else inputs.factor
    )
    return Subject(layout, inputs.voxel_size, factor, inputs.bounds, before, missing, truth, scale)


class Gallery:
    """Views of one input and of the answers to it. With `alone`, it is for a single answer, which gets more room."""

    def __init__(self, subject: Subject | None, side: int = LARGEST_SIDE, alone: bool = False) -> None:
        self._side, self._alone = side, alone
        self._views: list[pictures.View] = []
        self._answers: list[tuple[str, str, list[Array]]] = []
        self._expected: list[Array] = []
        if subject is None:
            return
        shape, self._enlarged = subject.layout.planes_shape[1:], subject.factor != (1, 1, 1)
        self._views = pictures.views_of(shape, subject.voxel_size, bands="B" in subject.layout.axes)
        if alone and max(self._views[0].shape) > side:
            self._side = _DETAIL_SIDE
            self._views.insert(1, self._views[0].middle(_DETAIL_SIDE))
        self._before = self._cut(subject.observed, subject.factor)
        self._truth = None if subject.truth is None else self._cut(subject.truth)
        self._known = [gone == 0 for gone in self._cut(subject.missing, subject.factor)]
        known = [view[there] for view, there in zip(self._before, self._known, strict=True)]
        self._ranges = [pictures.display_range(values, subject.bounds) for values in self._truth or known]

    def add(self, title: str, x: Plane, summary: Mapping[str, Any]) -> None:
        """Keep the views of an answer's first plane."""
        psnr, ssim = map(summary.get, ("psnr", "ssim"))
        scores = "" if psnr is None or ssim is None else f"PSNR {psnr:.2f} dB, SSIM {ssim:.3f}"
        self._answers.append(
            (title, scores, self._cut(np.abs(x) if isinstance(x, np.ndarray) and np.iscomplexobj(x) else x))
        )

    def add_uncertainty(self, error: Plane) -> None:
        """Keep the views of the expected error of the only answer."""
        self._expected = [view.mean(-1) for view in self._cut(error)]

    def strips(self) -> list[Strip]:
        """Each view, with the answers side by side on one scale."""
        return [self._strip(index) for index in range(len(self._views))] if self._answers else []

    def whole(self, subject: Subject, x: Plane) -> tuple[bytes, bytes] | None:
        """The first view of the input and of an answer with every pixel, if the strips reduce it."""
        view, (low, high) = self._views[0], self._ranges[0]
        if max(view.shape) <= self._side or math.prod(view.shape) > _LARGEST_WHOLE:
            return None
        before = pictures.whole_picture(view, subject.observed, subject.factor, low, high)
        return before, pictures.whole_picture(view, x, (1, 1, 1), low, high)

    def thumbnail(self) -> bytes | None:
        """The first view of the input beside that of the first answer."""
        if not self._views:
            return None
        return pictures.pair_jpeg(self._before[0], self._answers[0][2][0], self._views[0].aspect, *self._ranges[0])

    def _strip(self, index: int) -> Strip:
        view, levels, target = self._views[index], self._ranges[index], (self._truth or self._before)[index]
        errors = [np.abs(views[index] - target).mean(-1) for _, _, views in self._answers]
        high, mapped = pictures.error_range(errors), self._truth or not self._alone
        cards = [
            Card(
                title,
                scores,
                pictures.picture_png(views[index], *levels),
                pictures.error_png(error, high) if mapped else None,
            )
            for (title, scores, views), error in zip(self._answers, errors, strict=True)
        ]
        truth = pictures.picture_png(target, *levels) if self._truth else None
        strip = Strip(view.title, view.aspect, pictures.picture_png(self._before[index], *levels), truth, high, cards)
        if not self._alone or self._enlarged:
            return strip
        if self._expected:
            high = pictures.error_range([self._expected[index]])
            strip = replace(strip, uncertainty=(pictures.error_png(self._expected[index], high), high))
        removed = np.where(self._known[index], self._before[index] - self._answers[0][2][index], 0)
        reach = pictures.error_range([np.abs(removed)])
        return replace(strip, removed=(pictures.picture_png(removed, -reach, reach), reach)) if removed.any() else strip

    def _cut(self, plane: Plane, factor: tuple[float, ...] = (1, 1, 1)) -> list[Array]:
        return [view.of(plane, self._side, factor) for view in self._views]


def table_row(summary: Mapping[str, Any]) -> dict[str, Any]:
    """A run's line in a table."""
    return {name: summary.get(name) for name in ("method", *MEASURES)} | {"marked": unfinished(summary)}


def plane_notes(summary: Mapping[str, Any]) -> list[str]:
    """What a reader must know where a run had several planes."""
    if "planes" not in summary:
        return []
    return [f"The table covers all {len(summary['planes'])} planes. The plots and pictures show the first."]


def write_run_page(path: PathLike, subject: Subject | None, x: Plane, result: Outcome, used: Kernels | None) -> None:
    """The page of one run. `x` is the first plane of its answer."""
    summary, gallery = result.summary, Gallery(subject, alone=True)
    row = table_row(summary) | {name: summary.get(name) for name in _MODEL}
    if summary["stop_reason"] in (*PLANNED, "tiles"):
        row["converged"] = None
    gallery.add(summary["method"], x, summary)
    if result.error:
        gallery.add_uncertainty(result.error[0])
    curves = []
    if result.history:
        from fairpd_cli.report import plots

        figure = plots.history_figure(plots.first_plane(result.history))
        curves.append(("the log against iterations", plots.render(figure, "png")))
    notes = [*map(input_line, summary.get("inputs", ())), *plane_notes(summary)]
    if "tiles" in summary and subject and subject.layout.planes_shape[0] > 1:
        notes.append(f"The pictures show the first of {subject.layout.planes_shape[0]} planes.")
    page = Page(
        f"{result.config.problem}: {summary['input'] or 'generated data'}",
        [row],
        [name for name in (*_MODEL, "method", *MEASURES) if row[name] is not None],
        [Section("Result", curves, gallery.strips())],
        config_text(result.config),
        notes,
        alone=True,
        blurs=_blurs(used) if used else (),
        thumbnail=gallery.thumbnail(),
        opening=opening(summary, subject.full_scale if subject else 1.0),
        whole=gallery.whole(subject, x) if subject else None,
    )
    write_text(path, render_page(page))


def _blurs(used: Kernels) -> list[Blur]:
    """Each PSF; one with depth is seen from above and from the side."""
    blurs = []
    for plane, psf in enumerate(used.arrays[:_MOST_BLURS]):
        name = f"plane {plane}, " * (len(used.arrays) > 1)
        sides = {"": psf[0]} if len(psf) == 1 else {"along z, ": psf.max(0), "along y, ": psf.max(1)}
        for side, flat in sides.items():
            height, width = flat.shape
            blurs.append(Blur(f"{name}{side}{width} × {height} pixels", pictures.psf_png(flat)))
    return blurs
