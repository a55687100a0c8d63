"""Gaussian noise, under least squares."""

from dataclasses import replace

from fairpd_cli._types import Array
from fairpd_cli.imaging.noise.base import InitialWeight, NoiseModel
from fairpd_cli.imaging.task import Task

# In a picture with edges and detail past this frequency, SURE finds the weight even if the level follows brightness.
_SHARP_FROM = 0.12
# Noise that may be texture counts for at most this share of the range, which keeps a clean picture above 38 dB.
_MOST_IN_DOUBT = 0.008
# The frames of a series share one profile, which is measured on at most this many.
_MOST_FRAMES = 8


def with_profile(task: Task) -> Task:
    """The task with a measured profile, unless it has one, or states all that one would decide."""
    needed = task.model.prior is not None and task.model.prior.profiled
    stated = task.model.weight is not None or task.model.sigma is not None
    if task.model.profile or not (needed or (task.asked.policy.measures_profile and not stated)):
        return task
    from fairpd_cli.imaging.estimate.noise.measure import measure

    some = slice(None, None, -(-len(task.observed) // _MOST_FRAMES) if task.measured.origin.series else 1)
    image, mask = _in_fine_planes(task)
    return task.with_model(profile=measure(image[some], None if mask is None else mask[some]))


def _in_fine_planes(task: Task) -> tuple[Array, Array | None]:
    """The image and its mask with the axis of thick slices as depth. Across them, the scene passes for noise."""
    factor = task.forward.decimation
    axis = 1 + factor.index(max(factor)) if factor and task.is_volume and task.asked.policy.measures_profile else 1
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
        return found.with_model(profile=replace(white, detail=found.model.profile.detail))

    def initial_weight(self, task: Task) -> InitialWeight:
        from fairpd_cli.imaging import crops, weights
        from fairpd_cli.imaging.profile import effective_sigma

        profile, blurred = task.model.profile, not task.forward.is_diagonal
        # In a shrunk picture, fine texture has just the spectrum of correlated noise.
        if (
            profile is None
            or profile.kind in ("white", "impulse")
            or (blurred and (profile.doubtful or task.forward.decimation))
        ):
            return self._for_white(task)
        sample, sigma = crops.sample(task), task.model.sigma
        if blurred:
            sigma = effective_sigma(profile, task.forward.kernel) if sigma is None else sigma
            return InitialWeight(weights.gaussian_weight(sample, sigma), sigma)
        if sigma is None:
            values = crops.known_values(sample)
            most = _MOST_IN_DOUBT * float(values.max() - values.min()) if profile.doubtful else profile.sigma
            sigma = min(profile.sigma, most)
        if profile.is_correlated:
            return InitialWeight(weights.correlated_weight(sample, sigma), sigma)
        if profile.detail > _SHARP_FROM and not profile.soft:
            return InitialWeight(weights.gaussian_weight(sample, sigma), sigma, 1.0)
        return InitialWeight(weights.uneven_weight(sample, sigma), sigma)

    def _for_white(self, task: Task) -> InitialWeight:
        from fairpd_cli.imaging import crops, weights
        from fairpd_cli.imaging.estimate.noise.white import between_channels, estimate_sigma

        sample, sigma, blurred = crops.sample(task), task.model.sigma, not task.forward.is_diagonal
        share, correlation = (1.0, 0.0) if blurred else between_channels(sample.observed, sample.mask)
        if sigma is None:
            is_white = (
                task.model.profile and task.model.profile.kind == "white" and not blurred
            )  # A blur leaves no fine texture.
            sigma = share * (
                task.model.profile.sigma if task.model.profile and is_white else estimate_sigma(*_in_fine_planes(task))
            )
            channels, depth = task.observed.shape[:2]
            if not blurred and depth == 1 and (channels == 1 or correlation > 0.5):  # A grey picture, however saved.
                sigma = weights.without_texture(sample, sigma)
        return InitialWeight(weights.gaussian_weight(sample, sigma), sigma, 1.0, correlation)
