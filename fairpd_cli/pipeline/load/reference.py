"""A reference, and the scores against it."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.errors import FairpdWarning, InputError
from fairpd_cli.pipeline.load.layout import Layout
from fairpd_cli.pipeline.load.pixels import absent_values, planes_of, union
from fairpd_cli.pipeline.load.psf.described import Triple
from fairpd_cli.pipeline.load.sources import Sources

_DIM = 0.01
"""Floats that never reach this are not taken to be on a scale from 0 to 1."""
_MOST_COLOURS = 4
_OTHER_SCALE = 50
"""Images whose largest values are this many times apart are probably on different scales, such as 1 and 255."""


@dataclass(frozen=True, eq=False)
class Reference:
    """The true planes on the working scale."""

    planes: Array
    peak: float
    bands: bool
    unknown: Array | None = None
    """True where the reference has no value."""

    def score(self, x: Array, plane: int | None = None) -> dict[str, float]:
        """SNR, PSNR and SSIM of all the planes, or of one."""
        from fairpd_cli.report import metrics

        part = slice(None) if plane is None else plane
        unknown = None if self.unknown is None else self.unknown[part]
        return metrics.score(
            np.abs(x) if np.iscomplexobj(x) else x, self.planes[part], self.peak, bands=self.bands, ignore=unknown
        )

    def summary(self, x: Array) -> dict[str, float]:
        """The scores of all the planes, with the peak that they assume and a cube's spectral angle."""
        from fairpd_cli.report import metrics

        scores = self.score(x)
        if self.bands:
            known = x if self.unknown is None else np.where(self.unknown, 0, x)
            scores["spectral_angle"] = metrics.spectral_angle(known, self.planes)
        return {**scores, "data_range": self.peak}


def data_range(reference: Array) -> float:
    """The peak for PSNR and SSIM of floats: 1 for data that lies in [0, 1], and otherwise its extent."""
    low, high = float(reference.min()), float(reference.max())
    return 1.0 if low >= 0 and _DIM <= high <= 1 else (high - low) or abs(high) or 1.0


def reference_of(planes: Array, stored: np.dtype[Any], layout: Layout, unknown: Array | None = None) -> Reference:
    """A reference from planes that were stored in this type."""
    bands = "B" in layout.axes or layout.size("S") > _MOST_COLOURS
    return Reference(planes, 1.0 if stored.kind == "u" else data_range(planes), bands, unknown)


def reference_from(
    sources: Sources, layout: Layout, observed: Array, absent: Array | None, factor: Triple = (1, 1, 1)
) -> Reference:
    """The reference that a config names, for an answer of this layout that has no data where `absent` is true."""
    name = sources.name("reference")
    image = sources.image("reference")
    if factor != (1, 1, 1) and image.data.ndim == len(layout.axes):  # As degrade cut it before shrinking it.
        own = image.axes if image.axes_stated else layout.axes
        whole = Layout(own, image.data.shape).in_blocks(factor)
        if sorted(whole.shape) == sorted(layout.shape):
            image = replace(image, data=image.data[tuple(map(slice, whole.shape))])
    data = layout.fit(image, f"The reference {name}")
    nodata = image.nodata if sources.config.nodata is None else sources.config.nodata
    if nodata is None and not np.isfinite([data.min(), data.max()]).all():
        raise InputError(f"The reference {name} holds NaN or infinity. Leave such pixels out with --nodata nan.")
    unknown = absent_values(replace(image, data=data, axes=layout.axes, spacing=(), nodata=nodata), layout)
    unknown = union(unknown, absent)
    planes = planes_of(data, layout, observed.dtype, zero=unknown)
    low, high = sorted(max(float(array.max()), -float(array.min())) for array in (planes, observed))
    if high > _OTHER_SCALE * low > 0 and sources.config.forward.on_grid:
        warnings.warn(
            f"The reference {name} and the image seem to be on different scales: one reaches {low:.3g} and the other "
            f"{high:.3g}. Unsigned integers are divided by their type's maximum, and floats are not.",
            FairpdWarning,
            2,
        )
    return reference_of(planes, data.dtype, layout, unknown)
