"""Nikon ND2 through nd2, read only."""

from pathlib import Path
from typing import Any

import nd2

from fairpd_cli.io import acquisition
from fairpd_cli.io.acquisition import Optics
from fairpd_cli.io.formats import microscopes
from fairpd_cli.io.image import Header, Image, positive


def probe(path: Path, name: str | None) -> Header:
    with nd2.ND2File(path) as file:
        _position(path, file, name)
        return microscopes.header(path, _sizes(file), file.dtype)


def read(path: Path, name: str | None) -> Image:
    with nd2.ND2File(path) as file:
        position = _position(path, file, name)
        data = file.asarray(position) if "P" in file.sizes else file.asarray()
        data = data[..., ::-1] if file.is_rgb and not file.is_legacy else data  # Colour is stored as BGR.
        microscopes.tell_of_others(path, file.sizes.get("P", 1), name, "stage positions")
        channels = [] if file.is_legacy else file.metadata.channels or []
        calibrated = channels[0].volume.axesCalibrated if channels else (file.voxel_size().x != 1,) * 3
        steps = {axis: step for axis, step, known in zip("XYZ", file.voxel_size(), calibrated, strict=True) if known}
        present = {} if file.is_legacy else {"ROIs": file.rois, "binary layers": file.binary_data}
        holds = [words for words, there in present.items() if there]
        described = list(map(_channel, channels))
        return microscopes.assemble(path, data.copy(), _sizes(file), steps | {"T": _interval(file)}, described, holds)


def _sizes(file: Any) -> dict[str, int]:
    return {axis: size for axis, size in file.sizes.items() if axis != "P"}


def _position(path: Path, file: Any, name: str | None) -> int:
    points = [point for loop in file.experiment if loop.type == "XYPosLoop" for point in loop.parameters.points]
    names = [point.name or str(at) for at, point in enumerate(points)][: file.sizes.get("P", 1)]
    return microscopes.choose(path, names or [str(at) for at in range(file.sizes.get("P", 1))], name)


def _interval(file: Any) -> float | None:
    """The seconds between time points, by the frames' own clock."""
    if file.sizes.get("T", 1) < 2 or file.is_legacy:
        return None
    loops = enumerate(file.loop_indices)
    firsts = [frame for frame, place in loops if not any(at for axis, at in place.items() if axis != "T")]
    start, end = (file.frame_metadata(frame).channels[0].time.relativeTimeMs for frame in (firsts[0], firsts[-1]))
    return positive((end - start) / 1000 / max(len(firsts) - 1, 1))


def _channel(channel: Any) -> tuple[str, Optics]:
    scope = channel.microscope
    return channel.channel.name or "", Optics(
        numerical_aperture=positive(scope.objectiveNumericalAperture),
        emission=positive(channel.channel.emissionLambdaNm),
        excitation=positive(channel.channel.excitationLambdaNm),
        immersion_index=positive(scope.immersionRefractiveIndex),
        pinhole_micrometres=positive(scope.pinholeDiameterUm),
        magnification=positive(scope.objectiveMagnification),
        modality=acquisition.modality(" ".join(scope.modalityFlags)),
    )
