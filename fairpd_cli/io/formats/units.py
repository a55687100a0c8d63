"""Units of length, as the formats spell them."""

from fairpd_cli.io.image import Image

MILLIMETRES = {"m": 1e3, "inch": 25.4, "cm": 10.0, "mm": 1.0, "um": 1e-3, "nm": 1e-6}
_SPELLINGS = {
    "m": ("meter", "metre"),
    "inch": ("in", "inches"),
    "cm": ("centimeter", "centimetre"),
    "mm": ("millimeter", "millimetre"),
    "um": ("µm", "μm", "\\u00b5m", "micron", "microns", "micrometer", "micrometre"),
    "nm": ("nanometer", "nanometre"),
}


def canonical(unit: object) -> str | None:
    """A key of `MILLIMETRES` if the unit is one of them, `None` for pixels or nothing, and else the unit as it is."""
    name = str(unit or "").strip()
    if name.lower() in ("", "pixel", "pixels", "unknown"):
        return None
    return next((key for key, others in _SPELLINGS.items() if name.lower() in (key, *others)), name)


def converted(length: float | None, old: str | None, new: str | None) -> float | None:
    """A length in another unit. It stays as it is unless both units are known."""
    if length and old in MILLIMETRES and new in MILLIMETRES and old != new:
        return length * MILLIMETRES[old] / MILLIMETRES[new]
    return length


def dots_per_inch(image: Image) -> tuple[float, float] | None:
    """The resolution along X and Y, if it is known."""
    x, y, scale = image.step("X"), image.step("Y"), MILLIMETRES.get(image.unit or "")
    return (MILLIMETRES["inch"] / (x * scale), MILLIMETRES["inch"] / (y * scale)) if x and y and scale else None
