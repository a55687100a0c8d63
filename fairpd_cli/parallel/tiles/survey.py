"""What must be found before the tiles are cut, since a tile is too small to show it: stripes, marks and a collar."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from fairpd_cli.io import windows
from fairpd_cli.parallel.tiles.geometry import Grid, extent, plain, within
from fairpd_cli.parallel.tiles.room import require_disk
from fairpd_cli.parallel.tiles.scene import Scene, box_of
from fairpd_cli.pipeline.load import memory
from fairpd_cli.pipeline.load.loaders import loader_of
from fairpd_cli.pipeline.write.masks import mask_image, mask_like

_BLOCK_VALUES, _DEEPEST, _MARGIN = 1 << 24, 8, 128
_BYTES_PER_VALUE = 40
_GLANCE = 512


def surveyed(scene: Scene, output: Path, scratch: Path) -> Scene:
    """The scene with its loader's hints and findings. Those are kept in `scratch`, where a later run finds them."""
    loader = loader_of(scene.config)
    files = {name: scratch / f"found-{name}.npy" for name in loader.surveys}
    if not all(file.exists() for file in files.values()):
        _survey(scene, files, output)
    scene = replace(scene, found=files)
    sides = zip(scene.shape, (1, _GLANCE, _GLANCE), strict=True)
    middle = tuple((max(size - side, 0) // 2, min((size + side) // 2, size)) for size, side in sides)
    hints = loader.hints(scene.load(scene.layout.planes_shape[0] // 2, plain(middle)))
    return replace(scene, notes=(*scene.notes, *hints))


def write_mask(path: Path, scratch: Path, grid: Grid, scene: Scene) -> None:
    """Write the mask that was filled, a tile at a time."""
    like, layout = mask_like(scene.layout), scene.layout
    file = windows.open_output(scratch, path, like, dict(zip("ZYX", grid.sides, strict=True)), True)
    for tile in range(len(grid)):
        plane, core = grid.plane(tile), grid.core(tile)
        box = tuple(span for span, axis in zip(box_of(layout, plane, core), layout.axes, strict=True) if axis != "S")
        file.write(box, mask_image(scene.load(plane, plain(core))).data, None)
    windows.finish_output(scratch, path, file, like)


def _survey(scene: Scene, files: dict[str, Path], output: Path) -> None:
    """Go through the image in blocks that are as large as is reasonable. Most slices are one block."""
    config, (planes, channels, depth, rows, columns) = scene.config, scene.layout.planes_shape
    deep = min(depth, _DEEPEST if config.despike else 1)
    side = max(int((_BLOCK_VALUES / channels / deep) ** 0.5), 2 * _MARGIN)
    # Only a whole slice shows what touches its edge.
    counts = (1, 1) if config.keep_border else (-(-rows // side), -(-columns // side))
    grid = Grid(planes, scene.shape, (deep, -(-rows // counts[0]), -(-columns // counts[1])))
    memory.require(_BYTES_PER_VALUE * channels * int(np.prod(grid.sides)), f"A slice of {scene.name}", "Crop it.")
    stores: dict[str, np.memmap] = {}
    for block in range(len(grid)):
        plane, core = grid.plane(block), grid.core(block)
        window = plain(grid.widened(core, (0, _MARGIN + config.grow, _MARGIN + config.grow)))
        found, _ = loader_of(config).survey(scene.load(plane, window))
        for name, values in found.items():
            if name not in stores:
                wide = values.dtype.kind == "f" and scene.source.sketch.data.dtype.itemsize > 2
                kind, shape = np.dtype(float) if wide else values.dtype, scene.layout.planes_shape
                require_disk(output, files[name].parent, kind.itemsize * int(np.prod(shape)))
                stores[name] = np.lib.format.open_memmap(files[name].with_suffix(".partial"), "w+", kind, shape)
            values = np.broadcast_to(values, (1, channels, *extent(window)))[within(window, core)]
            stores[name][(slice(plane, plane + 1), slice(None), *(slice(*span) for span in core))] = values
    for name in files:
        stores.pop(name).flush()
        os.replace(files[name].with_suffix(".partial"), files[name])
