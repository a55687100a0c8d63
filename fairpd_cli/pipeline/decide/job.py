"""The one step from a config and a picture to a job in which nothing is left to choose."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.config import Config
from fairpd_cli.config.schema import options_of
from fairpd_cli.imaging.policy.resolve import resolve
from fairpd_cli.imaging.task import Task
from fairpd_cli.pipeline.decide.series import joined
from fairpd_cli.pipeline.load.inputs import ImageInputs
from fairpd_cli.pipeline.load.lasso import LassoInputs
from fairpd_cli.pipeline.outcome import Follower, filled
from fairpd_cli.pipeline.tasks import Choice, choice_of, model_of, stated, with_choice

Inputs = ImageInputs | LassoInputs


@dataclass(frozen=True, eq=False)
class Job:
    """Inputs, and a choice for each of their planes. The config gives the solver's settings."""

    config: Config
    inputs: Inputs
    choices: Sequence[Choice] = ()
    series: ImageInputs | None = None
    """The inputs with their frames joined, if the prior works across them. The choices are then for its planes."""

    @property
    def planes(self) -> ImageInputs:
        """The inputs of an image, in the planes that are restored one by one."""
        assert isinstance(self.inputs, ImageInputs)
        return self.series or self.inputs

    def task(self, plane: int = 0) -> Task:
        """One plane of an image as it is solved, as far as it is decided."""
        task = self.planes.substitution.solved(self.stated(plane))
        return with_choice(task, self.choices[plane]) if self.choices else task

    def stated(self, plane: int = 0) -> Task:
        """One plane on the grid of its files, with every choice open."""
        inputs, bounds = self.planes, self.config.model.bounds
        observed, mask = inputs.observed[plane], plane_of(inputs.mask, plane)
        if mask is not None and mask.all():  # A lost frame is restored as a blank one, and marked as no-data again.
            observed, mask = np.zeros_like(observed), None
        if mask is not None:
            mask = np.array(np.broadcast_to(mask, (len(mask), *observed.shape[1:])), order="C")
            mask = mask[:1] if (mask == mask[:1]).all() else mask
        return stated(
            self.config,
            observed,
            inputs.forward(self.config, plane),
            mask=mask,
            spacing=inputs.voxel_size,
            bounds=inputs.bounds if bounds == "auto" else None if bounds == "none" else bounds,
            origin=inputs.origin._replace(series=bool(inputs.layout.frames)),
            noise_weights=plane_of(inputs.noise_weights, plane),
        )


def undecided(inputs: Inputs, config: Config) -> Job:
    """A job with the planes that this config restores, and every choice open."""
    return Job(config, inputs, series=joined(inputs, config) if isinstance(inputs, ImageInputs) else None)


def make_job(inputs: Inputs, config: Config, follower: Follower | None = None) -> Job:
    """Make every automatic choice for loaded inputs, which stay as they are.

    The config may differ from the one that was loaded in its model and solver sections, except for the keys that
    loading reads: `solver.precision`, a file in `solver.init`, and `model.noise_weights`.
    """
    job, follower, choices = undecided(inputs, config), follower or Follower(), []
    follower.loaded()
    for line in inputs.notes if isinstance(inputs, ImageInputs) else ():
        follower.note(line)
    for plane in range(count := len(job.planes.observed) if isinstance(inputs, ImageInputs) else 0):
        follower.plane(plane, count)
        choices.append(choice_of(resolve(job.task(plane), follower.callbacks())))
    follower.decided()
    return replace(job, choices=choices)


def written(config: Config, choices: Sequence[Choice], **more: Any) -> Config:
    """A job as the config that repeats it. Where planes differ in their model, all of it is chosen afresh."""
    alike = len({(choice["prior"], choice.get("noise_model")) for choice in choices}) == 1
    planes = [(model_of(choice) if alike else {}) | more for choice in choices]
    keys = options_of(config.problem)
    return filled(config, [{keys[name]: value for name, value in plane.items() if name in keys} for plane in planes])


def plane_of(planes: Array | None, index: int) -> Array | None:
    """One plane of an array that may hold a single one for all."""
    return None if planes is None else planes[index if len(planes) > 1 else 0]
