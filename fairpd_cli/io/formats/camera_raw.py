"""DNG and the cameras' own RAW files through LibRaw, read only.

The image is LibRaw's development of the frame: upright, in 16-bit sRGB, with the camera's white balance and no change
of exposure. The sensor's own samples come with it as its `mosaic`, so that they can be restored instead.
"""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import PIL.Image
import rawpy
import tifffile

from fairpd_cli._types import Array
from fairpd_cli.errors import InputError
from fairpd_cli.imaging.gamma import encoded
from fairpd_cli.io import limits
from fairpd_cli.io.acquisition import Mosaic
from fairpd_cli.io.formats import exif, orientation, xmp
from fairpd_cli.io.image import Header, Image

_ORIENTATIONS = (1, 2, 4, 3, 5, 8, 6, 7)
"""EXIF's number for each of LibRaw's flips."""
_XMP_TAG = 700
_CORRECTIONS = (51008, 51009, 51022)
"""DNG's opcode lists, which LibRaw does not apply."""
_EXIF_BOXES = {b"CMT1": 0, b"CMT2": exif.DETAILS, b"CMT4": exif.GPS}
_BOXES_WITHIN = 1 << 20
_OF_THE_SENSOR = (37500, 40965, 41730)
"""The maker's note, the pointer to the interoperability directory, and the filters' pattern."""
_XYZ_OF_SRGB = np.array(
    [[0.412453, 0.357580, 0.180423], [0.212671, 0.715160, 0.072169], [0.019334, 0.119193, 0.950227]]
)


def probe(path: Path) -> Header:
    with _opened(path) as raw:
        sizes = raw.sizes
        header = Header((sizes.height, sizes.width, 3), np.dtype(np.uint16), "YXS")
        return orientation.upright_header(header, _ORIENTATIONS[sizes.flip & 7])


def read(path: Path) -> Image:
    with _opened(path) as raw:
        raw.unpack()
        turn = _ORIENTATIONS[raw.sizes.flip & 7]
        mosaic, (meta, holds) = _mosaic(raw, turn), _metadata(path, raw)
        linear = raw.postprocess(
            demosaic_algorithm=rawpy.DemosaicAlgorithm.LINEAR if mosaic and _is_below_a_tile(mosaic, raw) else None,
            use_camera_wb=mosaic is None,
            user_wb=None if mosaic is None else _gains(raw),
            no_auto_bright=True,
            adjust_maximum_thr=0,
            gamma=(1, 1),
            output_bps=16,
        )
    data = np.broadcast_to(_srgb_table()[linear], (*linear.shape[:2], 3))
    is_plain = mosaic is not None and mosaic.samples is not None and mosaic.samples.shape == data.shape[:2]
    return Image(np.ascontiguousarray(data), "YXS", meta=meta, holds=holds, mosaic=mosaic if is_plain else None)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """The file with its header read. LibRaw is given bytes, since it cannot open every name on every system."""
    with rawpy.RawPy() as raw, path.open("rb") as file:
        try:
            raw.open_buffer(file)
        except rawpy.LibRawFileUnsupportedError as error:
            version = ".".join(map(str, rawpy.libraw_version))
            raise InputError(
                f"{path} is cut short, or is not a RAW file that LibRaw {version} knows. "
                "Upgrade rawpy, or convert it to DNG."
            ) from error
        limits.check_size(path, (raw.sizes.height, raw.sizes.width), limits.MAX_PICTURE_PIXELS, "pixels")
        yield raw


def _is_below_a_tile(mosaic: Mosaic, raw: Any) -> bool:
    """LibRaw's usual method for X-Trans refuses a frame that is smaller than its tiles."""
    return len(mosaic.pattern) == 6 and min(raw.sizes.height, raw.sizes.width) < 512


def _srgb_table() -> Array:
    """The sRGB curve for each 16-bit level. LibRaw's own only comes near it."""
    light = np.arange(65536) / 65535
    return np.rint(65535 * encoded(light, "srgb")).astype("u2")


def _gains(raw: Any) -> list[float]:
    """The white balance as shot, or else that of daylight, for red, green, blue and the second green."""
    gains = next(
        (gains for gains in (raw.camera_whitebalance, raw.daylight_whitebalance) if min(gains[:3]) > 0), [1] * 3
    )
    return [gain / min(gains[:3]) for gain in (*gains[:3], gains[1])]


