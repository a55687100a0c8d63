"""Inputs that are a colour sensor's mosaic."""

import warnings
from dataclasses import replace

import numpy as np

from fairpd_cli import io
from fairpd_cli.config import Config
from fairpd_cli.errors import FairpdWarning, InputError
from fairpd_cli.imaging.substitution import Substitution
from fairpd_cli.io import Header, Image
from fairpd_cli.io.image import full_scale, quantise
from fairpd_cli.pipeline.load.layout import Layout


def substitution_for(image: Image, layout: Layout, config: Config) -> Substitution:
    """How an image is restored if it is a mosaic. Only denoising goes back from a camera's picture to its samples."""
    mosaic = image.mosaic
    if mosaic is None or config.simulate or layout.spatial[-2:] != "YX":
        return Substitution()
    from fairpd_cli.imaging.mosaic.substitutions import Demosaicing, Packing

    if mosaic.samples is None:
        if config.forward.is_diagonal:
            return Packing(mosaic.pattern.shape)
        message = "is a colour sensor's mosaic, whose colours this mixes. Run `fairpd denoise --demosaic` on it first."
        warnings.warn(f"{config.input} {message}", FairpdWarning, 2)
    elif config.problem == "denoise" and layout.planes_shape[:3] == (1, 3, 1):
        assert mosaic.black is not None and mosaic.white is not None
        sensor = (mosaic.samples, mosaic.pattern, mosaic.black, mosaic.white, mosaic.balance, mosaic.matrix)
        return Demosaicing(*sensor, full_scale(mosaic.samples.dtype))
    return Substitution()


def in_colour(header: Header) -> Header:
    """The header of a single frame once it is `interpolated`."""
    return replace(header, shape=(3, *header.shape), axes="SYX") if header.axes == "YX" else header


def interpolated(image: Image, name: str) -> Image:
    """A mosaic as a picture in its own units that carries its samples, as a camera's RAW file is read."""
    from fairpd_cli.imaging.mosaic.interpolation import colours_of, interpolate

    if image.mosaic is None or (image.mosaic.samples is None and image.axes != "YX"):
        raise InputError(
            f"{name} is not one frame that states its colour filters, as BAYERPAT does. Leave out --demosaic."
        )
    if image.mosaic.samples is not None:
        return image
    if image.nodata is not None and io.nodata.matches(image.data, image.nodata).any():
        raise InputError(f"{name} has no-data pixels. Fill them with inpaint before --demosaic.")
    samples, pattern = image.data, image.mosaic.pattern
    colours = interpolate(samples.astype(np.float32), colours_of(pattern, samples.shape))
    low, high = float(samples.min()), float(samples.max())
    mosaic = replace(image.mosaic, samples=samples, black=np.full(pattern.shape, low), white=max(high, low + 1e-30))
    return replace(io.arranged(image, "SYX"), data=quantise(colours, samples.dtype), mosaic=mosaic)
