"""Make every automatic choice, once. docs/quality.md has the methods and their results."""

import warnings
from dataclasses import fields
from typing import Any

from fairpd_cli.core.kernels.blas import serial_blas
from fairpd_cli.core.solvers.settings import Callbacks
from fairpd_cli.errors import FairpdWarning, InputError
from fairpd_cli.imaging.catalogue import FORWARDS, NOISE_MODELS, PRIORS
from fairpd_cli.imaging.forward.base import Forward
from fairpd_cli.imaging.policy.defaults import CURRENT, Default
from fairpd_cli.imaging.task import Measurement, Model, Request, Task

_LEAST, _MOST = 1e-20, 1e12


def make_task(problem: str | Forward, *arrays: Any, noise_model: str = "gaussian", **given: Any) -> Task:
    """A task from the names of its parts. `arrays` begin a `Measurement`, and keywords go to the part that has them."""
    given = {"policy": CURRENT, "finds_noise": noise_model == "auto", **given}
    given |= {"noise": NOISE_MODELS["gaussian" if noise_model == "auto" else noise_model]}
    given["prior"] = PRIORS[given["prior"]] if given.get("prior") else None

    def part(kind: Any, *leading: Any) -> Any:
        return kind(*leading, **{field.name: given.pop(field.name) for field in fields(kind) if field.name in given})

    forward = part(FORWARDS[problem]) if isinstance(problem, str) else problem
    return Task(forward, part(Measurement, *arrays), part(Request), part(Model), **given)


def resolve(task: Task, callbacks: Callbacks | None = None) -> Task:
    """Refuse a task whose model has no meaning, and fill in whatever it leaves automatic."""
    if task.model.decided:
        return task
    with serial_blas():
        return _decided(task, callbacks)


def _decided(task: Task, callbacks: Callbacks | None) -> Task:
    _check_sizes(task)
    task = _with_noise(task)
    rows = candidates(task)
    task.model.noise.check(task)
    task = task.forward.estimated(task, callbacks or Callbacks())
    rows = rows if task.model.weight is None else candidates(task)  # With no blur to undo, the weight is now 0.
    prior = next(row.prior for row in rows if all(when.holds(task) for when in row.conditions if when.needs_pixels))
    return _strengthened(task, prior.tuned(task.with_model(prior=prior))).with_model(decided=True)


def candidates(task: Task) -> list[Default]:
    """The rows of the table that a task may end up with, in order of precedence, judged without its pixels."""
    model, asked = task.model, task.asked
    *rows, last = asked.policy.defaults(task.forward.name)
    if model.prior or model.weight is not None or model.rank_weight is not None or asked.wants_gap:
        prior = model.prior or last.prior
        if fault := prior.refusal(task):
            fitting = ", ".join(sorted(name for name, other in PRIORS.items() if not other.refusal(task)))
            raise InputError(f"{fault} Priors that fit: {fitting}." if fitting else f"{fault} Leave it out.")
        return [Default(prior)]
    found = []
    for row in rows:
        fits = (row.prior.convex or not asked.named_method) and not row.prior.refusal(task)
        if fits and all(when.holds(task) for when in row.conditions if not when.needs_pixels):
            found.append(row)
            if not any(when.needs_pixels for when in row.conditions):
                return found
    return [*found, last]


def _check_sizes(task: Task) -> None:
    """Refuse numbers so far from the image's values that their squares leave single precision. Some have no unit."""
    model, size = task.model, max(float(task.observed.max()), -float(task.observed.min())) or 1.0
    is_level = model.prior is not None and not model.prior.convex
    for name, value, units in (
        ("sigma", model.sigma, [size]),
        ("weight", model.weight, [size] if is_level else [size, 1]),
        ("rank_weight", model.rank_weight, [size, 1]),
        ("strength", task.asked.strength, [1]),
    ):
        if value and not _LEAST * min(*units, 1) <= value <= _MOST * max(units):
            raise InputError(
                f"{name} is {value:g}, too far from the image's values of up to {size:.3g} to compute with."
            )


def _with_noise(task: Task) -> Task:
    """The task with its profile and its noise model."""
    model, asked = task.model, task.asked
    if model.profile and (count := len(model.profile.components)) not in (1, channels := len(task.observed)):
        raise InputError(f"model.noise_profile describes {count} channels, but the image has {channels}. Leave it out.")
    task = model.noise.measured(task.with_request(finds_noise=False))
    # A weight, a sigma, a method and a gap that name no noise model are those of least squares.
    numbers = task.model.weight, task.model.rank_weight, task.model.sigma
    stated = asked.named_method or asked.wants_gap or numbers != (None, None, None)
    if not asked.finds_noise or (stated and not (model.prior and model.prior.profiled)):
        return task
    for noise in map(NOISE_MODELS.__getitem__, asked.policy.noise_models.get(task.forward.name, ())):
        other = task.with_model(noise=noise)
        if noise.suits(other) and not (model.prior and model.prior.refusal(other)):
            return other
    return task


def _strengthened(stated: Task, tuned: Task) -> Task:
    strength, found = stated.asked.strength, tuned.model
    if found.weight == 0 and strength != 1:
        warnings.warn("strength has no effect, since the automatic weight is 0. Give sigma instead.", FairpdWarning, 2)
    names = [name for name in ("weight", "rank_weight") if getattr(stated.model, name) is None and getattr(found, name)]
    return tuned.with_model(**{name: getattr(found, name) * strength for name in names})