def _matrix(raw: Any) -> Array:
    """From balanced colours to linear sRGB: the file's own, or else from LibRaw's table of cameras."""
    own, from_xyz = raw.color_matrix[:, :3], raw.rgb_xyz_matrix[:3]
    if own.any() and (not from_xyz.any() or np.allclose(own.sum(axis=1), 1, atol=0.01)):
        return np.asarray(own, float)
    if not from_xyz.any():
        return np.eye(3)
    from_srgb = from_xyz @ _XYZ_OF_SRGB
    return np.linalg.inv(from_srgb / from_srgb.sum(axis=1, keepdims=True))


def _mosaic(raw: Any, turn: int) -> Mosaic | None:
    """`None` where each pixel has all colours or none, or the filters are not red, green and blue."""
    if raw.raw_type != rawpy.RawType.Flat or raw.num_colors != 3 or raw.color_desc != b"RGBG":
        return None

    def upright(array: Array) -> Array:
        return orientation.upright(Image(array, "YX"), turn).data

    side = len(raw.raw_pattern)
    channels = upright(raw.raw_colors_visible)[:side, :side].astype(np.intp)
    if side < 2 or channels.max() > 3:
        return None
    return Mosaic(
        pattern=np.where(channels == 3, 1, channels),
        samples=upright(raw.raw_image_visible).copy(order="C"),
        black=np.array(raw.black_level_per_channel, float)[channels],
        white=float(raw.white_level),
        balance=np.array(_gains(raw)[:3]),
        matrix=_matrix(raw),
    )


def _metadata(path: Path, raw: Any) -> tuple[dict[str, Any], dict[str, str]]:
    """EXIF and XMP, and what is left behind. Makers keep EXIF as a TIFF does, in boxes, or in the preview."""
    with path.open("rb") as file:
        start = file.read(_BOXES_WITHIN)
    meta: dict[str, Any] = {}
    holds: dict[str, str] = {}
    if re.match(rb"II[*UR]|MM[\0O]", start):
        try:
            with tifffile.TiffFile(path) as tiff:
                page = tiff.pages.first
                meta["exif"], holds = exif.from_tiff(path, page)
                packet = page.tags.valueof(_XMP_TAG)
                meta["xmp"] = packet and _without_edits(packet.encode() if isinstance(packet, str) else packet)
                if any(code in one.tags for one in (page, *(page.pages or ())) for code in _CORRECTIONS):
                    holds["corrections"] = "lens and shading corrections, which were not applied"
        except tifffile.TiffFileError:
            pass
    if not meta.get("exif"):
        meta["exif"], holds = _from_boxes(start) or _from_preview(raw), {}
    return {key: value for key, value in meta.items() if value}, holds


def _without_edits(packet: bytes) -> bytes:
    """A RAW converter's settings would be applied again to the developed picture."""
    packet = re.sub(rb"<(crs:\w+)\b(?:[^>]*/>|.*?</\1>)", b"", xmp.turned(packet, 1), flags=re.DOTALL)
    return re.sub(rb"""\scrs:\w+\s*=\s*(?:"[^"]*"|'[^']*')""", b"", packet)


def _from_boxes(start: bytes) -> bytes | None:
    """Canon's CR3 has each EXIF directory as a small TIFF in a box of its own."""
    block = PIL.Image.Exif()
    for name, pointer in _EXIF_BOXES.items():
        if (at := start.find(name)) >= 4:
            tags = exif.directories(start[at + 4 : at - 4 + int.from_bytes(start[at - 4 : at])]).get(0, {})
            if pointer:
                block[pointer] = {tag: value for tag, value in tags.items() if tag not in _OF_THE_SENSOR}
            else:
                block.update({tag: tags[tag] for tag in exif.TEXT_TAGS if tag in tags})
    return block.tobytes() if len(block) else None


def _from_preview(raw: Any) -> bytes | None:
    try:
        preview = raw.extract_thumb()
        with PIL.Image.open(io.BytesIO(preview.data)) as picture:
            return exif.upright(picture.info.get("exif"))[1]
    except (rawpy.LibRawError, OSError, TypeError):
        return None
