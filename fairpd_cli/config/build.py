"""Dotted keys and their values to a valid Config, or to one message that says what is wrong."""

import difflib
import re
import reprlib
from collections.abc import Iterable, Mapping
from typing import Any

from pydantic import ValidationError

from fairpd_cli.config.commas import warn_of_decimal_comma
from fairpd_cli.config.schema import KEYS, SECTIONS, Config
from fairpd_cli.config.values import Explained
from fairpd_cli.errors import InputError
from fairpd_cli.imaging.catalogue import PRIORS
from fairpd_cli.imaging.policy import format1

_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 60
_REACH = 1e150
"""The product of two numbers within this and its inverse is still a double."""
_ANY_SIZE = ("nodata", "model.bounds", "solver.tol")
"""They are only compared with."""


def build_config(
    given: Mapping[str, Any], places: Mapping[str, str] | None = None, source: str = "", *, solving: bool = True
) -> Config:
    """Validate values by dotted key. A key set to `None` takes its default, or "none" where that is a value.

    A message about a key starts with its entry in `places`, such as a file and line, or else with `source`.
    A config that is not for `solving` may combine the keys of several problems.
    """

    def refuse(name: str, message: str) -> InputError:
        place = (places or {}).get(name, source)
        return InputError(f"{place}: {message}" if place else message)

    tree: dict[str, Any] = {}
    for name, value in given.items():
        if name in SECTIONS:
            if value is not None:
                raise refuse(name, f"{name} is a section: put its keys on indented lines below it.")
            continue
        if name not in KEYS:
            raise refuse(name, f"unknown key {_SHORT.repr(name)}. {suggestion(name, [*KEYS, *SECTIONS])}")
        if value is None and name in ("model.bounds", "channel_axis"):
            value = "none"
        if value is not None:
            section, _, leaf = name.rpartition(".")
            try:
                (tree.setdefault(section, {}) if section else tree)[leaf] = KEYS[name].read(value)
            except Explained as error:
                raise refuse(name, f"in {name}, {error}.") from None
            except (ValueError, TypeError):
                raise refuse(name, _unfit(name, value)) from None
            if places and name in places:  # It is as the user typed it.
                warn_of_decimal_comma(name, value)
    for name, default in format1.KEY_DEFAULTS.items() if tree.get("format_version") == 1 else ():
        section, _, leaf = name.partition(".")
        if tree.get("problem") in KEYS[name].problems:
            tree.setdefault(section, {}).setdefault(leaf, default)
    try:
        config = Config.model_validate(tree)
    except ValidationError as error:
        where = [str(part) for part in error.errors()[0]["loc"]]
        name = ".".join(where[: 2 if where[0] in SECTIONS else 1])
        raise refuse(name, _unfit(name, given.get(name))) from None
    for name, value in values_of(config).items():
        ends = value if isinstance(value, tuple) else (value,)
        if name not in _ANY_SIZE and any(
            isinstance(end, float) and end and not 1 / _REACH < abs(end) < _REACH for end in ends
        ):
            raise refuse(
                name, f"{name} is too far from 1 to compute with. Keep it between {1 / _REACH:g} and {_REACH:g}."
            )
    if not solving:
        return config
    for name, value in given.items():
        if value is not None and name in KEYS and config.problem not in KEYS[name].problems:
            owners = ", ".join(KEYS[name].problems)
            raise refuse(name, f"{name} has no meaning for {config.problem}; it belongs to {owners}. Remove it.")
    if fault := _incomplete(config):
        raise refuse("", fault)
    return config


def with_values(config: Config, changes: Mapping[str, Any]) -> Config:
    """`config` with some dotted keys changed, validated afresh. Values may be text, as on the command line."""
    return build_config(merged(values_of(config), changes))


def merged(given: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`given` with `changes` applied. Setting a section to `None` drops all its keys."""
    dropped = tuple(f"{name}." for name, value in changes.items() if value is None and name in SECTIONS)
    return {**{name: value for name, value in given.items() if not name.startswith(dropped)}, **changes}


def values_of(config: Config) -> dict[str, Any]:
    """The value of every key that the config's problem has or that is set, by dotted name."""
    found = {}
    for name, key in KEYS.items():
        section, _, leaf = name.rpartition(".")
        value = getattr(getattr(config, section) if section else config, leaf, None)
        if value is not None and (config.problem in key.problems or value != key.default):
            found[name] = value
    return found


def normal_key(key: str) -> str:
    """A key in lower case with underscores, as in `Max-Iter`."""
    return re.sub(r"[\s-]+", "_", key.strip().lower())


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that points to the known name nearest to `name`, in whichever section it is."""
    names = list(known)
    leaves = {full.rpartition(".")[2]: full for full in reversed(names)}
    section, _, leaf = name[:100].rpartition(".")
    leaves |= {full.rpartition(".")[2]: full for full in names if full.rpartition(".")[0] == section}
    near = [leaves[match] for match in difflib.get_close_matches(leaf, leaves, 1, 0.7)]
    near += [full for short, full in leaves.items() if len(short) > 2 and leaf.startswith(short)]
    near += difflib.get_close_matches(name[:100], names, 1, 0.75)
    if near:
        return f"Did you mean {near[0]}?"
    beside = [full.rpartition(".")[2] for full in names if full.rpartition(".")[0] == section]
    return f"Choose from {', '.join(beside or [full for full in names if '.' not in full])}."


def _unfit(name: str, value: Any) -> str:
    expects = KEYS[name].expects
    if value is None:
        return f"{name} is missing. It takes {expects}."
    hint = ""
    if isinstance(value, str) and re.fullmatch(r"\d+(,\d{3})+(\.\d*)?", value):
        hint = " Write decimals with a point, and leave out thousands separators."
    return f"{name} takes {expects}, not {_SHORT.repr(value)}.{hint}"


def _incomplete(config: Config) -> str | None:
    """What is missing or contradictory, where each key by itself is valid."""
    if config.model.strength != 1 and config.model.weight != "auto" and not config.finds_mask:
        return "strength scales the automatic weight, so it does not go with weight. Give one of the two."
    if config.model.network and config.model.prior != "auto" and not PRIORS[config.model.prior].takes_network:
        return f"network is for the learned prior, not for {config.model.prior}. Leave out one of the two."
    if config.labels and config.model.prior not in ("auto", "labels"):
        return f"labels has a prior of its own, so it does not go with {config.model.prior}. Leave out one of the two."
    if not config.is_image:
        if config.generate and (config.matrix or config.input or config.reference):
            return "generate makes its own matrix, input and reference. Remove either it or them."
        if not config.generate and not (config.matrix and isinstance(config.input, str)):
            return "lasso needs matrix (the file of A) and input (the file of b), or a generate section."
        return None
    for needed in ("input", *config.forward.needs):
        if getattr(config, needed) is None:
            return _unfit(needed, None)
    if isinstance(config.mask, list) and not config.forward.takes_several:
        return f"mask names {len(config.mask)} files, and {config.problem} takes one."
    for name in config.forward.finds:
        if config.simulate and getattr(config, name) in (None, "auto"):
            return f"simulate needs the {name}, which a clean picture does not show. It takes {KEYS[name].expects}."
        if not config.policy.models_real_blur and getattr(config, name) is None:
            return _unfit(name, None)
    if config.simulate and config.reference:
        return "simulate scores against the input, so reference has no use. Remove one of the two."
    if config.axes and config.channel_axis != "auto":
        return "axes and channel_axis both say what the axes are. Give one of the two."
    return None
