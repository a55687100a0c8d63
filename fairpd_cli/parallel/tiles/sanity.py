"""The warnings of `pipeline.load.sanity`, from parts of an image that is not read whole."""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.parallel.tiles.geometry import Grid, plain
from fairpd_cli.parallel.tiles.scene import Scene, box_of
from fairpd_cli.pipeline.load import sanity

_PARTS, _SIDES = 17, (4, 128, 128)


def check_samples(scene: Scene) -> None:
    """Look at parts that are spread over all the planes."""
    config, grid = scene.config, Grid(scene.layout.planes_shape[0], scene.shape, _SIDES)
    known: list[Array] = [np.zeros(0)]
    stored: list[Array] = []
    drawn: list[Array] = []
    stated = scene.mask or config.model.weight != "auto" or config.model.sigma != "auto"
    # The golden section falls into step with neither the rows nor the columns.
    tiles = range(len(grid)) if len(grid) <= _PARTS else np.arange(_PARTS) * 0.618034 % 1 * len(grid)
    for tile in map(int, tiles) if stated else ():
        plane, core = grid.plane(tile), grid.core(tile)
        inputs = scene.load(plane, plain(core))
        known.append(sanity.known_values(inputs.observed, inputs.mask))
        if scene.mask:
            box = box_of(scene.layout, plane, core)
            pair = (inputs.layout.to_planes(data) for data in (scene.source.read(box).data, scene.mask.read(box) != 0))
            for values, kept in zip(sanity.first_channel(*pair), (stored, drawn), strict=True):
                kept.append(values)
    sanity.check_model(config, scene.source.sketch.data.dtype, np.concatenate(known))
    if scene.mask:
        sanity.check_mask(config, np.concatenate(stored), np.concatenate(drawn))
