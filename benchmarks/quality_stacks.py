"""Deconvolving a microscope's stacks, with no options given."""

from pathlib import Path

import numpy as np
import tifffile
from quality_blur import Rows
from quality_parts import main

import fairpd_cli


def bars(data: Path | None) -> Rows:
    """The correlation of a wide-field stack of hollow bars with its truth."""
    yield "Input", "fairpd"
    if data:
        folder = data / "real" / "microscopy" / "bars"
        seen, psf, truth = (tifffile.imread(folder / f"bars_{part}.tif") for part in ("blurred", "psf", "truth"))
        yield [float(np.corrcoef(x.ravel(), truth.ravel())[0, 1]) for x in (seen, fairpd_cli.deblur(seen, psf).x)]


if __name__ == "__main__":
    main(__doc__, [bars])
