"""The learned prior's speed on colour noise of σ = 25/255, beside CBM3D and OpenCV. Each may use every core."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import bm3d
import cv2
import numpy as np
from quality_data import gaussian
from quality_learned import COLOUR, OURS, Rows, pictures
from quality_parts import main

import fairpd_cli

SIGMA = 25 / 255


def fastest(call: Callable[[], Any], repeats: int) -> tuple[float, float]:
    """The least wall-clock seconds of some calls, and the least CPU seconds over all threads."""
    times = []
    for _ in range(repeats):
        wall, cpu = time.perf_counter(), time.process_time()
        call()
        times.append((time.perf_counter() - wall, time.process_time() - cpu))
    wall, cpu = np.min(times, axis=0)
    return wall, cpu


def denoising(data: Path | None) -> Rows:
    """Seconds for one picture, with libraries and the network already loaded."""
    noisy = gaussian(pictures(data, COLOUR)[0], SIGMA, 0).astype(np.float32)
    as_bytes = np.rint(255 * noisy.clip(0, 1)).astype(np.uint8)
    yield "×".join(map(str, noisy.shape)), "Wall", "CPU", "Wall, over ours", "CPU, over ours"
    ours = fastest(lambda: fairpd_cli.denoise(noisy, sigma=SIGMA, **OURS), 5)
    peers = {
        "learned": ours,
        "OpenCV's non-local means": fastest(lambda: cv2.fastNlMeansDenoisingColored(as_bytes, None, 10, 10), 5),
        "CBM3D": fastest(lambda: bm3d.bm3d_rgb(noisy, SIGMA), 1),
    }
    for name, (wall, cpu) in peers.items():
        yield name, wall, cpu, wall / ours[0], cpu / ours[1]


if __name__ == "__main__":
    main(__doc__, [denoising])
