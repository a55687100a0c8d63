"""What a report page shows of a run."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.config import config_text
from fairpd_cli.pipeline.job import Inputs
from fairpd_cli.pipeline.lasso import LassoInputs
from fairpd_cli.pipeline.outcome import Outcome, unfinished
from fairpd_cli.pipeline.outputs import PathLike, write_text
from fairpd_cli.report import pictures, plots
from fairpd_cli.report.html import Card, Page, Section, Strip, render_page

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
LARGEST_SIDE = 1024


class Gallery:
    """Small views of one input and of the answers to it. Of several planes it shows the first; a Lasso has none."""

    def __init__(self, inputs: Inputs, side: int = LARGEST_SIDE) -> None:
        self._side = side
        self._views: list[pictures.View] = []
        self._answers: list[tuple[str, str, list[Array]]] = []
        if isinstance(inputs, LassoInputs):
            return
        layout = inputs.restored_layout
        self._views = pictures.views_of(layout.planes_shape[1:], inputs.voxel_size, bands="B" in layout.axes)
        self._before = self._cut(inputs.observed, inputs.factor)
        self._truth = self._cut(inputs.reference.planes) if inputs.reference else None
        missing = np.broadcast_to(False if inputs.mask is None else inputs.mask, inputs.observed.shape)
        known = [view[gone == 0] for view, gone in zip(self._before, self._cut(missing, inputs.factor), strict=True)]
        self._ranges = [pictures.display_range(values, inputs.bounds) for values in self._truth or known]

    def add(self, title: str, result: Outcome) -> None:
        """Keep the views of an answer."""
        psnr, ssim = map(result.summary.get, ("psnr", "ssim"))
        scores = "" if psnr is None or ssim is None else f"PSNR {psnr:.2f} dB, SSIM {ssim:.3f}"
        self._answers.append((title, scores, self._cut(result.x)))

    def strips(self) -> list[Strip]:
        """Each view, with the answers side by side on one scale."""
        return [self._strip(index) for index in range(len(self._views))] if self._answers else []

    def _strip(self, index: int) -> Strip:
        view, levels, target = self._views[index], self._ranges[index], (self._truth or self._before)[index]
        errors = [np.abs(views[index] - target).mean(-1) for _, _, views in self._answers]
        high = pictures.error_range(errors)
        cards = [
            Card(title, scores, pictures.picture_png(views[index], *levels), pictures.error_png(error, high))
            for (title, scores, views), error in zip(self._answers, errors, strict=True)
        ]
        truth = pictures.picture_png(target, *levels) if self._truth else None
        return Strip(view.title, view.aspect, pictures.picture_png(self._before[index], *levels), truth, high, cards)

    def _cut(self, planes: Array, factor: tuple[int, ...] = (1, 1, 1)) -> list[Array]:
        return [view.of(planes[0], self._side, factor) for view in self._views]


def table_row(summary: Mapping[str, Any]) -> dict[str, Any]:
    """A run's line in a table."""
    return {name: summary.get(name) for name in ("method", *MEASURES)} | {"marked": unfinished(summary)}


def plane_notes(summary: Mapping[str, Any]) -> list[str]:
    """What a reader must know where a run had several planes."""
    if "planes" not in summary:
        return []
    return [f"The table covers all {len(summary['planes'])} planes. The plots and pictures show the first."]


def write_run_page(path: PathLike, inputs: Inputs, result: Outcome) -> None:
    """The page of `fairpd run --report`."""
    gallery, row = Gallery(inputs), table_row(result.summary)
    gallery.add(row["method"], result)
    curves = plots.render(plots.history_figure(plots.first_plane(result.history)), "png")
    page = Page(
        f"{result.config.problem}: {inputs.name or 'generated data'}",
        [row],
        [name for name in ("method", *MEASURES) if row[name] is not None],
        [Section("Result", [("the log against iterations", curves)], gallery.strips())],
        config_text(result.config),
        plane_notes(result.summary),
    )
    write_text(path, render_page(page))
