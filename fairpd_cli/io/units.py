"""Units of length and time, as the formats spell them."""

from fairpd_cli.io.image import Image

MILLIMETRES = {
    "km": 1e6,
    "m": 1e3,
    "inch": 25.4,
    "cm": 10.0,
    "mm": 1.0,
    "um": 1e-3,
    "nm": 1e-6,
    "angstrom": 1e-7,
    "pm": 1e-9,
    "fm": 1e-12,
    "thou": 0.0254,
    "dm": 100.0,
    "foot": 304.8,
    "yard": 914.4,
    "mile": 1609344.0,
}
SECONDS = {"d": 86400.0, "h": 3600.0, "min": 60.0, "s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
SECONDS |= {"ks": 1e3, "ds": 0.1, "cs": 0.01, "fs": 1e-15}
NAMES = {
    "km": "kilometer",
    "m": "meter",
    "dm": "decimeter",
    "cm": "centimeter",
    "mm": "millimeter",
    "um": "micrometer",
    "nm": "nanometer",
    "pm": "picometer",
    "fm": "femtometer",
    "ks": "kilosecond",
    "ds": "decisecond",
    "cs": "centisecond",
    "fs": "femtosecond",
    "d": "day",
    "h": "hour",
    "min": "minute",
    "s": "second",
    "ms": "millisecond",
    "us": "microsecond",
    "ns": "nanosecond",
    "ps": "picosecond",
}
"""As OME-Zarr writes them. The other units are their own names."""
_SPELLINGS = {
    "inch": ("in", "inches"),
    "foot": ("ft", "feet"),
    "yard": ("yd",),
    "mile": ("mi",),
    "um": ("micron", "microns"),
    "angstrom": ("å", "a", "ångström", "ångstrom", "angstroem", "ang"),
    "h": ("hr", "hrs"),
    "min": ("mins",),
    "s": ("sec", "secs"),
    "ms": ("msec",),
    "us": ("usec",),
    "ns": ("nsec",),
}
_MICRO = ("\\u00b5", "\\u03bc", "\\xb5", "âµ", "µ", "μ")
_PRINT_DPI = (72, 75, 96, 100, 120, 144, 150, 180, 200, 240, 300, 350, 360, 400, 600, 1200)
"""What cameras, editors and scanners write when nobody has measured anything."""
_FINEST_SCAN = 10_000
"""Dots per inch. No scanner goes beyond it, so a finer resolution comes from a microscope."""


def canonical(unit: object) -> str | None:
    """A key of `MILLIMETRES` or `SECONDS` if the unit is one, `None` for pixels or nothing, or else the unit itself."""
    name = str(unit or "").strip()
    word = name.lower().replace("metre", "meter").replace("\\u00c5", "å").replace("\\u212b", "å")
    for micro in _MICRO:
        word = word.replace(micro, "u")
    if word in ("", "pixel", "pixels", "px", "unknown", "reference frame", "<undefined>"):
        return None
    if name in ("Mm", "Pm", "Ms", "Ps"):  # Mega and peta, which only their case tells from milli and pico.
        return name
    for key in (*MILLIMETRES, *SECONDS):
        if word in (key, long := NAMES.get(key, key), long + "s", *_SPELLINGS.get(key, ())):
            return key
    return name


def converted(value: float | None, old: str | None, new: str | None) -> float | None:
    """A length or a time in another unit. It stays as it is unless both units are known."""
    for table in (MILLIMETRES, SECONDS):
        if value and old in table and new in table and old != new:
            return value * table[old] / table[new]
    return value


def dots_per_inch(image: Image) -> tuple[float, float] | None:
    """The resolution along X and Y, if it is known."""
    x, y, scale = image.step("X"), image.step("Y"), MILLIMETRES.get(image.unit or "")
    return (MILLIMETRES["inch"] / (x * scale), MILLIMETRES["inch"] / (y * scale)) if x and y and scale else None


def is_for_print(image: Image) -> bool:
    """Whether the pixel size is only a resolution for printing, which says nothing of the subject."""
    if image.unit not in ("inch", "cm") or (dpi := dots_per_inch(image)) is None:
        return False
    return dpi[0] < _FINEST_SCAN if image.unit == "inch" else round(dpi[0]) in _PRINT_DPI and not image.step("Z")


def voxel_micrometres(image: Image) -> tuple[float | None, float | None, float | None]:
    """The voxel's depth, height and width in micrometres; `None` for each that the file does not state."""
    if image.unit not in MILLIMETRES or is_for_print(image):
        return None, None, None
    z, y, x = (converted(image.step(axis), image.unit, "um") for axis in "ZYX")
    return z, y, x
