"""The inputs of deblurring."""

import math
from dataclasses import replace
from typing import Any

from fairpd_cli._types import Array
from fairpd_cli.io import Image
from fairpd_cli.pipeline.load.images import ImageLoader
from fairpd_cli.pipeline.load.inputs import ImageInputs
from fairpd_cli.pipeline.load.layout import Layout
from fairpd_cli.pipeline.load.pixels import is_ordinary
from fairpd_cli.pipeline.load.psf.described import Triple


class BlurredLoader(ImageLoader):
    """Light is kept from going negative, and floats may go past the input's white."""

    def parameters(self, layout: Layout, image: Image, factor: Triple) -> list[dict[str, Any]]:
        return [found | {"extent": layout.planes_shape[3:]} for found in super().parameters(layout, image, factor)]

    def assemble(self, image: Image, layout: Layout, drawn: Array | None, name: str) -> ImageInputs:
        inputs, config = replace(super().assemble(image, layout, drawn, name), may_overflow=True), self.config
        if inputs.bounds:
            lifted = config.dtype != "auto" and not is_ordinary(image)
        else:
            lifted = config.model.weight == "auto" and not config.simulate and inputs.observed.min() >= 0
        return replace(inputs, bounds=(0.0, math.inf)) if lifted and config.policy.models_real_blur else inputs
