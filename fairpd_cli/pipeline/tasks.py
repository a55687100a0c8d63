"""Between the model section of a config and a task."""

import math
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.config import Config
from fairpd_cli.config.schema import NAMED_METHOD_KEYS, PARAMETERS
from fairpd_cli.imaging.catalogue import NOISE_MODELS, PRIORS
from fairpd_cli.imaging.estimate.noise.record import from_record, to_record
from fairpd_cli.imaging.forward.base import Forward
from fairpd_cli.imaging.forward.decimation import Decimation
from fairpd_cli.imaging.policy.resolve import make_task
from fairpd_cli.imaging.profile import Profile
from fairpd_cli.imaging.task import Task

Choice = dict[str, Any]
"""What was decided for a plane, as plain values of the model's keys. A weight that a prior finds itself is `None`.
It also has the forward model's `record`."""
NUMBERS = ("weight", "rank_weight", "sigma")


def forward_of(config: Config, **loaded: Any) -> Forward:
    """The config's forward model. `loaded` has the parameters that depend on files, such as the PSF."""
    kind, policy, saturation = config.forward, config.policy, config.model.saturation
    if kind.is_diagonal and (config.psf or config.factor):  # `degrade` may blur and shrink anything.
        kind = Decimation
    # A simulation, and a config of the first version, take a blur that they do not name to be the Gaussian.
    blind = config.psf == "auto" or (config.psf is None and policy.models_real_blur and not config.simulate)
    background = config.model.background  # It is a floor, which `bounds: none` asks not to have.
    known = {name: getattr(config, name) for name in ("boundary", *PARAMETERS)} | {
        "blind": blind,
        "gamma": config.model.gamma,
        "background": "none" if background == "auto" and config.model.bounds == "none" else background,
        "binning": None if config.model.binning == "auto" else config.model.binning,
        "fallback": config.model.fallback,
        "saturation": {"auto": None, "none": math.inf}.get(str(saturation), saturation),
        "shortcuts": policy.takes_shortcuts and not _names_method(config),
        **loaded,
    }
    return kind(**{field.name: known[field.name] for field in fields(kind) if field.name in known})


def stated(config: Config, observed: Array, forward: Forward | None = None, **given: Any) -> Task:
    """The task as the config states it, with its automatic choices open."""
    model = config.model
    given |= {name: value for name in ("prior", *NUMBERS) if (value := getattr(model, name)) != "auto"}
    if config.has_classes:
        given = {"sigma": 0.0} | given | {"prior": "labels"}
    if model.network:
        given["prior"] = next(name for name, prior in PRIORS.items() if prior.takes_network)
    return make_task(
        forward or forward_of(config),
        observed,
        noise_model=model.noise_model,
        profile=_profile(model.noise_profile),
        policy=config.policy,
        strength=1.0 if config.finds_mask else model.strength,
        seed=model.seed,
        network=model.network,
        named_method=_names_method(config),
        wants_gap=config.solver.stop == "gap",
        simulated=config.simulate is not None,
        **given,
    )


def choice_of(task: Task) -> Choice:
    """The choices in a decided task."""
    model = task.model
    assert model.prior
    numbers = {name: getattr(model, name) for name in NUMBERS}
    noise = {"noise_model": model.noise.name, "noise_profile": model.profile and to_record(model.profile)}
    return {"prior": model.prior.name or None, **numbers, **noise, **task.forward.record()}


def model_of(choice: Choice) -> Choice:
    """The part of a choice that a summary and a config's model section hold."""
    return {name: value for name, value in choice.items() if name != "psf"}


def with_choice(task: Task, choice: Mapping[str, Any]) -> Task:
    """Undo `choice_of`. Tile records of the first release name no noise model, which is then the config's."""
    prior = PRIORS[choice["prior"]] if choice["prior"] else task.asked.policy.defaults(task.forward.name)[-1].prior
    noise = NOISE_MODELS.get(choice.get("noise_model", ""), task.model.noise)
    found = {field.name: choice[field.name] for field in fields(task.forward) if field.name in choice}
    task = task.with_forward(**{name: np.array(one) if isinstance(one, list) else one for name, one in found.items()})
    numbers, profile = {name: choice[name] for name in NUMBERS}, _profile(choice.get("noise_profile"))
    task = task.with_model(prior=prior, noise=noise, profile=profile, **numbers, decided=True)
    return task.with_request(finds_noise=False)


def _names_method(config: Config) -> bool:
    return any(getattr(config.solver, name) != "auto" for name in ("method", *NAMED_METHOD_KEYS))


def _profile(record: Any) -> Profile | None:
    return from_record(record) if isinstance(record, Mapping) else None
