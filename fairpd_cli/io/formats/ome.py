"""OME-XML. New metadata is made with ome-types.

A file's own XML is read and brought up to date as a plain tree: microscopes write XML that the schema's model
refuses or would shorten, and importing that model takes longer than restoring a small image.
"""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from fairpd_cli.io import acquisition, losses, units
from fairpd_cli.io.acquisition import Optics
from fairpd_cli.io.image import Image, positive

_NAMESPACE = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_TYPES = {"float32": "float", "float64": "double"}
_SYMBOLS = {"um": "µm", "inch": "in", "angstrom": "Å", "foot": "ft", "yard": "yd", "mile": "mi", "us": "µs"}
_MODES = {
    "widefield": "WideField",
    "confocal": "LaserScanningConfocalMicroscopy",
    "spinning-disk": "SpinningDiskConfocal",
    "multiphoton": "MultiPhotonMicroscopy",
    "light-sheet": "SPIM",
    "brightfield": "BrightField",
    "other": "Other",
}
_STRUCTURE = ("OME", "Image", "Pixels", "Channel", "LightPath", "TiffData", "UUID", "BinData", "MetadataOnly")
DTYPES = ("int8", "uint8", "int16", "uint16", "int32", "uint32", "float32", "float64")


def companion_name(xml: str) -> str | None:
    """The file in which a TIFF says that its metadata is."""
    pointer = ElementTree.fromstring(xml).find("{*}BinaryOnly") if "BinaryOnly" in xml else None
    return None if pointer is None else Path(pointer.get("MetadataFile", "").replace("\\", "/")).name


def companion(path: Path, xml: str) -> str | None:
    """That file's XML, as if it were this one's. It is a .companion.ome, or another TIFF of the set."""
    if not (name := companion_name(xml)) or not (other := path.with_name(name)).is_file():
        return None
    import tifffile

    try:
        is_tiff = other.suffix.lower() in (".tif", ".tiff", ".btf")
        root = ElementTree.fromstring((tifffile.tiffcomment(other) or "") if is_tiff else other.read_bytes())
    except (ElementTree.ParseError, ValueError):
        return None
    root.set("UUID", ElementTree.fromstring(xml).get("UUID", ""))
    own = [
        one for one in root.iterfind(".//{*}UUID") if one.text == root.get("UUID") or one.get("FileName") == path.name
    ]
    return ElementTree.tostring(root, encoding="unicode") if own else None


def single_image(xml: str, name: str, channels: Sequence[int] | None) -> str | None:
    """The XML with only the image of this name, or else its first, and only these channels if they are given."""
    root = ElementTree.fromstring(xml)
    images = root.findall("{*}Image")
    if not images:
        return None
    kept = next((image for image in images if image.get("Name") == name), images[0])
    for other in images + root.findall("{*}Plate") * (len(images) > 1):
        if other is not kept:
            root.remove(other)
    for index, channel in enumerate(_pixels(root).findall("{*}Channel")):
        if channels is not None and index not in channels:
            _pixels(root).remove(channel)
    return ElementTree.tostring(root, encoding="unicode")


def calibration(
    xml: str, steps: dict[str, float | None], unit: str | None
) -> tuple[dict[str, float | None], str | None, str]:
    """The step along each axis, their unit and that of time. `steps` and `unit` stand if the XML has no size."""
    pixels = _pixels(ElementTree.fromstring(xml))
    sizes = {axis: size for axis in "XYZ" if (size := positive(pixels.get(f"PhysicalSize{axis}")))}
    if sizes:
        names = {axis: units.canonical(pixels.get(f"PhysicalSize{axis}Unit", "um")) or "" for axis in sizes}
        unit = next(iter(names.values()))
        steps = {axis: units.converted(size, names[axis], unit) for axis, size in sizes.items()}
    time_unit = units.canonical(pixels.get("TimeIncrementUnit")) or "s"
    return steps | {"T": positive(pixels.get("TimeIncrement"))}, unit or None, time_unit


def channel_names(xml: str, count: int) -> list[str] | None:
    """If there are so many channels, and any has a name."""
    names = [channel.get("Name", "") for channel in _pixels(ElementTree.fromstring(xml)).findall("{*}Channel")]
    return names if len(names) == count and any(names) else None


