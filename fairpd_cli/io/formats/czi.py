"""Zeiss CZI through pylibCZIrw, read only. The tiles of a mosaic are put together."""

from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from pylibCZIrw import czi

from fairpd_cli.errors import InputError
from fairpd_cli.io import acquisition
from fairpd_cli.io.acquisition import Optics
from fairpd_cli.io.formats import microscopes
from fairpd_cli.io.image import Header, Image, positive

_TYPES = {"Gray8": "u1", "Gray16": "u2", "Gray32Float": "f4", "Bgr24": "u1", "Bgr48": "u2", "Bgr96Float": "f4"}
_IMAGE = "Metadata/Information/Image/"


def probe(path: Path, name: str | None) -> Header:
    with czi.open_czi(str(path)) as file:
        return microscopes.header(path, *_survey(path, file, name)[:2])


def read(path: Path, name: str | None) -> Image:
    with czi.open_czi(str(path)) as file:
        sizes, dtype, scene, area = _survey(path, file, name)
        leading = [axis for axis in sizes if axis not in "YXS"]
        data = np.empty(tuple(sizes.values()), dtype)
        for index in np.ndindex(data.shape[: len(leading)]):
            plane = {axis: file.total_bounding_box[axis][0] + at for axis, at in zip(leading, index, strict=True)}
            data[index] = file.read(roi=area, plane=plane, scene=scene)[..., ::-1]  # Colour is stored as BGR.
        root = _metadata(file)
        microscopes.tell_of_others(path, len(file.scenes_bounding_rectangle), name, "scenes")
    metres = {axis: positive(root.findtext(f"Metadata/Scaling/Items/Distance[@Id='{axis}']/Value")) for axis in "XYZ"}
    steps = {axis: size * 1e6 for axis, size in metres.items() if size}
    times = root.findtext(_IMAGE + "Dimensions/T/Positions/List/Offsets", "").split()
    interval = root.findtext(_IMAGE + "Dimensions/T/Positions/Interval/Increment") or microscopes.mean_step(times)
    channels = [_channel(root, one) for one in root.iterfind(_IMAGE + "Dimensions/Channels/Channel")]
    return microscopes.assemble(path, data, sizes, steps | {"T": interval}, channels)


def _metadata(file: Any) -> ElementTree.Element:
    return ElementTree.fromstring(file.raw_metadata or "<ImageDocument/>")


def _survey(path: Path, file: Any, name: str | None) -> tuple[dict[str, int], np.dtype[Any], int | None, Any]:
    """The sizes, the type, the scene, and its rectangle on the stage."""
    scenes = file.scenes_bounding_rectangle_no_pyramid
    numbers = sorted(scenes)
    titles = {
        one.get("Index"): one.get("Name") for one in _metadata(file).iterfind(_IMAGE + "Dimensions/S/Scenes/Scene")
    }
    at = microscopes.choose(path, [titles.get(str(number)) or str(number) for number in numbers] or ["0"], name)
    scene = numbers[at] if scenes else None
    area = file.total_bounding_rectangle_no_pyramid if scene is None else scenes[scene]
    kinds = set(file.pixel_types.values())
    if not kinds <= set(_TYPES) or len({kind[:3] for kind in kinds}) > 1:
        raise InputError(f"{path} has pixels of the types {', '.join(sorted(kinds))}. Export its channels as OME-TIFF.")
    sizes = {axis: end - start for axis, (start, end) in file.total_bounding_box.items() if axis not in "XYS"}
    sizes |= {"Y": area.h, "X": area.w, "S": 3 if min(kinds).startswith("Bgr") else 1}
    return sizes, np.result_type(*(_TYPES[kind] for kind in kinds)), scene, area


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
