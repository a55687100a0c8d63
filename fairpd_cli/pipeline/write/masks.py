"""The mask that a run filled, as a picture that can be corrected and given back."""

from typing import Any

import numpy as np

from fairpd_cli.io import Image
from fairpd_cli.pipeline.load.inputs import ImageInputs
from fairpd_cli.pipeline.load.layout import Layout


def mask_like(layout: Layout) -> Image:
    """A blank mask for an image of this layout. All the colours of a pixel share it."""
    axes = layout.axes.replace("S", "")
    return Image(np.broadcast_to(np.uint8(0), [layout.size(axis) for axis in axes]), axes)


def mask_image(inputs: ImageInputs) -> Image:
    """White where a value was filled."""
    layout, filled = inputs.layout, np.False_ if inputs.mask is None else inputs.mask
    filled = filled if inputs.nodata is None else filled & ~inputs.nodata
    marks: Any = layout.to_file(np.broadcast_to(filled, layout.planes_shape))
    marks = marks.any(layout.axes.index("S")) if "S" in layout.axes else marks
    return Image(np.uint8(255) * marks, mask_like(layout).axes)
