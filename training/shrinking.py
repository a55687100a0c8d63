"""Fit the coefficients that tell a softened small picture from an ordinary one, and print them.

python -m training.shrinking PICTURES
"""

import argparse
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage, special

from fairpd_cli._types import Array
from fairpd_cli.imaging.estimate.blur.softening import features
from training.pictures import Pictures

# Each photograph is mixed with these shares of itself through a Gaussian: cameras sharpen, and lenses soften.
SOFTNESS, SIGMA = (-0.7, 0.0, 0.5, 1.0), 0.8
FILTERS = (Image.Resampling.BOX, Image.Resampling.BICUBIC, Image.Resampling.BICUBIC, Image.Resampling.LANCZOS)
RIDGE = 1e-3


def example(picture: Array, softened: bool, random: np.random.Generator) -> Array | None:
    """The features of a picture that is shrunk at random, and rounded to 8 bits."""
    factor = int(random.choice([2, 2, 3, 4]))
    rows, columns = (side // factor for side in picture.shape)
    picture = picture[: rows * factor, : columns * factor]
    if softened:
        small = ndimage.gaussian_filter(picture, factor / 2).reshape(rows, factor, columns, factor).mean((1, 3))
        small += random.normal(0, random.choice([0, 0, 0, 0.005, 0.01]), small.shape)
    else:
        small = np.asarray(Image.fromarray(picture).resize((columns, rows), FILTERS[random.integers(len(FILTERS))]))
    return features(np.rint(255 * small.clip(0, 1))[None], np.ones((1, rows, columns), bool), [1, 2])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", type=Path)
    random, rows, labels = np.random.default_rng(0), [], []
    for picture in Pictures(parser.parse_args().pictures).pictures:
        grey = (picture[:384, 100:532] @ [0.299, 0.587, 0.114] / 255).astype(np.float32)
        soft = ndimage.gaussian_filter(grey, SIGMA)
        for share in SOFTNESS:
            for softened in (False, True):
                if (found := example(grey + share * (soft - grey), softened, random)) is not None:
                    rows.append([*found, 1.0])
                    labels.append(softened)
    design, weights = np.array(rows), np.zeros(len(rows[0]))
    for _ in range(20):
        chance = special.expit(design @ weights)
        curvature = (design.T * chance * (1 - chance)) @ design + RIDGE * np.eye(len(weights))
        weights += np.linalg.solve(curvature, design.T @ (labels - chance) - RIDGE * weights)
    print(tuple(weights.round(2).tolist()), f"{np.mean((design @ weights > 0) != labels):.1%} wrong")


if __name__ == "__main__":
    main()
