"""What a FITS header says that each axis is, and its step."""

import re
from typing import Any

from fairpd_cli.io import units
from fairpd_cli.io.image import Image, positive

_TYPES = {
    "B": r"(BAND|FREQ|WAVE|AWAV|VRAD|VOPT|VELO|FELO|ZOPT|ENER|WAVN|BETA|LAMB).*",
    # Time goes by the name of any of its scales, with a realisation in brackets or an algorithm after hyphens.
    "T": r"(TIME|MJD|UTC|TAI).*|(TT|TDT|ET|IAT|UT1?|GMT|GPS|TCG|TCB|TDB|LOCAL|JD|[JB]EPOCH|PHASE)([-(].*)?",
    "C": r"(CHANNEL|STOKES).*",
    "S": r"RGB.*",
    "Z": r"Z.*",
}
_WRITTEN = {"B": "BAND", "T": "TIME", "C": "CHANNEL", "S": "RGB", "Z": "Z", "Y": "Y", "X": "X"}
_LENGTHS = {"m": "m", "km": "km", "cm": "cm", "mm": "mm", "um": "um", "nm": "nm", "pm": "pm", "angstrom": "Angstrom"}


def letter(cards: Any, number: int) -> str:
    """The axis with this number from 1, by its type or else by a unit of time. Empty if it is not known."""
    kind = str(cards.get(f"CTYPE{number}", "")).strip().upper()
    timed = units.canonical(cards.get(f"CUNIT{number}")) in units.SECONDS
    return next((axis for axis, names in _TYPES.items() if re.fullmatch(names, kind)), "T" * timed)


def steps(cards: Any, axes: str) -> tuple[tuple[float | None, ...], str | None, str | None]:
    """The step along each axis that is a length or a time, the unit of the lengths, and that of time."""
    numbers = {axis: len(axes) - index for index, axis in enumerate(axes)}
    own = {axis: units.canonical(cards.get(f"CUNIT{number}")) for axis, number in numbers.items()}
    if "T" in own:
        own["T"] = own["T"] or units.canonical(cards.get("TIMEUNIT")) or "s"
    is_picture = all(own[axis] in units.MILLIMETRES and letter(cards, numbers[axis]) != "B" for axis in "YX")
    unit = own["X"] if is_picture else None

    def step(axis: str) -> float | None:
        number = numbers[axis]
        size = cards.get(f"CD{number}_{number}", cards.get(f"CDELT{number}"))
        known = own[axis] in units.SECONDS if axis == "T" else unit and axis in "ZYX" and own[axis] in units.MILLIMETRES
        size = (
            positive(abs(size * cards.get(f"PC{number}_{number}", 1)))
            if known and isinstance(size, int | float)
            else None
        )
        return units.converted(size, own[axis], unit)

    return tuple(map(step, axes)), unit, own.get("T")


def cards_of(image: Image) -> list[tuple[str, Any]]:
    """The cards for the axes of an image from another format."""
    cards: list[tuple[str, Any]] = []
    measured = image.unit in units.MILLIMETRES and not units.is_for_print(image)
    length, time = image.unit if image.unit in _LENGTHS else "mm", image.meta.get("time_unit", "s")
    for number, axis in enumerate(image.axes[::-1] if image.axes_stated else "", 1):
        if number > 2:
            cards.append((f"CTYPE{number}", _WRITTEN[axis]))
        if (step := image.step(axis)) and axis in "ZYX" and measured:
            cards += [
                (f"CDELT{number}", units.converted(step, image.unit, length)),
                (f"CUNIT{number}", _LENGTHS[str(length)]),
            ]
        elif step and axis == "T" and time in units.SECONDS:
            cards += [(f"CDELT{number}", units.converted(step, time, "s")), (f"CUNIT{number}", "s")]
    return cards


def relabel(cards: Any, image: Image) -> None:
    """Give the axes beyond the second the types that the user stated. A calibrated spectrum keeps its coordinates."""
    for number, (old, new) in enumerate(zip(image.meta["_read_axes"][::-1], image.axes[::-1], strict=True), 1):
        if number > 2 and old != new and not (old == "B" and f"CRVAL{number}" in cards):
            cards[f"CTYPE{number}"] = _WRITTEN[new]
            for key in ("CUNIT", "CDELT", "CRVAL", "CRPIX") if not {old, new} <= set("ZYX") else ():
                cards.remove(f"{key}{number}", ignore_missing=True)
