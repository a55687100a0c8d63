"""`fairpd degrade` and `fairpd score`."""

import math
import warnings
from typing import Any

import click

from fairpd_cli.cli.console import print_json, say, scores_text
from fairpd_cli.cli.layout import Command
from fairpd_cli.cli.meter import Meter
from fairpd_cli.cli.options import (
    config_from_flags,
    json_option,
    key_options,
    output_option,
    path_argument,
    path_option,
    quiet_option,
    threshold_options,
)
from fairpd_cli.cli.status import status_of
from fairpd_cli.config import KEYS
from fairpd_cli.config.schema import IMAGES, PARAMETERS
from fairpd_cli.errors import FairpdWarning, InputError

_READING = ("variable", "channel_axis", "axes", "nodata")
_OF_ONE_PROBLEM = ("angles", "centre", *PARAMETERS)
_FORWARD = ("psf", "boundary", "factor", *_OF_ONE_PROBLEM)
_DEGRADE = (*_FORWARD, *(name for name in KEYS if name.startswith("simulate.")), *_READING, "dtype")
_SCORE = ("reference", *_READING)


@click.command(cls=Command, first=["-o", "--noise", "--psf", "--missing", "--mask-out"])
@path_argument("image", "IN")
@output_option("The file to write.")
@path_option("--mask-out", help="Write the mask of the pixels that --missing loses.")
@click.option("--problem", type=click.Choice(IMAGES), help="Make the data that this command takes.")
@key_options(_DEGRADE)
@json_option
@quiet_option
def degrade(image: str, output: str, mask_out: str | None, problem: str | None, **flags: Any) -> None:
    """Make a repeatable test input.

    In this order, the image is blurred, shrunk by --factor, made noisy, and loses pixels, which turn to zero. Integer
    types clip the noise; --dtype float32 keeps it whole.

    \b
    Example:
      fairpd degrade sample:camera -o holes.png --missing 0.15 --mask-out mask.png --noise 0.02
    """
    from fairpd_cli.pipeline.trials import degrade_file

    cube = any(flags[name] is not None for name in ("band_noise", "stripes", "bad_bands"))
    problem = problem or ("hsi" if cube else "denoise")
    for name in _OF_ONE_PROBLEM:
        if flags[name] is not None and problem not in (owners := KEYS[name].problems):
            raise InputError(f"{name} belongs to {owners[0]}. Add --problem {owners[0]}.")
    fixed = {"problem": problem, "input": image, "simulate.seed": 0}
    config = config_from_flags(fixed, _DEGRADE, flags, solving=False)
    missing = config.simulate and config.simulate.missing
    if mask_out is not None and not missing:
        raise InputError("--mask-out has no mask to write. Give --missing too.")
    with Meter(lambda bar: "Degrading", flags["quiet"]):
        summary = degrade_file(config, output, mask_out)
    if missing and mask_out is None:
        warnings.warn("The mask of lost pixels is not kept. Add --mask-out FILE to inpaint them.", FairpdWarning, 1)
    if not flags["quiet"]:
        say(f"Wrote {output}" + (f" and {mask_out}." if mask_out else "."))
    if flags["as_json"]:
        print_json(summary)


@click.command(cls=Command, first=["--reference", "--cube", "--data-range", "--json"])
@path_argument("image", "IMAGE")
@key_options(_SCORE, required=["reference"])
@click.option("--cube", is_flag=True, help="Score band by band, where the file does not say that it has bands.")
@click.option("--data-range", type=float, metavar="N", help="The peak for PSNR and SSIM, on the working scale.")
@json_option
@threshold_options()
def score(image: str, cube: bool, data_range: float | None, **flags: Any) -> None:
    """Print SNR, PSNR and SSIM against a reference.

    For a cube they are means over the bands, and the spectral angle is added.

    \b
    Example:
      fairpd score clean.png --reference sample:camera
    """
    from fairpd_cli.pipeline.trials import score_file

    if data_range is not None and not 0 < data_range < math.inf:
        raise InputError(f"--data-range takes a number above 0, not {data_range:g}.")
    config = config_from_flags({"problem": "hsi" if cube else "denoise", "input": image}, _SCORE, flags)
    with Meter(lambda bar: "Scoring", quiet=False):
        summary = score_file(config, data_range)
    if flags["as_json"]:
        print_json(summary)
    else:
        click.echo(scores_text(summary))
    click.get_current_context().exit(status_of(summary, flags))
