"""The PSF of `widefield:` and `confocal:`, from the numbers that the user gave and those that the file holds."""

import warnings
from collections.abc import Mapping

from fairpd_cli import io
from fairpd_cli._types import Array
from fairpd_cli.config.values import check_optics
from fairpd_cli.errors import FairpdWarning, InputError
from fairpd_cli.io import Image
from fairpd_cli.pipeline.load.layout import Layout
from fairpd_cli.pipeline.load.psf.described import Triple

_NEEDED = {
    "na": "the numerical aperture",
    "wavelength": "of the emission, in nm",
    "immersion": "its refractive index: 1 for air, 1.33 for water, 1.515 for oil",
    "pixel": "its side in the sample, in µm",
    "step": "between slices, in µm",
}
_NANOMETRE = 1e-3
# The middle of a stack is taken to lie no deeper than this, in µm.
_DEEPEST = 500.0


def computed(
    kind: str, given: Mapping[str, float], image: Image, layout: Layout, factor: Triple, name: str
) -> tuple[list[Array], list[str]]:
    """The PSF of each channel on the answer's grid, and for each a line that says what it was computed from."""
    from fairpd_cli.imaging.psf.optics import Microscope, microscope_psf

    shape, (step, height, width) = layout.planes_shape[2:], io.voxel_micrometres(image)
    known = image.optics if len(image.optics) in (1, layout.size("C")) else ()
    psfs, lines = [], []
    for channel, optics in enumerate(known or (io.Optics(),), 1):
        held = {
            "na": optics.numerical_aperture,
            "wavelength": optics.emission,
            "immersion": optics.immersion_index,
            "excitation": optics.excitation,
            "pinhole": optics.pinhole_airy,
            "pixel": width,
            "step": step if shape[0] > 1 else 1.0,
        }
        numbers = {key: value for key, value in held.items() if value} | dict(given)
        where = f"channel {channel} of {name}" if len(known) > 1 else name
        two_photon = kind == "confocal" and numbers.get("photons", 1 + (optics.modality == "multiphoton")) > 1
        if two_photon and "excitation" in numbers:  # The emission then only matters to a pinhole.
            numbers.setdefault("wavelength", numbers["excitation"] / 2)
        _check(numbers, kind, where, two_photon)
        _warn_of_unused(optics, numbers, kind, where, two_photon)
        sides = numbers["step"], given.get("pixel") or height or numbers["pixel"], numbers["pixel"]
        voxel = [side / times for side, times in zip(sides, factor, strict=True)]
        microscope = Microscope(
            aperture=numbers["na"],
            emission=numbers["wavelength"] * _NANOMETRE,
            immersion=numbers["immersion"],
            sample=numbers.get("sample", numbers["immersion"]),
            depth=numbers.get("depth", min(voxel[0] * (shape[0] - 1) / 2, _DEEPEST)),
            excitation=numbers.get("excitation", numbers["wavelength"]) * _NANOMETRE if kind == "confocal" else None,
            pinhole=given.get("pinhole") if two_photon else numbers.get("pinhole", 1.0),
            photons=round(numbers.get("photons", 2)) if two_photon else 1,
        )
        psfs.append(microscope_psf(microscope, voxel, shape))
        said = f"NA {microscope.aperture:g}, {numbers['wavelength']:g} nm, immersion {microscope.immersion:g}"
        if microscope.sample != microscope.immersion:
            said += f", sample {microscope.sample:g} at a depth of {microscope.depth:.3g} µm"
        if microscope.excitation:
            said += f", excitation {microscope.excitation / _NANOMETRE:g} nm"
            said += f" by {microscope.photons} photons" * two_photon
            said += f", pinhole {microscope.pinhole:.3g} AU" if microscope.pinhole else ", no pinhole"
        steps = f" and steps of {voxel[0]:.3g}" * (shape[0] > 1)
        lines.append(f"The {kind} PSF for {where} is that of {said}, with pixels of {voxel[2]:.3g}{steps} µm.")
    return psfs, lines


def _warn_of_unused(optics: io.Optics, numbers: Mapping[str, float], kind: str, where: str, two_photon: bool) -> None:
    """Say what the file states that the PSF does not follow."""
    if kind == "widefield" and optics.modality == "multiphoton":
        text = f"{where} is marked as multiphoton, but gets a wide-field PSF. --psf confocal gives its own."
    elif kind == "confocal" and optics.pinhole_micrometres and "pinhole" not in numbers and not two_photon:
        # Each maker puts a further magnification between the objective and the pinhole, and no format holds it.
        text = (
            f"The pinhole of {where} is {optics.pinhole_micrometres:.4g} µm wide, but the magnification up to it is "
            "not stated, so it is taken as 1 Airy unit. Give the microscope's own figure as confocal:pinhole=…."
        )
    else:
        return
    warnings.warn(text, FairpdWarning, 2)


def _check(numbers: Mapping[str, float], kind: str, where: str, two_photon: bool) -> None:
    if two_photon and "excitation" not in numbers:
        raise InputError(
            f"A multiphoton PSF needs the laser's wavelength in nm, which {where} does not state. "
            "Add confocal:excitation=…."
        )
    if numbers.get("photons", 1) % 1:
        raise InputError("In a confocal PSF, photons must be 1, 2 or 3.")
    if missing := [key for key in _NEEDED if key not in numbers]:
        asked = ", ".join(f"{key} ({_NEEDED[key]})" for key in missing)
        form = ",".join(f"{key}=…" for key in missing)
        raise InputError(f"The {kind} PSF needs {asked}, which {where} does not state. Add {kind}:{form}.")
    if numbers["na"] > numbers["immersion"]:
        raise InputError(
            f"The {kind} PSF for {where} has na={numbers['na']:g}, above the immersion's index of "
            f"{numbers['immersion']:g}, which no objective can. Correct one of the two."
        )
    try:
        check_optics(numbers)
    except ValueError as error:
        raise InputError(f"The optics that {where} states are not usable: {error}. Add it to {kind}:….") from error
