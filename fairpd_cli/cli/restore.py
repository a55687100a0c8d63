"""The restoring commands. Each builds the config that `run` would read."""

import inspect
from collections.abc import Callable
from typing import Any

import click

from fairpd_cli.cli.batch import batch_options
from fairpd_cli.cli.execute import execute
from fairpd_cli.cli.layout import Command
from fairpd_cli.cli.options import (
    by_product_options,
    config_from_flags,
    key_options,
    output_option,
    path_argument,
    path_option,
    report_option,
    run_options,
    stacked,
)
from fairpd_cli.config.schema import KEYS, keeps_size, options_of
from fairpd_cli.imaging.catalogue import FORWARDS

_MASK_OUT = "Write the mask that was filled. For many inputs, a folder."
_HELP = {
    "denoise": (
        """Remove noise.

        The noise level and the weight are found from the image. Raise --strength for a smoother result. Stripes and
        hot pixels stay unless you give --destripe or --despike.

        \b
        Example:
          fairpd denoise scan.tif -o clean.tif
        """,
        "--strength --prior --noise-model",
    ),
    "inpaint": (
        """Fill in missing pixels.

        Pixels are missing where the mask is not zero, and where the input is NaN or no-data. The others stay exactly as
        they are, unless you give --weight or --sigma. With --mask auto, --strength says how readily a mark is taken.

        \b
        Examples:
          fairpd inpaint print.png --mask auto -o mended.png
          fairpd inpaint photo.png --mask object.png --grow 3 --prior texture -o without.png
        """,
        "--mask --prior --sigma",
    ),
    "deblur": (
        """Undo camera shake, defocus or a microscope's blur.

        With no --psf, the blur is found from the picture. A measured bead may be given as it was recorded. Sizes are in
        pixels, and the angle of a motion is in degrees, anticlockwise from horizontal. A microscope's keys are na,
        wavelength (nm), immersion, sample, depth, pixel and step (µm), and for confocal also excitation and pinhole.

        \b
        Examples:
          fairpd deblur shaken.jpg -o sharp.png
          fairpd deblur cells.ome.tif --psf widefield:na=1.4,wavelength=520,immersion=1.515 -o sharp.ome.tif
        """,
        "--psf --strength --psf-out",
    ),
    "upscale": (
        """Enlarge a picture or a volume.

        Factors per axis are in the file's order: X,Y,Z for NIfTI, and Z,Y,X for TIFF, DICOM and .npy. A factor need not
        be whole. The picture is taken to have been shrunk by an ordinary filter; to undo a blur as well, give --psf.

        \b
        Examples:
          fairpd upscale small.png --factor 1.5 -o large.png
          fairpd upscale head.nii.gz --factor isotropic -o cubes.nii.gz
        """,
        "--factor --strength --prior",
    ),
    "hsi": (
        """Clean a hyperspectral cube of noise, stripes and dead lines.

        The rank and each band's noise are found from the cube. In a bare array the last axis is the bands.

        \b
        Example:
          fairpd hsi scene.hdr -o clean.hdr
        """,
        "--strength --channel-axis --removed",
    ),
    "ct": (
        """Reconstruct slices from a parallel-beam CT scan.

        It reads Data Exchange and NXtomo, a sinogram (view, column), or a stack of projections (view, row, column). The
        axis, the rings, the noise and the weight are found from the data. --prior fbp is a quick preview. This is a
        research tool, not a medical device.

        \b
        Examples:
          fairpd ct scan.h5 -o slices.tif
          fairpd ct projections.tif --angles 0,180 --flat flat.tif --dark dark.tif -o slices.tif
        """,
        "--angles --centre --strength",
    ),
}
"""Each command's help, and the three flags that most people need. Another forward model shows its docstring."""


_FUSE_FLAGS = {
    "mask": {
        "metavar": "FILE",
        "multiple": True,
        "help": "Non-zero marks the region to align on. Give it once for each input, or once for the first.",
    },
    "factor": {"metavar": "N", "help": "How much finer the result is.  [default: 1]"},
    "psf": {"metavar": "PSF", "help": "A blur of all the frames, to undo: a file or gaussian:SIGMA, in result pixels."},
}


def image_command(problem: str) -> click.Command:
    """The command of a forward model."""

    def restore(inputs: tuple[str, ...], **flags: Any) -> None:
        _restore(problem, flags, input=inputs)

    forward = FORWARDS[problem]
    text, first = _HELP.get(problem) or (inspect.getdoc(forward), "--strength --prior --reference")
    if forward.takes_several:
        return _fuse_command(text, restore)
    decorate = stacked(
        click.command(problem, cls=Command, help=text, first=["-o", *first.split(), "--report"]),
        path_argument("inputs", "IN...", nargs=-1, required=True),
        output_option("The file to write; its extension names the format. For many inputs, a folder."),
        key_options(options_of(problem).values(), forward.needs),
        report_option,
        by_product_options(
            removed=keeps_size(forward), psf=problem in KEYS["psf"].problems, uncertainty=problem == "denoise"
        ),
        path_option("--mask-out", hidden=problem != "inpaint", help=_MASK_OUT),
        run_options(),
        batch_options,
    )
    command: click.Command = decorate(restore)
    return command


def _fuse_command(text: str | None, restore: Callable[..., None]) -> click.Command:
    """Its inputs make one result, so it has none of the flags for folders and tiles."""
    decorate = stacked(
        click.command("fuse", cls=Command, help=text, first=["-o", "--factor", "--voxel", "--mask", "--report"]),
        path_argument("inputs", "IN...", nargs=-1, required=True),
        output_option("The file to write; its extension names the format."),
        key_options(options_of("fuse").values(), own=_FUSE_FLAGS),
        path_option(
            "--report", metavar="FILE.html", help="Write a page with the first input, the result and the motion."
        ),
        by_product_options(removed=False, psf=False, uncertainty=False),
        run_options(),
    )
    command: click.Command = decorate(restore)
    return command


def _restore(problem: str, flags: dict[str, Any], **files: Any) -> None:
    config = config_from_flags({"problem": problem, **files}, options_of(problem).values(), flags)
    execute(config, flags["output"], flags)


@click.command(cls=Command, first=["-o", "--weight", "--strength", "--json", "--report"])
@path_argument("matrix", "A")
@path_argument("observed", "B")
@output_option("The file for x: .npy, .csv or .mat.", metavar="X")
@key_options(options_of("lasso").values())
@path_option("--report", metavar="FILE.html", help="Write a page with the result and its convergence.")
@run_options(images=False)
def lasso(matrix: str, observed: str, **flags: Any) -> None:
    """Solve a non-negative Lasso.

    Minimises ½‖Ax − b‖² + weight·‖x‖₁ over x ≥ 0. A and B are .npy, .csv or .mat (FILE.mat:NAME) files, and a sparse A
    may be .npz or .mtx.

    \b
    Example:
      fairpd lasso A.npy b.npy -o x.csv --weight 0.01
    """
    _restore("lasso", flags, matrix=matrix, input=observed)