def holds(xml: str) -> dict[str, str]:
    """What only an OME-TIFF can keep."""
    root = ElementTree.fromstring(xml)
    parts = [*root, *root.iterfind("{*}Image/*"), *root.iterfind("{*}Image/{*}Pixels/*")]
    names = [name for part in parts if (name := part.tag.rpartition("}")[2]) not in _STRUCTURE and "Ref" not in name]
    found = {"_ome_rois": "OME ROIs"} if "ROI" in names else {}
    found |= {"_ome_planes": "OME planes' times and stage positions"} if "Plane" in names else {}
    others = [name for name in names if name not in ("ROI", "Plane")] + ["channel colours"] * any(
        part.get("Color") for part in parts
    )
    return found | ({"_ome": f"OME metadata ({losses.listed(others)})"} if others else {})


def optics(xml: str) -> tuple[Optics, ...]:
    """Of each channel in the XML; empty if it states nothing."""
    root, nothing = ElementTree.fromstring(xml), ElementTree.Element("nothing")
    settings = next(root.iterfind("{*}Image/{*}ObjectiveSettings"), nothing)
    objectives = root.findall("{*}Instrument/{*}Objective")
    only = objectives[0] if len(objectives) == 1 else nothing
    lens = next((one for one in objectives if one.get("ID") == settings.get("ID")), only)
    named = acquisition.immersion_index(settings.get("Medium")) or acquisition.immersion_index(lens.get("Immersion"))

    def length(channel: ElementTree.Element, key: str, unit: str) -> float | None:
        return units.converted(positive(channel.get(key)), units.canonical(channel.get(key + "Unit", unit)), unit)

    found = tuple(
        Optics(
            numerical_aperture=positive(lens.get("LensNA")),
            emission=length(channel, "EmissionWavelength", "nm"),
            excitation=length(channel, "ExcitationWavelength", "nm"),
            immersion_index=positive(settings.get("RefractiveIndex")) or named,
            pinhole_micrometres=length(channel, "PinholeSize", "um"),
            magnification=positive(lens.get("NominalMagnification")),
            modality=acquisition.modality(channel.get("AcquisitionMode")),
        )
        for channel in _pixels(root).findall("{*}Channel") or [nothing]
    )
    return found if any(one != Optics() for one in found) else ()


