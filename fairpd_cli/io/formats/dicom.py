"""DICOM files and series through pydicom, read only. Nothing about the patient is passed on."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom import pixels, uid

from fairpd_cli._types import Array
from fairpd_cli.errors import InputError
from fairpd_cli.io import guard, limits
from fairpd_cli.io.formats.dicom_geometry import Frame, Layout, lay_out
from fairpd_cli.io.image import Header, Image, native, rescaled

_PIXEL_KEYWORDS = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
_DEFERRED_BYTES = 4096
_UNDEFINED_LENGTH = 0xFFFFFFFF
_NOT_MAGNITUDE = {"P", "R", "I", "PHASE", "REAL", "IMAGI", "IMAGINARY", "MIXED", "ADC", "FA"}
_TOMOGRAPHIC = ("CT", "MR", "PT")


def group(files: list[Path]) -> list[list[Path]]:
    """The files, as one list per volume. Reports and other objects without pixels are left out."""
    groups: dict[Any, list[Path]] = {}
    for file in files:
        key: Any = file
        try:
            with guard.reading(file, "DICOM"):
                dataset = _dataset(file)
                kind = dataset.get("SOPClassUID")
                if "Rows" not in dataset and kind and "Image" not in kind.name:
                    continue
                key = _series_key(dataset) or file
        except InputError:
            pass  # It stands alone, and reading it gives the message.
        groups.setdefault(key, []).append(file)
    return list(groups.values())


def probe(files: list[Path]) -> Header:
    return _survey(files)[0]


def read(files: list[Path]) -> Image:
    header, layout = _survey(files)
    first, slots = layout.frames[0], {(frame.file, frame.index): at for at, frame in enumerate(layout.frames)}
    data = np.empty((len(slots), *header.shape[len(layout.sizes) :]), header.dtype)
    marker = None
    for number, file in enumerate(files):
        with guard.reading(file, "DICOM"):
            dataset = _dataset(file)
            padding = _padding(dataset) if "S" not in header.axes else None
            for index, plane in zip(range(_frame_count(dataset)), _planes(file, dataset), strict=False):
                at = slots.pop((number, index))
                data[at] = _physical(native(plane, file), layout.frames[at])
                if padding and (outside := (plane >= min(padding)) & (plane <= max(padding))).any():
                    if marker is None:  # One value stands for all, though each slice may have a slope of its own.
                        marker = data.dtype.type(_physical(np.array([padding[0]], plane.dtype), layout.frames[at])[0])
                    data[at][outside] = marker
    if slots:
        raise ValueError(f"{len(slots)} frames are missing")
    meta: dict[str, Any] = {"icc": first.get("ICCProfile")} if first.get("ICCProfile") else {}
    if first.get("PhotometricInterpretation") == "MONOCHROME1":
        levels = 2 ** int(first.get("BitsStored", 8 * data.itemsize))
        meta |= {"min_is_white": True} | ({"_white": levels - 1} if data.dtype.kind == "u" else {})
    scalings = {_scaling(frame) for frame in layout.frames}
    if len(scalings) == 1 and scalings != {(1, 0)} and "ModalityLUTSequence" not in first.dataset:
        meta["scaling"] = (_stored_type(first.dataset), *scalings.pop())
    parts = {str(word)[:5] for word in np.ravel(first.get("ImageType", ()))} | {first.get("ComplexImageComponent")}
    if first.get("Modality") == "MR" and not parts & _NOT_MAGNITUDE:
        meta["magnitude_mri"] = True
    if layout.note:
        guard.warn(f"{_name(files)} {layout.note}.")
    return Image(
        data.reshape(header.shape),
        header.axes,
        spacing=tuple(layout.steps.get(axis) for axis in header.axes),
        unit="mm" if layout.steps.get("X") else None,
        affine=layout.affine,
        nodata=None if marker is None else float(marker),
        meta=meta,
        holds=layout.holds | _holds(first.dataset),
    )


def _padding(dataset: Any) -> tuple[int, int] | None:
    """The stored value that fills the corners around a round field, and the other end of its range."""
    if dataset.get("PixelPaddingValue") is None or "PixelData" not in dataset:
        return None
    ends = [dataset.PixelPaddingValue, dataset.get("PixelPaddingRangeLimit")]
    # Writers mix up the signed and unsigned forms, so the bits are read in the pixels' own type.
    numbers = [int.from_bytes(end, "little") if isinstance(end, bytes) else end for end in ends if end is not None]
    stored = np.array(numbers).astype(np.int16 if dataset.get("PixelRepresentation") else np.uint16)
    return int(stored[0]), int(stored[-1])


def _holds(dataset: Any) -> dict[str, str]:
    """What bears on the pixels and is not read. The patient's and the study's attributes are left out on purpose."""
    groups = [dataset, *(dataset.get("SharedFunctionalGroupsSequence") or [])]
    present = {
        "overlay planes": any((group, 0x3000) in dataset for group in range(0x6000, 0x6020, 2)),
        "mapping to real-world values": any("RealWorldValueMappingSequence" in group for group in groups),
        "ultrasound calibration": "SequenceOfUltrasoundRegions" in dataset and "PixelSpacing" not in dataset,
    }
    return {words: words for words, there in present.items() if there}


def _name(files: list[Path]) -> Path:
    return files[0] if len(files) == 1 else files[0].parent


def _dataset(file: Path) -> Any:
    """The attributes; the pixels stay on the disk until they are asked for."""
    dataset = pydicom.dcmread(file, defer_size=_DEFERRED_BYTES, force=True)
    if "TransferSyntaxUID" not in dataset.file_meta:
        implicit, little = dataset.original_encoding
        explicit = uid.ExplicitVRLittleEndian if little else uid.ExplicitVRBigEndian
        dataset.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian if implicit else explicit
    return dataset


def _frame_count(dataset: Any) -> int:
    return int(dataset.get("NumberOfFrames") or 1)


def _series_key(dataset: Any) -> tuple[Any, ...] | None:
    """What the slices of one volume share. Radiographs, clips and whole volumes in a series each stand alone."""
    frame = Frame(dataset, 0, 0)
    cosines = frame.vector("ImageOrientationPatient", 6)
    if _frame_count(dataset) > 1 or (cosines is None and dataset.get("Modality") not in _TOMOGRAPHIC):
        return None
    direction = None if cosines is None else tuple(cosines.round(2))
    return (dataset.get("SeriesInstanceUID"), dataset.Rows, dataset.Columns, direction)


def _survey(files: list[Path]) -> tuple[Header, Layout]:
    frames = []
    for number, file in enumerate(files):
        with guard.reading(file, "DICOM"):
            dataset = _dataset(file)
            _check_pixels(file, dataset)
            frames += [Frame(dataset, number, index) for index in range(_frame_count(dataset))]
    layout = lay_out(_name(files), frames)
    if len(sizes := {(frame.get("Rows"), frame.get("Columns")) for frame in frames}) > 1:
        raise InputError(f"{_name(files)} has slices of {len(sizes)} different sizes, which make no single volume.")
    first = frames[0].dataset
    dtype = np.result_type(*{_stored_type(frame.dataset) for frame in frames})
    colour = first.get("SamplesPerPixel", 1) == 3
    if first.get("PhotometricInterpretation") == "PALETTE COLOR":
        colour, dtype = True, pixels.apply_color_lut(np.zeros((1, 1), dtype), first).dtype
    elif "ModalityLUTSequence" in first or any(_scaling(frame) != (1, 0) for frame in frames):
        dtype = np.result_type(dtype, np.float32)
    shape = (*layout.sizes.values(), int(first.Rows), int(first.Columns), *[3] * colour)
    return Header(shape, dtype, "".join(layout.sizes) + "YX" + "S" * colour), layout


def _check_pixels(file: Path, dataset: Any) -> None:
    keyword = next((keyword for keyword in _PIXEL_KEYWORDS if keyword in dataset), None)
    if keyword is None or "Rows" not in dataset:
        raise InputError(f"{file} has no DICOM pixel data: it is cut short, or is not an image.")
    shape = (_frame_count(dataset), dataset.Rows, dataset.Columns)
    limits.check_size(file, shape, limits.MAX_LOADED_VALUES)
    element = dataset.get_item(keyword, keep_deferred=True)
    if getattr(element, "length", _UNDEFINED_LENGTH) == _UNDEFINED_LENGTH:
        limits.check_length(file, shape[0])
    elif not dataset.file_meta.TransferSyntaxUID.is_deflated:
        length = max(element.length, shape[0] * shape[1] * shape[2] * dataset.BitsAllocated // 8)
        limits.check_length(file, element.value_tell + length)


def _stored_type(dataset: Any) -> np.dtype[Any]:
    kind = "f" if "PixelData" not in dataset else "i" if dataset.get("PixelRepresentation") else "u"
    return np.dtype(f"{kind}{max(dataset.BitsAllocated // 8, 1)}")


def _scaling(frame: Frame) -> tuple[float, float]:
    slope = frame.get("DoseGridScaling") or frame.get("RescaleSlope", 1)
    return (float(slope) or 1.0, float(frame.get("RescaleIntercept", 0)))


def _physical(plane: Array, frame: Frame) -> Array:
    if frame.get("PhotometricInterpretation") == "PALETTE COLOR":
        return pixels.apply_color_lut(plane, frame.dataset)[..., :3]
    if "ModalityLUTSequence" in frame.dataset:
        return pixels.apply_modality_lut(plane, frame.dataset)
    return plane if _scaling(frame) == (1, 0) else rescaled(plane, *_scaling(frame))


def _planes(file: Path, dataset: Any) -> Iterator[Array]:
    """The stored frames, with colour as RGB. pydicom has no decoder of its own for the JPEG kinds of hospitals."""
    syntax = dataset.file_meta.TransferSyntaxUID
    twelve_bits = syntax == uid.JPEGExtended12Bit and dataset.BitsStored > 8
    if syntax in uid.MPEGTransferSyntaxes:
        raise InputError(f"{file} holds a video ({syntax.name}), which is not read. Export its frames.")
    if not (twelve_bits or syntax in (uid.JPEGLossless, uid.JPEGLosslessSV1, *uid.JPEGLSTransferSyntaxes)):
        stored = pixels.pixel_array(dataset)
        yield from stored if _frame_count(dataset) > 1 else [stored]
        return
    import imagecodecs

    decode = imagecodecs.jpegls_decode if syntax in uid.JPEGLSTransferSyntaxes else imagecodecs.jpeg_decode
    unused = dataset.BitsAllocated - dataset.BitsStored
    for encoded in pydicom.encaps.generate_frames(dataset.PixelData, number_of_frames=_frame_count(dataset)):
        plane = decode(encoded).astype(_stored_type(dataset))
        if syntax in uid.JPEGLSTransferSyntaxes and dataset.PhotometricInterpretation == "YBR_FULL":
            plane = pixels.convert_color_space(plane, "YBR_FULL", "RGB")
        yield plane << unused >> unused  # The codecs know no sign; this extends it.
