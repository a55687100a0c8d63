"""Restore three pictures with real damage and no tuning, and save them side by side. This made the README's picture."""

import sys

import numpy as np
from PIL import Image
from skimage import data

import fairpd_cli


def shown(picture: np.ndarray, levels: tuple[float, float], zoom: int) -> np.ndarray:
    """As colour, with these levels as black and white, and with each pixel repeated."""
    grey = np.clip((picture - levels[0]) / (levels[1] - levels[0]), 0, 1).repeat(zoom, 0).repeat(zoom, 1)
    return np.rint(255 * np.broadcast_to(np.atleast_3d(grey), (*grey.shape[:2], 3))).astype(np.uint8)


columns = []
for restore, name, part, levels, zoom in (
    (fairpd_cli.denoise, "microaneurysms", np.s_[1:101, 1:101], (55, 130), 3),
    (fairpd_cli.denoise, "hubble_deep_field", np.s_[400:550, 340:490], (0, 110), 2),
    (fairpd_cli.deblur, "clock", np.s_[75:225, 130:280], (0, 255), 2),
):
    pair = getattr(data, name)(), restore(f"sample:{name}").image
    columns.append(np.vstack([shown(one[part] * 1.0, levels, zoom) for one in pair]))
Image.fromarray(np.hstack(columns)).save(sys.argv[1] if sys.argv[1:] else "sheet.jpg", quality=92)
