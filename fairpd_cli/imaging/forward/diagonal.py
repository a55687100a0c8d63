"""The forward models that show each pixel as it is, or not at all."""

from __future__ import annotations

from typing import TYPE_CHECKING

from fairpd_cli.imaging.forward.base import OnGrid
from fairpd_cli.imaging.task import Task

if TYPE_CHECKING:
    from fairpd_cli._types import Array


class Identity(OnGrid):
    """The image itself."""

    name, copies, is_diagonal, is_identity = "denoise", (6, 7), True, True
    example = {"input": "sample:camera", "simulate.noise": 0.08}  # noqa: RUF012


class Cube(Identity):
    """The bands of a hyperspectral cube, whose prior fits the noise of each by itself."""

    name, copies, measures_noise = "hsi", (8, 8), False
    example = {"input": "sample:cube", "simulate.band_noise": "[0.02, 0.1]", "simulate.stripes": 0.1}  # noqa: RUF012


class Mask(OnGrid):
    """The image with holes. They are the measurement's mask, which every data term leaves out."""

    name, copies, copies_for_method, is_diagonal, measures_noise = "inpaint", (12, 17), (12, 13), True, False
    example = {"input": "sample:camera", "simulate.missing": 0.15}  # noqa: RUF012

    def tolerance(self, task: Task, stop: str) -> float | None:
        if task.mask is None or stop == "change":
            return None
        # The error sits in the holes, but the objective that it is measured against covers the whole image.
        return float(f"{1e-4 * min(max(2 * task.mask.mean(), 0.1), 1):.1g}")


class ColourFilters(Mask):
    """A colour picture of which each pixel shows one colour. Interpolated values stand under the mask."""

    name, is_mosaic = "mosaic", True

    def first_estimate(self, task: Task, smooth: bool = True) -> Array:
        return task.observed
