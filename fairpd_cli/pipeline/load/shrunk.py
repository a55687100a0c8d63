"""The inputs of enlarging."""

import math
from dataclasses import replace
from typing import Any

from fairpd_cli._types import Array
from fairpd_cli.io import Image
from fairpd_cli.pipeline.load.images import ImageLoader
from fairpd_cli.pipeline.load.inputs import ImageInputs
from fairpd_cli.pipeline.load.layout import Layout
from fairpd_cli.pipeline.load.pixels import enlarged
from fairpd_cli.pipeline.load.psf.described import Triple, fractional_layout


class ShrunkLoader(ImageLoader):
    """A picture with no negative value gets none, and a fractional factor gives the answer a size of its own."""

    def assemble(self, image: Image, layout: Layout, drawn: Array | None, name: str) -> ImageInputs:
        from fairpd_cli.imaging.enlarging.framing import Framing

        inputs, config = super().assemble(image, layout, drawn, name), self.config
        if not inputs.bounds and config.policy.models_real_blur and not config.simulate and inputs.observed.min() >= 0:
            inputs = replace(inputs, bounds=(0.0, math.inf))
        return replace(inputs, substitution=Framing(periodic=config.boundary == "periodic"))

    def psfs(self, layout: Layout, image: Image, factor: Triple) -> list[Array]:
        """A file that `degrade` shrank by this factor, with no PSF named, says that it had the Gaussian."""
        config, words = self.config, str(image.meta.get("software")).split()
        settings = dict(word.partition("=")[::2] for word in words)
        was_degraded = words[::2][:2] == ["fairpd", "degrade"] and "psf" not in settings
        if was_degraded and config.psf is None and not config.simulate and settings.get("factor") == str(config.factor):
            from fairpd_cli.imaging.psf.downsampling import gaussian_psf

            self.notes.append(f"{self.name('input')} was made by degrade, whose Gaussian is undone too.")
            return [gaussian_psf(factor)]
        return super().psfs(layout, image, factor)

    def parameters(self, layout: Layout, image: Image, factor: Triple) -> list[dict[str, Any]]:
        if self.config.has_classes:
            return [{"blind": False}]
        return [found | {"blind": False} if found else found for found in super().parameters(layout, image, factor)]

    def completed(self, inputs: ImageInputs) -> ImageInputs:
        from fairpd_cli.imaging.enlarging.framing import Framing

        if answer := fractional_layout(self.config.factor, inputs.layout, inputs.name):
            framing = Framing(answer.planes_shape[2:], self.config.boundary == "periodic", self.config.has_classes)
            target = enlarged(inputs.source, inputs.layout, inputs.layout.factor_to(answer))
            inputs = replace(inputs, answer_layout=answer, target=target, substitution=framing)
        return super().completed(inputs)
