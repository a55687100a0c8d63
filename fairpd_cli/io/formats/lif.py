"""Leica LIF through liffile, read only."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import liffile

from fairpd_cli.io import acquisition
from fairpd_cli.io.acquisition import Optics
from fairpd_cli.io.formats import microscopes
from fairpd_cli.io.image import Header, Image, positive

_SWEEPS = {"λ": "emission", "Λ": "excitation"}
# In nm. Leica states a pinhole in Airy units of this light, unless the file names another.
_PINHOLE_WAVELENGTH = 580.0


def probe(path: Path, name: str | None) -> Header:
    with liffile.LifFile(path) as file:
        series = _series(path, file, name)
        return microscopes.header(path, _sizes(series)[0], series.dtype)


def read(path: Path, name: str | None) -> Image:
    with liffile.LifFile(path) as file:
        series = _series(path, file, name)
        microscopes.tell_of_others(path, len(file.images), name, "images")
        (sizes, sweep), coordinates = _sizes(series), series.coords
        steps = {axis: microscopes.mean_step(coordinates[axis]) for axis in "XYZT" if axis in coordinates}
        steps |= {axis: step * 1e6 for axis, step in steps.items() if step and axis != "T"}
        scope = _scope(series.xml_element)
        if sweep:
            lines = [round(float(metres) * 1e9, 3) for metres in coordinates[sweep]]
            channels = [(f"{line:g} nm", replace(scope, **{_SWEEPS[sweep]: line})) for line in lines]  # type: ignore[arg-type]
        else:
            channels = _channels(series.xml_element, scope, sizes.get("C", 1))
        channels = [(label, _with_pinhole(own, series.xml_element)) for label, own in channels]
        return microscopes.assemble(path, series.asarray(), sizes, steps, channels)


def _series(path: Path, file: Any, name: str | None) -> Any:
    return file.images[microscopes.choose(path, [series.name for series in file.images], name)]


def _sizes(series: Any) -> tuple[dict[str, int], str | None]:
    """The sizes, and the sweep of wavelengths that became the channels."""
    sizes = dict(series.sizes)
    sweep = next((axis for axis in _SWEEPS if axis in sizes and "C" not in sizes), None)
    return {"C" if axis == sweep else axis: size for axis, size in sizes.items()}, sweep


def _settings(element: Any) -> list[Any]:
    """The microscope's settings: those of the whole image, and then those of each sequential scan."""
    hardware = element.find("Data/Image/Attachment[@Name='HardwareSetting']")
    if hardware is None:
        return []
    whole = [child for child in hardware if child.tag.endswith("SettingDefinition")]
    return whole[:1] + hardware.findall(".//LDM_Block_Sequential_List/ATLConfocalSettingDefinition")


def _scope(element: Any) -> Optics:
    if not (settings := _settings(element)):
        return Optics()
    own, metres = settings[0], positive(settings[0].get("Pinhole"))
    return Optics(
        numerical_aperture=positive(own.get("NumericalAperture")),
        immersion_index=positive(own.get("RefractionIndex")) or acquisition.immersion_index(own.get("Immersion")),
        pinhole_airy=positive(own.get("PinholeAiry")),
        pinhole_micrometres=metres and metres * 1e6,
        magnification=positive(own.get("Magnification")),
        modality=acquisition.modality(own.tag),
    )


def _with_pinhole(optics: Optics, element: Any) -> Optics:
    """The pinhole in Airy units of the channel's own emission, which grow with the wavelength."""
    if not (optics.pinhole_airy and optics.emission):
        return optics
    stated_at = positive(_settings(element)[0].get("EmissionWavelengthForPinholeAiryCalculation"))
    return replace(optics, pinhole_airy=optics.pinhole_airy * (stated_at or _PINHOLE_WAVELENGTH) / optics.emission)


def _channels(element: Any, scope: Optics, count: int) -> list[tuple[str, Optics]]:
    """A confocal channel is a detector that is switched on. Its band's middle stands for the emission."""
    settings, found = _settings(element), []
    for scan in settings[1:] or settings:
        bands = {band.get("Channel"): band for band in [*settings[0].iter("MultiBand"), *scan.iter("MultiBand")]}
        lit = [line for line in scan.iter("LaserLineSetting") if positive(line.get("IntensityDev"))]
        lines = [wavelength for line in lit if (wavelength := positive(line.get("LaserLine")))]
        for detector in scan.iterfind("DetectorList/Detector[@IsActive='1']"):
            band = bands.get(detector.get("Channel"))
            low, high = (None if band is None else positive(band.get(end)) for end in ("LeftWorld", "RightWorld"))
            if band is None or not (low and high):
                found.append((detector.get("Name", ""), replace(scope, modality="brightfield")))
                continue
            excitation = max((line for line in lines if line <= low), default=None)
            name = band.get("DyeName", "").removeprefix("Leica/")
            found.append((name, replace(scope, emission=(low + high) / 2, excitation=excitation)))
    if not found and settings:
        for channel in settings[0].iter("WideFieldChannelInfo"):
            name = channel.get("UserDefName") or channel.get("FluoCubeName", "")
            found.append((name, replace(scope, emission=positive(channel.get("EmissionWavelength")))))
    return found if len(found) == count else [("", scope)] * count
