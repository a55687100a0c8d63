"""Make the pictures of docs/priors.md, from images that scikit-image bundles."""

import argparse
from pathlib import Path

import numpy as np
import quality_data as damage
import quality_peers as peers
from PIL import Image, ImageDraw, ImageFont
from skimage import data

import fairpd_cli as fairpd
from fairpd_cli._types import Array

ZOOM, CAPTION, GAP = 2, 22, 4


def strip(path: Path, truth: Array, panels: dict[str, Array]) -> None:
    """The panels side by side, each under its name and PSNR."""
    height, width = (ZOOM * size for size in truth.shape[:2])
    sheet = Image.new("RGB" if truth.ndim == 3 else "L", (len(panels) * (width + GAP) - GAP, height + CAPTION), "white")
    for place, (name, image) in enumerate(panels.items()):
        left, pixels = place * (width + GAP), (255 * image.clip(0, 1)).round().astype(np.uint8)
        sheet.paste(Image.fromarray(pixels.repeat(ZOOM, 0).repeat(ZOOM, 1)), (left, CAPTION))
        caption = f"{name}, {peers.psnr(image, truth):.1f} dB"
        ImageDraw.Draw(sheet).text((left + 2, 2), caption, "black", ImageFont.load_default(15))
    sheet.save(path, optimize=True)


def main() -> None:
    """Write one strip for each kind of damage."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    face, tripod = data.astronaut()[65:175, 170:280] / 255, data.camera()[115:225, 220:330] / 255

    for name, truth in (("denoise", face), ("shading", data.cell()[320:430, 370:480] / 255)):
        noisy = damage.gaussian(truth, 0.08, 0)
        results = {prior: fairpd.denoise(noisy, prior=prior).x for prior in ("tv", "tgv", "nonlocal")}
        strip(folder / f"prior_{name}.png", truth, {"noisy": noisy} | results)

    mask = damage.lost("text", tripod.shape, 0) | damage.lost("30 %", tripod.shape, 0)
    results = {prior: fairpd.inpaint(tripod, mask, prior=prior).x for prior in ("tv", "guided", "nonlocal")}
    strip(folder / "prior_inpaint.png", tripod, {"damaged": np.where(mask, 0, tripod)} | results)

    panels = {}
    for model, noisy in (("poisson", damage.counts(tripod, 20, 0)), ("impulse", damage.impulses(tripod, 0.3, True, 0))):
        panels |= {f"{model} noise": noisy, f"{model} model": fairpd.denoise(noisy, noise_model=model).x}
    strip(folder / "prior_noise_models.png", tripod, panels)


if __name__ == "__main__":
    main()
