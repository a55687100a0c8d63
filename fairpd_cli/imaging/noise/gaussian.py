"""Gaussian noise, under least squares."""

from dataclasses import replace

from fairpd_cli._types import Array
from fairpd_cli.imaging.noise.base import InitialWeight, NoiseModel
from fairpd_cli.imaging.task import Task


def with_profile(task: Task) -> Task:
    """The task with a measured profile, unless it has one, or states all that one would decide."""
    needed = task.model.prior is not None and task.model.prior.profiled
    stated = task.model.weight is not None or task.model.sigma is not None
    if task.model.profile or not (needed or (task.asked.policy.measures_profile and not stated)):
        return task
    from fairpd_cli.imaging.estimate.noise.measure import measure

    origin = task.measured.origin
    profile = measure(*_in_fine_planes(task), frames=origin.series, blocks=origin.jpeg_blocks(len(task.observed))[0])
    return task.with_model(profile=profile)


def _in_fine_planes(task: Task) -> tuple[Array, Array | None]:
    """The image and its mask with the axis of thick slices as depth. Across them, the scene passes for noise."""
    factor = task.forward.decimation
    axis = 1 + factor.index(max(factor)) if factor and task.is_volume and task.asked.policy.measures_profile else 1
    if task.forward.is_identity and task.asked.policy.measures_profile:
        from fairpd_cli.imaging.crops import coarsest_axis

        axis = coarsest_axis(task.observed)
    return task.observed.swapaxes(1, axis), None if task.mask is None else task.mask.swapaxes(1, axis)


class Gaussian(NoiseModel):
    """½‖Φx − b‖²."""

    name, misfit, summary = "gaussian", "squared", "added noise, as from a sensor"
    squared, copies, steps, tolerances = True, (0, 0), (0.05, 0.25), (1e-2, 3e-3)
    profiled = True

    def measured(self, task: Task) -> Task:
        if not task.forward.measures_noise:
            return task
        found = with_profile(task)
        if found.model.profile is task.model.profile or found.model.profile is None or task.model.sigma is None:
            return found
        white = type(found.model.profile).white(task.model.sigma)
        return found.with_model(profile=replace(white, even=True))

    def initial_weight(self, task: Task) -> InitialWeight:
        from fairpd_cli.imaging import crops, weights
        from fairpd_cli.imaging.estimate.noise.white import between_channels, estimate_sigma
        from fairpd_cli.imaging.profile import effective_sigma

        profile, sigma, blurred = task.model.profile, task.model.sigma, not task.forward.is_diagonal
        sample = crops.sample(task)
        share, correlation = (1.0, 0.0) if blurred else between_channels(sample.observed, sample.mask)
        if sigma is None and profile and profile.kind != "impulse":
            sigma = effective_sigma(profile, task.forward.kernel) if blurred else profile.sigma
        elif sigma is None:
            sigma = share * estimate_sigma(*_in_fine_planes(task))
            channels, depth = task.observed.shape[:2]
            if not blurred and depth == 1 and (channels == 1 or correlation > 0.5):  # A grey picture, however saved.
                sigma = weights.without_texture(sample, sigma)
        return InitialWeight(weights.gaussian_weight(sample, sigma), sigma, 1.0, correlation)
