"""Which runs a comparison holds. Every one is validated before the first starts."""

import itertools
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from fairpd_cli.config import KEYS, Config, with_values
from fairpd_cli.config.build import normal_key, suggestion, values_of
from fairpd_cli.config.schema import NAMED_METHOD_KEYS
from fairpd_cli.core.solvers.registry import METHOD_NAMES
from fairpd_cli.errors import InputError

MAX_RUNS = 1000


@dataclass(frozen=True)
class Setting:
    """One combination of the swept values."""

    values: dict[str, Any]
    config: Config
    prefix: str
    """What the names of its files start with: its number, or nothing where there is no sweep."""

    def config_for(self, method: str) -> Config:
        """The config of one run."""
        cleared = {f"solver.{name}": None for name in NAMED_METHOD_KEYS if method == "auto"}
        return with_values(self.config, {"solver.method": method, **cleared})

    def folder(self, method: str) -> str:
        """Where a run's files go, within the comparison's folder."""
        return f"runs/{self.prefix}{method}"


@dataclass(frozen=True)
class Plan:
    """Every method, at every setting."""

    config: Config
    methods: Sequence[str]
    keys: Sequence[str]
    settings: Sequence[Setting]


def make_plan(config: Config, methods: str | None = None, sweeps: Iterable[str] = ()) -> Plan:
    """The plan for a list such as `pdfp,fpdfp` (all nine by default) and sweeps such as `solver.delta=0.1,0.5`."""
    chosen = METHOD_NAMES if methods is None else _methods(methods)
    swept: dict[str, list[str]] = {}
    for text in sweeps:
        key, values = _sweep(text)
        if key in swept:
            raise InputError(f"--sweep: {key} is swept twice. Put all its values in one --sweep.")
        swept[key] = values
    count = math.prod(map(len, swept.values()))
    if count * len(chosen) > MAX_RUNS:
        raise InputError(f"That makes {count * len(chosen):,} runs, and the limit is {MAX_RUNS:,}. Sweep fewer values.")
    settings = []
    for number, combination in enumerate(itertools.product(*swept.values()), 1):
        try:
            changed = with_values(config, dict(zip(swept, combination, strict=True)))
        except InputError as error:
            raise InputError(f"--sweep: {error}") from None
        if isinstance(changed.input, list) and not (changed.is_image and changed.forward.takes_several):
            raise InputError("compare takes one input. For several, use --sweep input=FIRST,SECOND.")
        typed = values_of(changed)
        prefix = f"{number:0{len(str(count))}}-" if swept else ""
        settings.append(Setting({key: _cell(typed[key]) for key in swept}, changed, prefix))
    for key, values in swept.items():
        if len({setting.values[key] for setting in settings}) < len(values):
            raise InputError(f"--sweep: {key} has the same value twice. Give each once; --repeat times a run again.")
    return Plan(config, chosen, list(swept), settings)


def _methods(text: str) -> list[str]:
    names = re.findall(r"[^\s,;]+", text.lower())
    for name in names or [""]:
        if name not in METHOD_NAMES:
            raise InputError(f"--methods: unknown method {name!r}. Choose from {', '.join(METHOD_NAMES)}.")
    return list(dict.fromkeys(names))


def _sweep(text: str) -> tuple[str, list[str]]:
    """The key and its values. Commas separate them, unless semicolons do; a comma in brackets does not."""
    name, _, listed = text.partition("=")
    values = [value.strip() for value in re.split(";" if ";" in listed else r",(?![^\[]*\])", listed) if value.strip()]
    if not values:
        raise InputError(f"--sweep: {text!r} is not of the form KEY=VALUES, such as solver.delta=0.1,0.5.")
    key = normal_key(name)
    if key not in KEYS:
        raise InputError(f"--sweep: unknown key {key!r}. {suggestion(key, KEYS)}")
    if key == "solver.method":
        raise InputError("--sweep: choose the methods with --methods, not with solver.method.")
    return key, values


def _cell(value: Any) -> Any:
    return ",".join(f"{item:g}" for item in value) if isinstance(value, list | tuple) else value
