"""Zeiss CZI through pylibCZIrw, read only. The tiles of a mosaic are put together, and its gaps are no-data."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from pylibCZIrw import czi

from fairpd_cli.errors import InputError
from fairpd_cli.io import acquisition, nodata
from fairpd_cli.io.acquisition import Optics
from fairpd_cli.io.formats import microscopes
from fairpd_cli.io.image import Header, Image, positive

_TYPES = {"Gray8": "u1", "Gray16": "u2", "Gray32Float": "f4", "Bgr24": "u1", "Bgr48": "u2", "Bgr96Float": "f4"}
_IMAGE = "Metadata/Information/Image/"


@dataclass(frozen=True)
class _Scene:
    """What the sub-blocks of one scene cover. The file's own bounding box is only the union over all its scenes."""

    number: int | None
    among: int
    """How many scenes the file has."""
    area: Any
    indices: dict[str, list[int]]
    """Those that occur along each axis but rows and columns. They may start anywhere."""
    tiles: dict[tuple[int, ...], list[tuple[slice, slice]]]
    """For each plane, by those indices, the parts of the area that were measured."""
    kinds: dict[tuple[int, ...], str]
    """Each plane's pixel type."""

    @property
    def sizes(self) -> dict[str, int]:
        samples = 3 if min(self.kinds.values()).startswith("Bgr") else 1
        leading = {axis: len(found) for axis, found in self.indices.items()}
        return leading | {"Y": self.area.h, "X": self.area.w, "S": samples}

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.result_type(*{_TYPES[kind] for kind in self.kinds.values()})


def probe(path: Path, name: str | None) -> Header:
    with czi.open_czi(str(path)) as file:
        scene = _survey(path, file, name)
        return microscopes.header(path, scene.sizes, scene.dtype)


def read(path: Path, name: str | None) -> Image:
    with czi.open_czi(str(path)) as file:
        scene = _survey(path, file, name)
        data = np.zeros(tuple(scene.sizes.values()), scene.dtype)
        gaps = np.ones((*data.shape[:-1], 1), bool)
        for key, tiles in scene.tiles.items():
            at = tuple(found.index(index) for found, index in zip(scene.indices.values(), key, strict=True))
            plane = dict(zip(scene.indices, key, strict=True))
            stored = file.read(roi=scene.area, plane=plane, scene=scene.number, pixel_type=scene.kinds[key])
            data[at] = stored[..., ::-1]  # Colour is stored as BGR.
            for tile in tiles:
                gaps[at][tile] = False
        root = _metadata(file)
        microscopes.tell_of_others(path, scene.among, name, "scenes")
    metres = {axis: positive(root.findtext(f"Metadata/Scaling/Items/Distance[@Id='{axis}']/Value")) for axis in "XYZ"}
    steps = {axis: size * 1e6 for axis, size in metres.items() if size}
    times = root.findtext(_IMAGE + "Dimensions/T/Positions/List/Offsets", "").split()
    interval = root.findtext(_IMAGE + "Dimensions/T/Positions/Interval/Increment") or microscopes.mean_step(times)
    channels = [_channel(root, one) for one in root.iterfind(_IMAGE + "Dimensions/Channels/Channel")]
    if (used := scene.indices.get("C", ())) and len(channels) > max(used):
        channels = [channels[index] for index in used]
    data, marker = nodata.with_gaps(data, gaps)
    return replace(microscopes.assemble(path, data, scene.sizes, steps | {"T": interval}, channels), nodata=marker)


def _metadata(file: Any) -> ElementTree.Element:
    return ElementTree.fromstring(file.raw_metadata or "<ImageDocument/>")


def _survey(path: Path, file: Any, name: str | None) -> _Scene:
    scenes: dict[int | None, list[tuple[dict[str, int], czi.Rectangle, str]]] = {}

    def note(index: int, block: Any) -> bool:
        place, box = block.coordinate.to_dict(), block.logicalRect
        if (block.physicalSize.w, block.physicalSize.h) == (box.w, box.h):  # The others are levels of a pyramid.
            entry = (place, czi.Rectangle(box.x, box.y, box.w, box.h), block.pixelType.name)
            scenes.setdefault(place.pop("S", None), []).append(entry)
        return True

    file.enumerate_subblocks(note)
    numbers = sorted(scenes, key=lambda number: number or 0)
    titles = {
        one.get("Index"): one.get("Name") for one in _metadata(file).iterfind(_IMAGE + "Dimensions/S/Scenes/Scene")
    }
    names = [titles.get(str(number)) or str(at) for at, number in enumerate(numbers)]
    blocks = scenes[scene := numbers[microscopes.choose(path, names, name)]]
    left, top, widths, heights = np.transpose([box for _, box, _ in blocks])
    x, y = int(left.min()), int(top.min())
    area = czi.Rectangle(x, y, int((left + widths).max()) - x, int((top + heights).max()) - y)
    kinds = {kind for *_, kind in blocks}
    if not kinds <= set(_TYPES) or len({kind[:3] for kind in kinds}) > 1:
        raise InputError(f"{path} has pixels of the types {', '.join(sorted(kinds))}. Export its channels as OME-TIFF.")
    indices = {axis: sorted({place.get(axis, 0) for place, *_ in blocks}) for axis in sorted(blocks[0][0])}
    found = _Scene(scene, len(scenes), area, indices, {}, {})
    for place, box, kind in blocks:
        key = tuple(place.get(axis, 0) for axis in indices)
        found.tiles.setdefault(key, []).append(
            (slice(box.y - y, box.y - y + box.h), slice(box.x - x, box.x - x + box.w))
        )
        found.kinds[key] = kind
    if "Z" in indices:  # A slice that is left out is a gap, since the others keep their places.
        indices["Z"] = list(range(indices["Z"][0], indices["Z"][-1] + 1))
    return found


def _channel(root: ElementTree.Element, channel: ElementTree.Element) -> tuple[str, Optics]:
    used = root.find(_IMAGE + "ObjectiveSettings/ObjectiveRef")
    objectives = root.findall("Metadata/Information/Instrument/Objectives/Objective")
    matching = [one for one in objectives if used is None or one.get("Id") == used.get("Id")]
    lens = matching[0] if len(matching) == 1 else ElementTree.Element("Objective")
    index = root.findtext(_IMAGE + "ObjectiveSettings/RefractiveIndex") or lens.findtext("ImmersionRefractiveIndex")
    transmitted = channel.findtext("IlluminationType") == "Transmitted"
    return channel.get("Name", ""), Optics(
        numerical_aperture=positive(lens.findtext("LensNA")),
        emission=positive(channel.findtext("EmissionWavelength")),
        excitation=positive(channel.findtext("ExcitationWavelength")),
        immersion_index=positive(index) or acquisition.immersion_index(lens.findtext("Immersion")),
        pinhole_airy=positive(channel.findtext("PinholeSizeAiry")),
        magnification=positive(lens.findtext("NominalMagnification")),
        modality="brightfield" if transmitted else acquisition.modality(channel.findtext("AcquisitionMode")),
    )
