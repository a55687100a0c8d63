"""Between the model section of a config and a task."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.config import Config
from fairpd_cli.config.schema import NAMED_METHOD_KEYS
from fairpd_cli.imaging.catalogue import NOISE_MODELS, PRIORS, make_task
from fairpd_cli.imaging.noise.record import from_record, to_record
from fairpd_cli.imaging.priors.learned import Learned
from fairpd_cli.imaging.priors.wnlratv import WNLRATV
from fairpd_cli.imaging.profile import Profile
from fairpd_cli.imaging.task import Task

Choice = dict[str, Any]
"""What was decided for a plane, as plain values of the model's keys. A weight that a prior finds itself is `None`.
Under "psf" it has a blur that was estimated, as nested lists."""
NUMBERS = ("weight", "rank_weight", "sigma")


def stated(config: Config, observed: Array, **fields: Any) -> Task:
    """The task as the config states it, with its automatic choices open."""
    model, solver = config.model, config.solver
    given = {name: value for name in ("prior", *NUMBERS) if (value := getattr(model, name)) != "auto"}
    given |= {"noise_model": model.noise_model, "profile": _profile(model.noise_profile)}
    given["saturation"] = None if model.saturation == "auto" else _level(model.saturation)
    if model.network:
        given["prior"] = Learned.name
    named = any(getattr(solver, name) != "auto" for name in ("method", *NAMED_METHOD_KEYS))
    given |= {"boundary": config.boundary, "named_method": named, "wants_gap": solver.stop == "gap"}
    given |= {"strength": model.strength, "network": model.network, "classic": config.format_version == 1}
    # A simulation, and a config of the first version, take a blur that they do not name to be the Gaussian.
    assumed = given["classic"] or config.simulate or not config.forward.blurs
    given["estimates_psf"] = config.psf == "auto" or (config.psf is None and not assumed)
    given["inexact"] = False if config.simulate else None
    return make_task(config.problem, observed, **given, **fields)


def choice_of(task: Task) -> Choice:
    """The choices in a decided task."""
    assert task.prior
    numbers = {name: getattr(task, name) for name in NUMBERS}
    blur: Choice = {"psf": task.psf.tolist()} if task.estimates_psf and task.psf is not None else {}
    if task.saturation is not None and task.saturation < math.inf:
        blur["saturation"] = task.saturation
    noise = {"noise_model": task.noise.name, "noise_profile": task.profile and to_record(task.profile)}
    return {"prior": task.prior.name or None, **numbers, **noise, **blur}


def model_of(choice: Choice) -> Choice:
    """The part of a choice that a summary and a config's model section hold."""
    return {name: value for name, value in choice.items() if name != "psf"}


def with_choice(task: Task, choice: Mapping[str, Any]) -> Task:
    """Undo `choice_of`. Tile records of the first release name no noise model, which is then the config's."""
    prior = PRIORS[choice["prior"]] if choice["prior"] else WNLRATV()
    noise = NOISE_MODELS.get(choice.get("noise_model", ""), task.noise)
    psf = np.array(choice["psf"]) if "psf" in choice else task.psf
    task = replace(task, noise=noise, finds_noise=False, profile=_profile(choice.get("noise_profile")))
    task = replace(task, saturation=choice.get("saturation", task.saturation))
    return replace(task, prior=prior, psf=psf, **{name: choice[name] for name in NUMBERS}, decided=True)


def _level(saturation: float | str) -> float:
    return math.inf if isinstance(saturation, str) else saturation


def _profile(record: Any) -> Profile | None:
    return from_record(record) if isinstance(record, Mapping) else None
