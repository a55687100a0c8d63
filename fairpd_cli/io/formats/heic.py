"""HEIC through pillow-heif, in 8, 10 or 12 bits. libheif turns and crops the picture as the file asks."""

import io
from pathlib import Path
from typing import Any

import numpy as np
import pillow_heif

from fairpd_cli.io import atomic, limits
from fairpd_cli.io.formats import boxes, display, exif, pillow, xmp
from fairpd_cli.io.image import Header, Image, quantise, with_alpha

_QUALITY, _PRESET = 65, "ultrafast"
"""41.9 dB on scikit-image's astronaut, where JPEG at 95 has 41.2. The next preset takes three times as long."""
_LONGEST_SIDE = 16384
_DISPLAY = {
    "content_light_level": "content light level",
    "mastering_display_colour_volume": "mastering display",
    "ambient_viewing_environment": "viewing environment",
    "pixel_aspect_ratio": "pixels' aspect ratio",
}
_MODES = {1: "L", 2: "LA", 3: "RGB", 4: "RGBA"}
_BT601 = 6


def probe(path: Path) -> Header:
    return _header(path, _opened(path))


def read(path: Path) -> Image:
    file = _opened(path)
    header, info, pixels = _header(path, file), dict(file.info), np.array(file)
    if header.dtype == np.uint16:
        pixels = quantise(pixels, np.uint16, 65535 / (2 ** info["bit_depth"] - 1))
    info["exif"] = exif.upright(info.get("exif"))[1]  # Its orientation only repeats the file's own.
    if info.get("xmp"):
        info["xmp"] = xmp.turned(info["xmp"], 1)
    codes, blocks = info.get("nclx_profile"), info.get("metadata", [])
    image = pillow.assemble(
        pixels,
        header,
        info,
        iptc=next((block["data"] for block in blocks if block["type"] == "iptc"), None),
        cicp=codes and pillow.cicp(codes["color_primaries"], codes["transfer_characteristics"]),
        lossy=True,
        premultiplied=file.premultiplied_alpha,
        _depth=info["bit_depth"],
        _heic={key: info[key] for key in (*_DISPLAY, "chroma") if info.get(key)},
    )
    auxiliary, described = " ".join(info.get("aux", ())).lower(), boxes.describing(path.read_bytes())
    present = {
        f"{len(file) - 1} further pictures": len(file) > 1,
        "depth map": info.get("depth_images"),
        "HDR gain map": "gainmap" in auxiliary or b"tmap" in described,
        "mattes or other auxiliary pictures": any("gainmap" not in name.lower() for name in info.get("aux", ())),
        "maker's own data": any(block["type"] != "iptc" for block in blocks),
        "motion video": b"MotionPhoto" in (info.get("xmp") or b""),
    }
    holds = {words: words for words, there in (present | boxes.unread_properties(described)).items() if there}
    kept = {words for key, words in _DISPLAY.items() if info.get(key)}
    holds = {key: words for key, words in holds.items() if words not in kept}
    return pillow.holding(image, holds | ({"_heic": ", ".join(sorted(kept))} if kept else {}))


def _opened(path: Path) -> Any:
    return pillow_heif.open_heif(path, convert_hdr_to_8bit=False, hdr_to_16bit=False)


def _header(path: Path, file: Any) -> Header:
    shape = tuple(file.size[::-1])
    limits.check_size(path, shape, limits.MAX_PICTURE_PIXELS, "pixels")
    dtype = np.dtype(np.uint16 if file.info["bit_depth"] > 8 else np.uint8)
    return Header((*shape, 3), dtype, "YXS") if file.mode.startswith("RGB") else Header(shape, dtype, "YX")


def check(path: Path, image: Image) -> None:
    display.check(path, image, longest=_LONGEST_SIDE)


def write(path: Path, image: Image) -> set[str]:
    image = display.fit(path, image, deep=True)
    pixels, options = with_alpha(image)[0], pillow.options(image)
    mode, written = _MODES[pixels.shape[-1]], pillow.kept(image, options) | {"iptc", "cicp", "_heic"}
    options = {"chroma": 444} | options | image.meta.get("_heic", {})
    if pixels.dtype == np.uint16:
        pixels, options["bit_depth"] = display.narrowed(path, image, pixels)
        pixels, mode = pixels << 16 - options["bit_depth"], mode + ";16"
    if "iptc" in image.meta:
        options["metadata"] = [{"type": "iptc", "content_type": "", "data": image.meta["iptc"]}]
    if "cicp" in image.meta:
        options["color_primaries"], options["transfer_characteristics"] = image.meta["cicp"]
        options |= {"matrix_coefficients": _BT601, "full_range_flag": 1}
    options |= {"quality": _QUALITY, "enc_params": {"preset": _PRESET}}
    pillow_heif.encode(mode, pixels.shape[1::-1], pixels.tobytes(), buffer := io.BytesIO(), **options)
    atomic.write_bytes(path, buffer.getbuffer())
    return written
