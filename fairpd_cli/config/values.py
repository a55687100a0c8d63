"""Values as people type them, brought to the form that the schema validates.

Text is typed by the key that it stands under, never by its looks: `1e-4` is a number and `input: 007` is a name.
"""

import math
import os
import re
import unicodedata
from typing import Any

# A comma is a decimal mark unless it could separate thousands, as in 1,000.
_DECIMAL_COMMA = re.compile(r"[+-]?(0,\d+|\d+,(\d{1,2}|\d{4,}))(e[+-]?\d+)?")
_PSF_SPEC = re.compile(r"\s*(gaussian|disk|motion)\s*(?::(.*))?", re.IGNORECASE | re.DOTALL)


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
    """A path, or a well-formed description of a blur."""
    text = path(value)
    spec = psf_spec(text) if isinstance(text, str) else None
    return text if spec is None else f"{spec[0]}:{','.join(f'{number:.15g}' for number in spec[1])}"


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
