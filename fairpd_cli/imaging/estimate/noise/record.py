"""A noise profile as plain values, for summaries, configs and records."""

import json
import math
from collections.abc import Mapping
from dataclasses import MISSING, fields
from itertools import pairwise
from typing import Any

from fairpd_cli.imaging.profile import FREQUENCIES, KINDS, Component, Profile

_FLAGS = ("opponent", "even", "doubtful", "soft")
_LARGEST_LOGARITHM = 20


def to_record(profile: Profile) -> dict[str, Any]:
    """The fields that differ from their defaults."""
    record = _plain(profile)
    return record | {"components": [_plain(part) for part in record.pop("components")]}


def checked(value: Any) -> dict[str, Any]:
    """A record, or its JSON, with every value in its own type."""
    try:
        return to_record(from_record(json.loads(value) if isinstance(value, str) else value))
    except (RecursionError, OverflowError):
        raise ValueError("this is not a noise profile") from None


def _plain(thing: Profile | Component) -> dict[str, Any]:
    values = {field.name: (getattr(thing, field.name), field.default) for field in fields(thing)}
    return {
        name: list(value) if isinstance(value, tuple) else value
        for name, (value, default) in values.items()
        if default is MISSING or value != default
    }


def from_record(record: Mapping[str, Any]) -> Profile:
    """Undo `to_record`. Values may be text. Raises `ValueError` or `TypeError` for anything that is not a profile."""
    values = dict(record)
    kind, parts = values.pop("kind", None), values.pop("components", ())
    components = tuple(_component(part) for part in parts)
    known = {name: _flag(value) if name in _FLAGS else _number(value) for name, value in values.items()}
    profile = Profile(kind=kind, components=components, **known)  # type: ignore[arg-type]
    sizes = (profile.sigma, profile.gain or 0, profile.read_noise or 0, profile.looks or 0, profile.depth_correlation)
    if kind not in KINDS or not components or min(sizes) < 0 or profile.depth_correlation >= 1:
        raise ValueError("this is not a noise profile")
    if profile.opponent and len(components) != 3:
        raise ValueError("there are three opponent colours")
    return profile


def _component(record: Mapping[str, Any]) -> Component:
    if not all(isinstance(values, list | tuple) for values in dict(record).values()):
        raise ValueError("a component holds lists")
    part = Component(**{name: tuple(map(_number, values)) for name, values in dict(record).items()})
    if not part.level or len(part.level) != len(part.brightness) or min(part.level) < 0:
        raise ValueError("each brightness needs a level")
    if any(low > high for low, high in pairwise(part.brightness)):
        raise ValueError("the brightness must rise")
    if {len(part.spectrum), len(part.stretch)} - {0, len(FREQUENCIES)} or min(part.spectrum, default=1) <= 0:
        raise ValueError("this is not a spectrum")
    if max(map(abs, (*part.stretch, *map(math.log, part.spectrum))), default=0) > _LARGEST_LOGARITHM:
        raise ValueError("this is not a spectrum")
    return part


def _number(value: Any) -> float:
    if not math.isfinite(number := float(value)):
        raise ValueError("a profile holds finite numbers")
    return number


def _flag(value: Any) -> bool:
    if (word := str(value).lower()) not in ("true", "false"):
        raise ValueError("this is neither true nor false")
    return word == "true"