def describe(image: Image, written: set[str]) -> bytes:
    """The XML for an image whose axes end in Y, X and perhaps S. What it keeps is added to `written`."""
    root = ElementTree.fromstring(image.meta.get("_ome") or _new(image))
    root.attrib.pop("UUID", None)
    prefix, pixels = root.tag[: root.tag.find("}") + 1], _pixels(root)
    samples = image.size("S") + (image.alpha is not None)
    count = math.prod(image.size(axis) for axis in "TCZB")
    sizes = {axis: image.size(axis) for axis in "XYZT"} | {"C": image.size("C")}
    order = [axis for axis in reversed(image.axes) if axis in "TCZ"] + [a for a in "ZCT" if a not in image.axes]
    if image.meta.get("_modulo") == image.axes:  # Our letters are not OME's, but the planes are in their old order.
        sizes |= {"T": int(pixels.attrib["SizeT"]), "C": int(pixels.attrib["SizeC"]) // samples}
        sizes["Z"], order = count // (sizes["T"] * sizes["C"]), list(pixels.attrib["DimensionOrder"][2:])
    else:
        _remove(root, "ModuloAlongZ", "ModuloAlongC", "ModuloAlongT")
    channels, sizes["C"] = sizes["C"], sizes["C"] * samples
    same_planes = all(pixels.get(f"Size{axis}") == str(sizes[axis]) for axis in "ZCT")
    same_channels = len(pixels.findall("{*}Channel")) == channels
    stale = ["TiffData", "BinData", "MetadataOnly"] + ["Plane"] * (not same_planes) + ["Channel"] * (not same_channels)
    for child in [child for name in stale for child in pixels.findall(f"{{*}}{name}")]:
        pixels.remove(child)
    for index in range(0 if same_channels else channels):
        attributes = {"ID": f"Channel:0:{index}", "SamplesPerPixel": str(samples)}
        pixels.insert(index, ElementTree.Element(prefix + "Channel", attributes))
    pixels.insert(channels, ElementTree.Element(prefix + "TiffData", {"IFD": "0", "PlaneCount": str(count)}))
    written |= {"_ome", *["channel_names", "optics"] * same_channels, *["_ome_planes"] * same_planes}
    if image.grid:
        _remove(root, "ROI", "ROIRef")  # They are drawn on the old pixels.
    else:
        written.add("_ome_rois")

    pixels.attrib.pop("SignificantBits", None)  # Sharpening may go beyond them.
    pixels.attrib |= {f"Size{axis}": str(size) for axis, size in sizes.items()} | {
        "DimensionOrder": "XY" + "".join(order),
        "Type": _TYPES.get(image.data.dtype.name, image.data.dtype.name),
        "BigEndian": "false",
        "Interleaved": str(samples > 1).lower(),
    }
    for axis in "XYZT":
        key, unit = f"PhysicalSize{axis}", image.unit
        if axis == "T":
            key, unit = "TimeIncrement", image.meta.get("time_unit", "s")
        if (step := image.step(axis)) and unit in (units.SECONDS if axis == "T" else units.MILLIMETRES):
            pixels.attrib |= {key: repr(float(step)), f"{key}Unit": _SYMBOLS.get(str(unit), str(unit))}
        elif image.grid and (step := positive(pixels.get(key))):  # In a unit that is not converted.
            pixels.set(key, repr(image.grid.size(axis, step)))
        if key in pixels.attrib:
            written.add("time_step" if axis == "T" else "spacing")

    # Readers look for a plain <OME> element, so its namespace must be the default one.
    for element in root.iter():
        element.tag = element.tag.removeprefix(prefix)
    root.set("xmlns", prefix.strip("{}") or _NAMESPACE)
    return b'<?xml version="1.0" encoding="UTF-8"?>' + ElementTree.tostring(root, encoding="us-ascii")


def _new(image: Image) -> str:
    """The XML of an image from another format, with its channels and optics. `describe` fills in the sizes."""
    count = image.size("C")
    names = names if len(names := image.meta.get("channel_names", ())) == count else None
    if not (names or image.optics):
        return f'<OME xmlns="{_NAMESPACE}"><Image ID="Image:0"><Pixels ID="Pixels:0"/></Image></OME>'
    from ome_types import OME

    optics = image.optics if len(image.optics) == count else (Optics(),) * count
    channels = [
        {
            "id": f"Channel:0:{index}",
            "name": "".join(filter(str.isprintable, name)) or None,
            "samples_per_pixel": image.size("S") + (image.alpha is not None),
            "emission_wavelength": own.emission,
            "excitation_wavelength": own.excitation,
            "pinhole_size": own.pinhole_micrometres,
            "acquisition_mode": _MODES.get(own.modality or ""),
        }
        for index, (name, own) in enumerate(zip(names or [""] * count, optics, strict=True))
    ]
    pixels: dict[str, Any] = {"id": "Pixels:0", "dimension_order": "XYZCT", "type": "uint8", "channels": channels}
    pixels |= {f"size_{axis}": 1 for axis in "xyzt"} | {"size_c": count}
    picture: dict[str, Any] = {"id": "Image:0", "pixels": pixels}
    instruments, first = [], optics[0]
    if first.numerical_aperture or first.immersion_index or first.magnification:
        lens = {"id": "Objective:0", "lens_na": first.numerical_aperture, "nominal_magnification": first.magnification}
        instruments.append({"id": "Instrument:0", "objectives": [lens]})
        picture["instrument_ref"] = {"id": "Instrument:0"}
        picture["objective_settings"] = {"id": "Objective:0", "refractive_index": first.immersion_index}
    return str(OME.model_validate({"images": [picture], "instruments": instruments}).to_xml())


def _remove(root: ElementTree.Element, *names: str) -> None:
    for parent in list(root.iter()):
        for child in [child for child in parent if child.tag.rpartition("}")[2] in names]:
            parent.remove(child)


def _pixels(root: ElementTree.Element) -> ElementTree.Element:
    return root.findall("{*}Image/{*}Pixels")[0]
