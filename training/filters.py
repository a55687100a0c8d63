"""Fit the regression that tells which filter shrank a picture: python -m training.filters PICTURES [--seed N].

It writes fairpd_cli/imaging/enlarging/filters.json, in about a minute.
"""

import argparse
import json
from pathlib import Path

import numpy as np
from scipy import optimize, special

from fairpd_cli._types import Array
from fairpd_cli.imaging.enlarging.filters import COEFFICIENTS, features
from training import shrunk
from training.pictures import Pictures

ORIGINALS, SIDE, KINDS = 2500, 96, 3
RIDGE = 3.0  # on whitened features


def examples(pictures: Pictures, seed: int) -> Array:
    """The features of each original under each filter, with the same noise and compression."""
    rows = []
    for index in range(ORIGINALS):
        random = np.random.default_rng([seed, index])
        factor = int(random.choice([2, 2, 2, 3, 4]))
        original = shrunk.original(pictures, random, SIDE * factor, most_zoom=2.6)
        small = (
            shrunk.shrunk(original, np.random.default_rng([seed, index, 1]), factor, kind) for kind in range(KINDS)
        )
        rows += [features(one.small.mean(axis=2)) for one in small]
    return np.array(rows)


def fit(design: Array) -> Array:
    """The coefficients of highest penalised likelihood."""
    _, sizes, turn = np.linalg.svd(design, full_matrices=False)
    used = sizes > 1e-6 * sizes[0]
    whitening = turn[used].T / sizes[used] * len(design) ** 0.5
    white, truth = design @ whitening, np.tile(np.eye(KINDS), (len(design) // KINDS, 1))

    def cost(flat: Array) -> tuple[float, Array]:
        logs = special.log_softmax(white @ flat.reshape(-1, KINDS), axis=1)
        return RIDGE / 2 * flat @ flat - np.vdot(truth, logs), RIDGE * flat + (white.T @ (np.exp(logs) - truth)).ravel()

    found = optimize.minimize(cost, np.zeros(KINDS * used.sum()), jac=True, method="L-BFGS-B").x
    return whitening @ found.reshape(-1, KINDS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", type=Path, help="a folder of clean photographs")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    design = examples(Pictures(arguments.pictures), arguments.seed)
    coefficients = fit(design).round(3)
    COEFFICIENTS.write_text("[\n" + ",\n".join(map(json.dumps, coefficients.tolist())) + "\n]\n")
    print(f"{np.mean((design @ coefficients).argmax(axis=1) == np.arange(len(design)) % KINDS):.0%} right")


if __name__ == "__main__":
    main()
