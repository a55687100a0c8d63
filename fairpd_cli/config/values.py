"""Values as people type them, brought to the form that the schema validates.

Text is typed by the key that it stands under, never by its looks: `1e-4` is a number and `input: 007` is a name.
"""

import math
import os
import re
import unicodedata
from collections.abc import Mapping
from typing import Any

# A comma is a decimal mark unless it could separate thousands, as in 1,000.
_DECIMAL_COMMA = re.compile(r"[+-]?(0,\d+|\d+,(\d{1,2}|\d{4,}))(e[+-]?\d+)?")
_PSF_SPEC = re.compile(r"\s*(gaussian|disk|motion)\s*(?::(.*))?", re.IGNORECASE | re.DOTALL)
_OPTICS_SPEC = re.compile(r"\s*(wide-?field|confocal)\s*(?::(.*))?", re.IGNORECASE | re.DOTALL)
_PSF_WORDS = ("auto", "sharp")
_OPTICS = {
    "na": (0.01, 2, ""),
    "wavelength": (100, 3000, "nm"),
    "immersion": (1, 2, ""),
    "sample": (1, 2, ""),
    "depth": (0, 500, "µm"),
    "pixel": (0.001, 1000, "µm"),
    "step": (0.001, 1000, "µm"),
    "excitation": (100, 3000, "nm"),
    "pinhole": (0.01, 20, "AU"),
    "photons": (1, 3, ""),
}
"""The range and unit of each number of a microscope."""


class Explained(ValueError):
    """A fault in a value, whose text tells the user more than the key's own description would."""


def scalar(value: Any) -> Any:
    """A number if the value spells one, and otherwise a word in lower case."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, bool):
        raise ValueError("true and false are not numbers")
    if not isinstance(value, str):
        return value
    text = unicodedata.normalize("NFKC", value).strip().lower().replace("−", "-")
    if _DECIMAL_COMMA.fullmatch(text):
        text = text.replace(",", ".")
    for number in (int, float):
        try:
            return number(text.replace(".inf", "inf").replace(".nan", "nan"))
        except ValueError:
            continue
    return text


def switch(value: Any) -> Any:
    """True or false, however YAML or a shell spells it."""
    words = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}
    return words.get(str(value).strip().lower(), value)


def direction(value: Any) -> Any:
    """A word for the direction of stripes, or degrees. Merely switching it on leaves the direction open."""
    word = str(value).strip().lower()
    same = {"true": "auto", "false": "none", "row": "rows", "horizontal": "rows", "column": "columns"}
    return (same | {"vertical": "columns"}).get(word) or scalar(word.removesuffix("°"))


def several(value: Any) -> Any:
    """As `scalar`, but a list, or text with commas such as `1,1,3`, gives a list."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, str) and re.search("[,;]", value):
        value = value.strip().strip("[]()").split(";" if ";" in value else ",")
    return [scalar(item) for item in value] if isinstance(value, list | tuple) else scalar(value)


def bounds(value: Any) -> Any:
    """A pair in rising order; a missing end is infinite."""
    pair = several(value)
    if not isinstance(pair, list):
        return pair
    low, high = (
        infinite if end in (None, "", "none") else end
        for end, infinite in zip(pair, (-math.inf, math.inf), strict=True)
    )
    if not (isinstance(low, int | float) and isinstance(high, int | float) and low < high):
        raise ValueError("the bounds are not rising numbers")
    return "none" if (low, high) == (-math.inf, math.inf) else (low, high)


def letters(value: Any) -> Any:
    """Axis letters in upper case, each at most once."""
    if not isinstance(value, str):
        return value
    axes = value.strip().upper()
    if len(set(axes)) < len(axes) or not set("YX") <= set(axes) <= set("TCZYXSB") or set("SB") <= set(axes):
        raise ValueError("these are not the axes of an image")
    return axes


def path(value: Any) -> Any:
    """A path as text, or a list of them."""
    if isinstance(value, list | tuple):
        paths = [path(item) for item in value]
        return paths[0] if len(paths) == 1 else paths
    value = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(value, str):
        return value
    if not value or "\0" in value:
        raise ValueError("this is not a path")
    return re.sub(r"\s", "", value.lower()) if value.lower().startswith("sample:") else value


