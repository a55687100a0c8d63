"""Denoise and inpaint NumPy arrays, and read the summary and the history."""

import numpy as np
from skimage import data

import fairpd_cli

random = np.random.default_rng(0)
clean = data.camera()[64:320, 128:384] / 255

noisy = clean + random.normal(0, 0.08, clean.shape)
result = fairpd_cli.denoise(noisy, reference=clean)
print("denoise: {observed_psnr:.1f} dB to {psnr:.1f} dB, with the weight {weight:.3f}".format(**result.summary))

lost = random.random(clean.shape) < 0.5
result = fairpd_cli.inpaint(np.where(lost, 0, clean), lost, reference=clean, history=True)
for row in result.history[:: max(1, len(result.history) // 5)]:
    print("inpaint: iteration {iteration:4d}, {psnr:.1f} dB".format(**row))
