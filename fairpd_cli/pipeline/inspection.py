"""What a file is, what noise it has, and what `denoise` would do with it."""

import math
from dataclasses import replace
from typing import Any

from fairpd_cli.config import Config, with_values
from fairpd_cli.errors import InputError
from fairpd_cli.imaging.estimate.noise.measure import measure
from fairpd_cli.imaging.estimate.noise.record import to_record
from fairpd_cli.imaging.policy.resolve import resolve
from fairpd_cli.imaging.substitution import Substitution
from fairpd_cli.io.image import full_scale
from fairpd_cli.pipeline.decide.job import undecided
from fairpd_cli.pipeline.load.inputs import ImageInputs
from fairpd_cli.pipeline.load.loaders import loader_of
from fairpd_cli.pipeline.load.noisy import signs_of
from fairpd_cli.pipeline.outcome import headed
from fairpd_cli.pipeline.tasks import choice_of, model_of
from fairpd_cli.report.log import strict


def inspect_file(config: Config) -> dict[str, Any]:
    """The summary of a denoising config's input. Of several planes, the middle one is measured."""
    inputs, needs_nodata = _loaded(config)
    if inputs.source.mosaic and inputs.source.mosaic.samples is not None:  # Its noise is told as the picture shows it.
        chosen = model_of(choice_of(resolve(undecided(inputs, config).task())))
        inputs = replace(inputs, substitution=Substitution())
    else:
        chosen = {}
    job = undecided(inputs, config)
    source, plane = inputs.source, len(job.planes.observed) // 2
    task = resolve(job.task(plane))
    profile = task.model.profile or measure(task.observed, task.mask)
    steps = dict(zip(inputs.layout.axes, source.spacing, strict=True))
    body = {
        "format": source.format,
        "shape": inputs.layout.shape,
        "axes": inputs.layout.axes,
        "dtype": source.data.dtype.name,
        "full_scale": full_scale(source.data.dtype),
        "voxel_size": [steps[axis] for axis in inputs.layout.spatial],
        "unit": source.unit,
        "missing": 0.0 if inputs.mask is None else float(inputs.mask.mean()),
        "needs_nodata": needs_nodata,
        "seems": signs_of(inputs),
        "planes": len(job.planes.observed),
        "plane": plane,
        **model_of(choice_of(task)) | chosen,
        "noise_profile": to_record(profile),
        "neighbour_correlation": round(profile.neighbour_correlation(), 2) + 0.0,
    }
    summary = headed("inspect", inputs.name, body)
    del summary["output"]
    return dict(strict(summary))


def _loaded(config: Config) -> tuple[ImageInputs, bool]:
    """The inputs, and whether they could be read only by leaving out NaN."""
    try:
        return loader_of(config).load(solving=False), False
    except InputError as error:
        if config.nodata is not None or "--nodata" not in str(error):
            raise
        try:
            return loader_of(with_values(config, {"nodata": math.nan})).load(solving=False), True
        except InputError:
            raise error from None