def start(value: Any) -> Any:
    """One of the words for a starting point, or a path."""
    word = value.strip().lower() if isinstance(value, str) else None
    return word if word in ("auto", "zeros", "observed") else path(value)


def psf(value: Any) -> Any:
    """A path, one of the words for a blur, or a well-formed description of one."""
    text = path(value)
    if not isinstance(text, str):
        return text
    if text.strip().lower() in _PSF_WORDS:
        return text.strip().lower()
    if optics := optics_spec(text):
        return f"{optics[0]}:{','.join(f'{key}={number:.15g}' for key, number in optics[1].items())}".rstrip(":")
    spec = psf_spec(text)
    return text if spec is None else f"{spec[0]}:{','.join(f'{number:.15g}' for number in spec[1])}"


def angles(value: Any) -> Any:
    """A path, or the two ends of a spread as `START,END`."""
    text = ",".join(map(str, value)) if isinstance(value, list | tuple) else path(value)
    if isinstance(text, str) and not os.path.isfile(text) and (ends := angle_spread(text)):
        return ",".join(f"{end:.15g}" for end in ends)
    if isinstance(value, list | tuple):
        raise Explained("a list holds START and END; put one angle for each view in a file")
    return text


def angle_spread(text: str) -> tuple[float, float] | None:
    """The two ends in a value of `angles`, or `None` if it is a path."""
    number = r"\s*([-+]?(?:\d{1,9}\.?\d*|\.\d+)(?:e[-+]?\d)?)\s*(?:°|deg(?:rees?)?)?\s*"
    found = re.fullmatch(rf"\s*[(\[]?{number}[,;:\s]{number}[)\]]?\s*", text[:200].lower().replace("−", "-"))
    return (float(found[1]), float(found[2])) if found else None


def names_psf_file(text: str) -> bool:
    """Whether a value of `psf` is a path."""
    return text not in _PSF_WORDS and not (optics_spec(text) or psf_spec(text))


def optics_spec(text: str) -> tuple[str, dict[str, float]] | None:
    """The kind and numbers of `widefield:na=1.4,wavelength=520` or `confocal`, or `None` for anything else."""
    match = _OPTICS_SPEC.fullmatch(text)
    if match is None:
        return None
    kind, numbers = match[1].lower().replace("-", ""), {}
    keys = [key for key in _OPTICS if kind == "confocal" or key not in ("excitation", "pinhole", "photons")]
    for part in filter(str.strip, re.split(r";|,(?!\d)", match[2] or "")):
        key, _, value = (word.strip().lower() for word in part.partition("="))
        if key not in keys or key in numbers:
            fault = "is given twice" if key in numbers else "is not a key"
            raise Explained(f"{key!r} {fault}; {kind} takes KEY=NUMBER for {', '.join(keys)}")
        number = scalar(re.sub("[uμ]m$", "µm", value).removesuffix(_OPTICS[key][2].lower()))
        numbers[key] = math.nan if isinstance(number, str) else float(number)
    check_optics(numbers)
    return kind, numbers


def check_optics(numbers: Mapping[str, float]) -> None:
    """Refuse a number that no light microscope has."""
    for key, number in numbers.items():
        low, high, unit = _OPTICS[key]
        if not low <= number <= high:
            raise Explained(f"{key} must be a number from {low:g} to {high:g} {unit}".rstrip())


def psf_spec(text: str) -> tuple[str, list[float]] | None:
    """The kind and numbers of `gaussian:1.5`, `disk:3` or `motion:15,30`, or `None` for a path."""
    match = _PSF_SPEC.fullmatch(text)
    if match is None:
        if re.fullmatch(r"[A-Za-z]{2,}:[-\d., ]+", text):
            raise ValueError("this kind of blur is unknown")
        return None
    kind, numbers = match[1].lower(), [float(part) for part in (match[2] or "").split(",")]
    sizes = numbers[:1] if kind == "motion" else numbers
    most = {"gaussian": 3, "disk": 1, "motion": 2}[kind]
    if len(numbers) > most or not all(map(math.isfinite, numbers)) or min(sizes) < 0 or max(sizes) == 0:
        raise ValueError("these numbers do not describe a blur")
    return kind, numbers
