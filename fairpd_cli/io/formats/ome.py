"""OME-XML: reading the pixel size, and bringing a file's own XML up to date so that nothing else in it is lost."""

import math
from xml.etree import ElementTree

from fairpd_cli.io import acquisition, units
from fairpd_cli.io.acquisition import Optics
from fairpd_cli.io.image import Image, positive

_NAMESPACE = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_TYPES = {"float32": "float", "float64": "double"}
_SYMBOLS = {"um": "µm", "inch": "in"}
DTYPES = ("int8", "uint8", "int16", "uint16", "int32", "uint32", "float32", "float64")


def single_image(xml: str, name: str) -> str | None:
    """The XML with only the image of this name, or else its first."""
    root = ElementTree.fromstring(xml)
    images = root.findall("{*}Image")
    if not images:
        return None
    kept = next((image for image in images if image.get("Name") == name), images[0])
    for other in images + root.findall("{*}Plate") * (len(images) > 1):
        if other is not kept:
            root.remove(other)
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
    return steps | {"T": positive(pixels.get("TimeIncrement"))}, unit or None, pixels.get("TimeIncrementUnit", "s")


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


def describe(image: Image) -> bytes:
    """The XML for an image whose axes are some of T, C and Z, then Y, X and perhaps S."""
    blank = f'<OME xmlns="{_NAMESPACE}"><Image ID="Image:0"><Pixels ID="Pixels:0"/></Image></OME>'
    root = ElementTree.fromstring(image.meta.get("_ome", blank))
    root.attrib.pop("UUID", None)
    prefix, pixels = root.tag[: root.tag.find("}") + 1], _pixels(root)
    samples = image.size("S") + (image.alpha is not None)
    sizes = {axis: image.size(axis) for axis in "XYZT"} | {"C": image.size("C") * samples}
    same_planes = all(pixels.get(f"Size{axis}") == str(sizes[axis]) for axis in "ZCT")
    same_channels = len(pixels.findall("{*}Channel")) == image.size("C")
    stale = ["TiffData", "BinData", "MetadataOnly"] + ["Plane"] * (not same_planes) + ["Channel"] * (not same_channels)
    for child in [child for name in stale for child in pixels.findall(f"{{*}}{name}")]:
        pixels.remove(child)
    for index in range(0 if same_channels else image.size("C")):
        attributes = {"ID": f"Channel:0:{index}", "SamplesPerPixel": str(samples)}
        pixels.insert(index, ElementTree.Element(prefix + "Channel", attributes))
    planes = {"IFD": "0", "PlaneCount": str(math.prod(image.size(axis) for axis in "TCZ"))}
    pixels.insert(image.size("C"), ElementTree.Element(prefix + "TiffData", planes))

    order = [axis for axis in reversed(image.axes) if axis in "TCZ"] + [a for a in "ZCT" if a not in image.axes]
    pixels.attrib.pop("SignificantBits", None)  # Sharpening may go beyond them.
    pixels.attrib |= {f"Size{axis}": str(size) for axis, size in sizes.items()} | {
        "DimensionOrder": "XY" + "".join(order),
        "Type": _TYPES.get(image.data.dtype.name, image.data.dtype.name),
        "BigEndian": "false",
        "Interleaved": str(samples > 1).lower(),
    }
    for axis in "XYZ":
        if (step := image.step(axis)) and image.unit:
            symbol = _SYMBOLS.get(image.unit, image.unit)
            pixels.attrib |= {f"PhysicalSize{axis}": repr(float(step)), f"PhysicalSize{axis}Unit": symbol}
    if step := image.step("T"):
        time_unit = str(image.meta.get("time_unit", "s")).replace("sec", "s")
        pixels.attrib |= {"TimeIncrement": repr(float(step)), "TimeIncrementUnit": time_unit}

    # Readers look for a plain <OME> element, so its namespace must be the default one.
    for element in root.iter():
        element.tag = element.tag.removeprefix(prefix)
    root.set("xmlns", prefix.strip("{}") or _NAMESPACE)
    return b'<?xml version="1.0" encoding="UTF-8"?>' + ElementTree.tostring(root, encoding="us-ascii")


def _pixels(root: ElementTree.Element) -> ElementTree.Element:
    return root.findall("{*}Image/{*}Pixels")[0]
