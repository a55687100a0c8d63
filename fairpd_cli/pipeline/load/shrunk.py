"""The inputs of enlarging."""

import math
from dataclasses import replace

from fairpd_cli._types import Array
from fairpd_cli.io import Image
from fairpd_cli.pipeline.load.images import ImageLoader
from fairpd_cli.pipeline.load.inputs import ImageInputs
from fairpd_cli.pipeline.load.layout import Layout
from fairpd_cli.pipeline.load.pixels import enlarged
from fairpd_cli.pipeline.load.psf.described import fractional_layout


class ShrunkLoader(ImageLoader):
    """A picture with no negative value gets none, and a fractional factor gives the answer a size of its own."""

    def assemble(self, image: Image, layout: Layout, drawn: Array | None, name: str) -> ImageInputs:
        from fairpd_cli.imaging.enlarging.framing import Framing

        inputs, config = super().assemble(image, layout, drawn, name), self.config
        if not inputs.bounds and config.policy.models_real_blur and not config.simulate and inputs.observed.min() >= 0:
            inputs = replace(inputs, bounds=(0.0, math.inf))
        return replace(inputs, substitution=Framing(periodic=config.boundary == "periodic"))

    def completed(self, inputs: ImageInputs) -> ImageInputs:
        from fairpd_cli.imaging.enlarging.framing import Framing

        if answer := fractional_layout(self.config.factor, inputs.layout, inputs.name):
            framing = Framing(answer.planes_shape[2:], self.config.boundary == "periodic")
            target = enlarged(inputs.source, inputs.layout, inputs.layout.factor_to(answer))
            inputs = replace(inputs, answer_layout=answer, target=target, substitution=framing)
        return super().completed(inputs)
