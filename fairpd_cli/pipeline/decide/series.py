"""The frames of a series as the channels of one plane, for a prior that works across them."""

from dataclasses import replace

from fairpd_cli._types import Array
from fairpd_cli.config import Config
from fairpd_cli.pipeline.load.inputs import ImageInputs
from fairpd_cli.pipeline.load.layout import arranged


def joined(inputs: ImageInputs, config: Config) -> ImageInputs | None:
    """The inputs with their frames together, or `None` if they stay apart. One series alone is not copied."""
    layout = arranged(inputs.layout, config)
    if layout == inputs.layout:
        return None

    def regrouped(planes: Array | None) -> Array | None:
        return None if planes is None else inputs.layout.regrouped(planes, layout)

    reference = inputs.reference
    if reference:
        planes = inputs.layout.regrouped(reference.planes, layout)
        reference = replace(reference, planes=planes, unknown=regrouped(reference.unknown))
    return replace(
        inputs,
        layout=layout,
        observed=inputs.layout.regrouped(inputs.observed, layout),
        uncorrected=regrouped(inputs.uncorrected),
        mask=regrouped(inputs.mask),
        nodata=regrouped(inputs.nodata),
        start=regrouped(inputs.start),
        reference=reference,
    )
