"""Batches that mix the kinds of damage."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from training import examples
from training.pictures import Pictures

Mix = dict[Callable[[Pictures, Generator, int], examples.Example], tuple[float, float]]

# Each kind's share of the patches, and its weight in the loss. Told damage leaves less to gain, so it weighs more.
FIRST_MIX = {
    examples.told_white: (0.23, 1.6),
    examples.photographed: (0.25, 1.2),
    examples.compressed: (0.12, 1.6),
    examples.measured: (0.21, 1.0),
    examples.undamaged: (0.07, 0.7),
    examples.noisy_scene: (0.12, 1.0),
}
WIDER_MIX = {
    examples.told_white: (0.22, 1.6),
    examples.photographed: (0.17, 1.2),
    examples.compressed: (0.12, 1.6),
    examples.measured: (0.18, 1.0),
    examples.processed: (0.10, 1.2),
    examples.undamaged: (0.06, 0.7),
    examples.enlarged: (0.035, 1.0),
    examples.noisy_scene: (0.10, 1.0),
    examples.starlit: (0.015, 1.0),
}
CLEANER_MIX = WIDER_MIX | {
    examples.photographed: (0.16, 1.2),
    examples.undamaged: (0.075, 1.0),
    examples.starlit: (0.01, 1.0),
}
CROWDED_MIX = CLEANER_MIX | {
    examples.measured: (0.17, 1.0),
    examples.enlarged: (0.025, 1.0),
    examples.processed: (0.09, 1.2),
    examples.crowded: (0.03, 1.0),
}
SHARPER_MIX = CROWDED_MIX | {
    examples.measured: (0.145, 1.0),
    examples.photographed: (0.15, 1.2),
    examples.undamaged: (0.07, 1.0),
    examples.confocal: (0.03, 1.3),
    examples.coherent: (0.01, 1.0),
}
SOFTER_MIX = SHARPER_MIX | {
    examples.enlarged: (0.02, 1.0),
    examples.processed: (0.08, 1.2),
    examples.crowded: (0.025, 1.0),
    examples.defocused: (0.02, 1.0),
}
LAST_MIX = SOFTER_MIX | {
    examples.measured: (0.135, 1.0),
    examples.noisy_scene: (0.09, 1.0),
    examples.compressed: (0.11, 1.6),
    examples.toned: (0.018, 1.3),
    examples.resaved: (0.012, 1.3),
}
# Each mix, by the last step before it.
STAGES = {
    0: FIRST_MIX,
    8000: WIDER_MIX,
    18600: CLEANER_MIX,
    22400: CROWDED_MIX,
    31800: SHARPER_MIX,
    42400: SOFTER_MIX,
    48400: LAST_MIX,
}
# That of the second round.
MIX = {
    examples.told_white: (0.2, 1.6),
    examples.compressed: (0.115, 1.8),
    examples.finely_compressed: (0.02, 0.8),
    examples.resaved: (0.012, 1.3),
    examples.photographed: (0.105, 1.2),
    examples.processed: (0.085, 1.3),
    examples.close_up: (0.075, 1.2),
    examples.toned: (0.023, 1.3),
    examples.measured: (0.1, 1.0),
    examples.confocal: (0.025, 1.3),
    examples.coherent: (0.01, 1.0),
    examples.coarse: (0.015, 1.0),
    examples.tomogram: (0.015, 1.0),
    examples.crowded: (0.015, 1.0),
    examples.starlit: (0.013, 1.0),
    examples.enlarged: (0.012, 1.0),
    examples.noisy_scene: (0.07, 1.0),
    examples.faintly_noisy: (0.04, 1.0),
    examples.undamaged: (0.038, 1.0),
    examples.defocused: (0.012, 1.0),
}


def draw(pictures: Pictures, random: Generator, step: int) -> list[NDArray[np.float32]]:
    """Damaged and clean patches, what is told, and the floors and weights of the loss."""
    return _patches(pictures, random, MIX, *((14, 64) if step % 2 else (7, 96)))


def for_wide(pictures: Pictures, random: Generator, step: int) -> list[NDArray[np.float32]]:
    mix = STAGES[max(start for start in STAGES if start < step)]
    return _patches(pictures, random, mix, *((5, 96) if step % 3 == 2 else (10, 64)))


def for_white(pictures: Pictures, random: Generator) -> list[NDArray[np.float32]]:
    return _patches(pictures, random, {examples.told_white: (1.0, 1.0)}, 6, 88)


def _patches(pictures: Pictures, random: Generator, mix: Mix, count: int, side: int) -> list[NDArray[np.float32]]:
    """The kinds come in nearly their exact shares, which steadies the gradient."""
    edges = np.cumsum([share for share, _ in mix.values()])[:-1]
    damaged, clean = np.empty((2, count, side, side, 3), np.float32)
    told, (floors, weights) = np.empty((count, 3), np.float32), np.empty((2, count), np.float32)
    for index, place in enumerate(np.searchsorted(edges, (np.arange(count) + random.random()) / count)):
        kind = list(mix)[place]
        example = kind(pictures, random, side)
        if kind not in (examples.compressed, examples.finely_compressed):
            example = examples.blemished(example, random)
        damaged[index], clean[index], floors[index] = example.damaged, example.clean, example.floor
        told[index], weights[index] = (example.sigma, example.blocks, example.clean.shape[2] == 3), mix[kind][1]
    return [damaged, clean, told, floors, weights]
