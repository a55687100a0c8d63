"""Camera RAW: restoring the mosaic, against LibRaw's demosaicing followed by `denoise`. Figures are PSNR in sRGB."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import tifffile
from quality_blur import Rows, psnr
from quality_enlarging import photographs
from quality_parts import main

from fairpd_cli import io
from fairpd_cli.cli import main as command

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import dng


def mosaics(data: Path | None) -> Rows:
    """Photographs taken through a simulated Bayer sensor, with so many photons at white and a read noise of 2."""
    yield "Photons", "LibRaw", "LibRaw, then denoise", "fairpd", "Lead", "Least lead"
    for photons in (100, 500, 2500, 10_000):
        scores = []
        for truth in (picture / 255 for picture in photographs(data)["colour"]):
            with tempfile.TemporaryDirectory() as folder:
                dng.write(f"{folder}/in.dng", dng.frame(truth, photons=photons))
                developed = io.read_image(f"{folder}/in.dng").data
                tifffile.imwrite(f"{folder}/in.tif", developed, photometric="rgb")
                results = [developed]
                for source in ("in.tif", "in.dng"):
                    command(["denoise", f"{folder}/{source}", "-o", f"{folder}/out.tif", "-q"], standalone_mode=False)
                    results.append(tifffile.imread(f"{folder}/out.tif"))
            scores.append([psnr(result / 65535, truth) for result in results])
        leads = np.diff(scores)[:, -1]
        yield photons, *np.mean(scores, axis=0), leads.mean(), leads.min()


if __name__ == "__main__":
    main(__doc__, [mosaics])
