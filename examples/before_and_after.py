"""Restore three damaged pictures with no tuning, and save them side by side. This made the README's picture."""

import sys

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage import data

import fairpd_cli

rng = np.random.default_rng(0)
astronaut, camera = data.astronaut()[20:276, 100:356] / 255, data.camera()[70:326, 150:406] / 255
coffee = data.coffee()[40:296, 160:416] / 255

noisy = coffee + rng.normal(0, 0.1, coffee.shape)
lost = rng.random(astronaut.shape[:2]) < 0.7
holed = np.where(lost[..., None], 0, astronaut)
shake = np.eye(11) / 11
shaken = ndimage.convolve(camera, shake) + rng.normal(0, 0.005, camera.shape)

pairs = [
    (noisy, fairpd_cli.denoise(noisy).x),
    (holed, fairpd_cli.inpaint(holed, lost).x),
    (np.dstack([shaken] * 3), np.dstack([fairpd_cli.deblur(shaken, shake).x] * 3)),
]
sheet = np.hstack([np.vstack(pair) for pair in pairs])
Image.fromarray(np.rint(255 * sheet.clip(0, 1)).astype(np.uint8)).save(
    sys.argv[1] if sys.argv[1:] else "sheet.jpg", quality=92
)
