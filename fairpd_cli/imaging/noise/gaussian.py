"""Gaussian noise, under least squares."""

from dataclasses import replace

from fairpd_cli._types import Array
from fairpd_cli.imaging.task import NoiseModel, Task, Weighing

# In a picture with edges and detail past this frequency, probes find the weight even if the level follows brightness.
_SHARP_FROM = 0.12
# Noise that may be texture counts for at most this share of the range, which keeps a clean picture above 38 dB.
_MOST_IN_DOUBT = 0.008
# The frames of a series share one profile, which is measured on at most this many.
_MOST_FRAMES = 8


def with_profile(task: Task) -> Task:
    """The task with a measured profile, unless it has one, or states all that one would decide."""
    needed = task.prior is not None and task.prior.profiled
    if task.profile or (not needed and (task.classic or task.weight is not None or task.sigma is not None)):
        return task
    from fairpd_cli.imaging.noise.measure import measure

    some = slice(None, None, -(-len(task.observed) // _MOST_FRAMES) if task.origin.series else 1)
    image, mask = _in_fine_planes(task)
    return replace(task, profile=measure(image[some], None if mask is None else mask[some]))


def _in_fine_planes(task: Task) -> tuple[Array, Array | None]:
    """The image and its mask with the axis of thick slices as depth. Across them, the scene passes for noise."""
    axis = 1 + task.factor.index(max(task.factor)) if task.is_volume and not task.classic else 1
    return task.observed.swapaxes(1, axis), None if task.mask is None else task.mask.swapaxes(1, axis)


class Gaussian(NoiseModel):
    """½‖Φx − b‖²."""

    name, misfit, summary = "gaussian", "squared", "added noise, as from a sensor"
    squared, copies, steps, tolerances = True, (0, 0), (0.05, 0.25), (1e-2, 3e-3)
    profiled = True

    def measured(self, task: Task) -> Task:
        if task.forward.spectral or (task.forward.fills and not task.profile):  # There the known pixels are exact.
            return task
        found = with_profile(task)
        if found.profile is task.profile or found.profile is None or task.sigma is None:
            return found
        white = type(found.profile).white(task.sigma)
        return replace(found, profile=replace(white, detail=found.profile.detail))

    def weighing(self, task: Task) -> Weighing:
        from fairpd_cli.imaging import crops, rules
        from fairpd_cli.imaging.profile import effective_sigma

        profile, blurred = task.profile, task.forward.blurs
        # In a shrunk picture, fine texture has just the spectrum of correlated noise.
        if (
            profile is None
            or profile.kind in ("white", "impulse")
            or (blurred and (profile.doubtful or task.forward.enlarges))
        ):
            return self._for_white(task)
        sample, sigma = crops.sample(task), task.sigma
        if blurred:
            sigma = effective_sigma(profile, task.forward.psf(task)) if sigma is None else sigma
            return Weighing(rules.gaussian_weight(sample, sigma), sigma)
        if sigma is None:
            values = crops.known_values(sample)
            most = _MOST_IN_DOUBT * float(values.max() - values.min()) if profile.doubtful else profile.sigma
            sigma = min(profile.sigma, most)
        if profile.is_correlated:
            return Weighing(rules.correlated_weight(sample, sigma), sigma)
        if profile.detail > _SHARP_FROM and not profile.soft:
            return Weighing(rules.gaussian_weight(sample, sigma), sigma, 1.0)
        return Weighing(rules.uneven_weight(sample, sigma), sigma)

    def _for_white(self, task: Task) -> Weighing:
        from fairpd_cli.imaging import crops, rules
        from fairpd_cli.imaging.noise.white import between_channels, estimate_sigma

        sample, sigma, blurred = crops.sample(task), task.sigma, task.forward.blurs
        share, correlation = (1.0, 0.0) if blurred else between_channels(sample.observed, sample.mask)
        if sigma is None:
            is_white = task.profile and task.profile.kind == "white" and not blurred  # A blur leaves no fine texture.
            sigma = share * (
                task.profile.sigma if task.profile and is_white else estimate_sigma(*_in_fine_planes(task))
            )
            channels, depth = task.observed.shape[:2]
            if not blurred and depth == 1 and (channels == 1 or correlation > 0.5):  # A grey picture, however saved.
                sigma = rules.without_texture(sample, sigma)
        return Weighing(rules.gaussian_weight(sample, sigma), sigma, 1.0, correlation)
