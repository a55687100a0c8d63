"""A burst that is made from one clean picture."""

from dataclasses import replace

import numpy as np

from fairpd_cli.config import build_config
from fairpd_cli.errors import InputError
from fairpd_cli.imaging.fusion.frames.burst import simulated
from fairpd_cli.io import Image
from fairpd_cli.pipeline.load import memory
from fairpd_cli.pipeline.load.images import ImageLoader
from fairpd_cli.pipeline.load.inputs import ImageInputs
from fairpd_cli.pipeline.load.pixels import blank
from fairpd_cli.pipeline.load.reference import reference_of
from fairpd_cli.pipeline.load.simulate import add_noise
from fairpd_cli.pipeline.load.sources import Sources


def burst(sources: Sources) -> ImageInputs:
    """The clean picture as the reference, and its frames as `raw`."""
    config, factor = sources.config, sources.config.factor or 1
    assert config.simulate
    if not isinstance(factor, int) or isinstance(config.input, list):
        raise InputError("A simulation takes one picture, and shrinks it by a whole factor such as 2.")
    keys = {name: getattr(config, name) for name in ("input", "variable", "axes", "channel_axis")}
    clean = ImageLoader(build_config({"problem": "denoise", **keys})).load(solving=False)
    layout = clean.layout.in_blocks((1, factor, factor))
    if layout.axes not in ("YX", "YXS") or clean.mask is not None or 0 in layout.shape:
        raise InputError(f"A burst is simulated from one flat picture with no missing pixels, and {clean.name} is not.")
    memory.require(8 * config.simulate.frames * clean.observed.size // factor**2, clean.name, "Simulate fewer frames.")
    truth = np.ascontiguousarray(clean.observed[..., : layout.size("Y"), : layout.size("X")], np.float32)
    psfs = sources.psfs(layout, clean.source, (1, factor, factor))
    frames = simulated(truth[0], config.simulate.frames, factor, psfs[0] if psfs else None, config.simulate.seed)
    add_noise(frames, config.simulate, (float(truth.min()), float(truth.max())))
    series = frames[:, :, 0].transpose(0, 2, 3, 1)
    return replace(
        clean,
        reference=reference_of(truth, clean.source.data.dtype, layout),
        raw=Image(series if "S" in layout.axes else series[..., 0], "T" + layout.axes),
        target=blank(replace(clean.target, alpha=None), layout.shape),
    )
