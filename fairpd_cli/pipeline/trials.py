"""Make a test input, and score a result."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from fairpd_cli import io
from fairpd_cli.config import Config
from fairpd_cli.io import Image
from fairpd_cli.pipeline.load import memory
from fairpd_cli.pipeline.load.inputs import ImageInputs
from fairpd_cli.pipeline.load.loaders import loader_of
from fairpd_cli.pipeline.load.pixels import planes_of, working_type
from fairpd_cli.pipeline.load.reference import reference_from
from fairpd_cli.pipeline.outcome import headed
from fairpd_cli.pipeline.restore.images import observed_image
from fairpd_cli.pipeline.write.outputs import PathLike, check_outputs, staged
from fairpd_cli.pipeline.write.provenance import with_provenance


def degrade_file(config: Config, output: PathLike, mask_output: PathLike | None = None) -> dict[str, Any]:
    """Write the observation that a config simulates, and the mask of its lost pixels."""
    paths = [output] if mask_output is None else [output, mask_output]
    check_outputs(config, paths)
    inputs = loader_of(config).load(solving=False)
    images = [with_provenance(observed_image(inputs), config, "degrade")] + (
        [] if mask_output is None else [_mask_image(inputs)]
    )
    for path, image in zip(paths, images, strict=True):
        io.check_output(path, image)
    with staged(*paths) as stand_ins:
        for path, image in zip(stand_ins, images, strict=True):
            io.write_image(path, image)
    mask = None if mask_output is None else os.fspath(mask_output)
    return headed("degrade", inputs.name, {"output": os.fspath(output), "mask": mask, "shape": images[0].data.shape})


def score_file(config: Config, peak: float | None = None) -> dict[str, Any]:
    """The scores of a config's input against its reference. They are infinite where the two are equal."""
    sources = loader_of(config)
    name, header = sources.name("input"), sources.header()
    layout = sources.layout(header)
    memory.require_room(header, name)
    image = sources.image("input")
    if config.nodata is not None:
        io.check_nodata(image, config.nodata, name)
        image = io.with_nodata(image, config.nodata)
    image, _, absent = sources.missing(image, layout, None, name)
    dtype = working_type(layout.to_planes(image.data), absent, "auto", name)
    planes = planes_of(image.data, layout, dtype, zero=absent)
    reference = reference_from(sources, layout, planes, absent)
    if peak is not None:
        reference = replace(reference, peak=peak)
    summary = headed("score", name, {"reference": config.reference, **reference.summary(planes)})
    del summary["output"]
    return summary


def _mask_image(inputs: ImageInputs) -> Image:
    """White where a pixel is missing, on the observation's grid."""
    assert inputs.mask is not None
    layout, source = inputs.layout, inputs.source
    depth_first = np.asarray(inputs.mask.any(axis=(0, 1)))
    spatial = replace(layout, axes=layout.spatial, shape=tuple(map(layout.size, layout.spatial)))
    return Image(
        np.where(spatial.to_file(depth_first), np.uint8(255), np.uint8(0)),
        spatial.axes,
        spacing=tuple(source.spacing[layout.axes.index(axis)] for axis in spatial.axes),
        unit=source.unit,
        affine=source.affine,
    )
