"""The inputs of a hyperspectral cube."""

import math
import warnings
from dataclasses import replace

from fairpd_cli._types import Array
from fairpd_cli.errors import FairpdWarning, InputError
from fairpd_cli.io import Header, Image
from fairpd_cli.pipeline.load.images import ImageLoader, Missing
from fairpd_cli.pipeline.load.inputs import ImageInputs
from fairpd_cli.pipeline.load.layout import Layout, with_channels
from fairpd_cli.pipeline.load.pixels import with_absent


class CubeLoader(ImageLoader):
    """Whichever axis holds the bands, they are restored together."""

    def header(self) -> Header:
        """A plain TIFF may hold a cube as a page per band, or as a bare array. Pictures are often square, and
        otherwise wider than they have bands."""
        header = super().header()
        if header.axes_stated or not self.name("input").lower().endswith((".tif", ".tiff")) or len(header.shape) != 3:
            return header
        first, middle, last = header.shape
        return replace(header, axes_stated=first != middle and (middle == last or first < last))

    def layout(self, header: Header) -> Layout:
        config, name, shape = self.config, self.name("input"), header.shape
        axes = super().layout(header).axes
        if config.axes is None and config.channel_axis == "auto" and "B" not in axes and len(shape) > 2:
            stack = [axes.index(axis) for axis in "SCZT" if axis in axes]
            axes = with_channels(header, stack[0] if header.axes_stated else -1, name)
        layout = Layout(axes.replace("S", "B"), shape)
        if layout.size("B") < 2 or layout.size("Z") > 1:
            raise InputError(
                f"hsi needs rows, columns and bands, but {name} has the shape {shape}. Use denoise for it."
            )
        return layout

    def assemble(self, image: Image, layout: Layout, drawn: Array | None, name: str) -> ImageInputs:
        bands, rows, columns = map(layout.size, "BYX")
        line = f"{name} is read as {bands} bands of {rows} × {columns} pixels."
        return replace(super().assemble(image, layout, drawn, name), reading=(line,))

    def missing(self, image: Image, layout: Layout, drawn: Array | None, name: str) -> Missing:
        absent, count = with_absent(image, layout, drawn, name)
        if count:
            warnings.warn(f"{name} holds NaN in {count}. It is taken as no-data.", FairpdWarning, 2)
            image = replace(image, nodata=math.nan if image.nodata is None else image.nodata)
        return image, drawn, absent
