"""Photon noise, under the Kullback-Leibler divergence."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from fairpd_cli.errors import InputError
from fairpd_cli.imaging.estimate.noise import MOST_CHANNELS
from fairpd_cli.imaging.noise import positive
from fairpd_cli.imaging.noise.base import InitialWeight, NoiseModel
from fairpd_cli.imaging.noise.gaussian import with_profile
from fairpd_cli.imaging.task import Task

if TYPE_CHECKING:
    from fairpd_cli.imaging.profile import Profile

# Under a blur, photon noise weaker than this share of the picture's standard deviation is left to least squares, which
# is quicker and has a certificate. On a stack, counts are the quicker.
_STRONG = 0.03
# A stack gets this share of the closed form's weight. That gains 0.1 to 1.5 dB on wide-field and confocal phantoms.
_SHARE_FOR_STACKS = 1 / 3
# In standard deviations of the noise in the dark.
_DEEPEST = 5
# A stack is mostly background if these quantiles differ by less than this factor, once their noise is taken off.
_BULK, _NARROW, _BULK_NOISE, _GLANCE = (0.05, 0.95), 2, 1.645, 1 << 16


class Poisson(NoiseModel):
    """Σ Φx − b − b · log(Φx/b), with x ≥ 0."""

    name, misfit, summary = "poisson", "divergence", "photon counts"
    profiled, copies, steps, tolerances = True, (6, 7), (0.04, 0.1), (1e-2, 5e-3)

    def suits(self, task: Task) -> bool:
        profile = task.model.profile
        if profile and profile.kind == "white" and _is_stack(task) and _is_mostly_background(task, profile.sigma):
            return _dips_by_noise(profile) and bool(task.forward.kernel is not None and task.forward.kernel.min() >= 0)
        # Fluorescence has no speckle, though over a stack's narrow range its noise can grow as fast as that would.
        if profile is None or profile.kind not in (("photon", "speckle") if _is_stack(task) else ("photon",)):
            return False
        if task.forward.is_diagonal:
            # In denoising, a variation does better under least squares, and there it keeps the mean brightness.
            return task.model.prior.profiled if task.model.prior else len(task.observed) <= MOST_CHANNELS
        from fairpd_cli.imaging import crops

        is_strong = _is_stack(task) or profile.sigma > _STRONG * crops.known_values(crops.sample(task)).std()
        return (
            bool(is_strong)
            and _dips_by_noise(profile)
            and (task.forward.kernel is None or task.forward.kernel.min() >= 0)
        )

    def measured(self, task: Task) -> Task:
        found = with_profile(task)
        if found.model.profile is None and task.asked.policy.measures_profile and _least(task) < 0:
            # The profile says how far to lift it.
            return task.with_model(profile=with_profile(task.with_model(weight=None, sigma=None)).model.profile)
        return found

    def check(self, task: Task) -> None:
        profile = task.model.profile
        unbounded = task.model.prior.profiled if task.model.prior else task.forward.is_identity
        if profile and profile.kind == "photon" and unbounded and (task.model.prior or task.model.weight is None):
            return
        if not (profile and _dips_by_noise(profile)) and (least := _least(task)) < 0:
            raise InputError(
                f"The poisson noise model needs counts, but the image has values down to {least:.4g}. "
                "Use the counts before any background was subtracted, or the gaussian noise model."
            )
        positive.check_psf(task, self.name)
        positive.check_bounds(task, self.name)

    def prepared(self, task: Task) -> Task:
        return positive.from_zero(task)

    def moved(self, task: Task) -> tuple[Task, float]:
        """With an offset or read noise, b + read_noise²/gain − offset has the mean and variance of counts."""
        profile = task.model.profile
        if profile is None:
            return task, 0.0
        shift = max(-profile.least, 0.0)
        if profile.gain:
            shift = max((profile.read_noise or 0.0) ** 2 / profile.gain - (profile.offset or 0.0), -profile.least)
        if not shift and _least(task) >= 0:
            return task, 0.0
        bounds = task.model.bounds and (max(task.model.bounds[0] + shift, 0.0), max(task.model.bounds[1] + shift, 0.0))
        return task.with_data(values=(task.observed + shift).clip(0)).with_model(bounds=bounds, profile=None), shift

    def initial_weight(self, task: Task) -> InitialWeight:
        from fairpd_cli.imaging import crops, weights
        from fairpd_cli.imaging.estimate.noise.white import estimate_gain

        sample = crops.sample(task)
        values, level, gain = crops.known_values(sample), 1.0, 0.0
        if values.any():
            gain = estimate_gain(task.observed, task.mask)
            if (values != 0).mean() < 0.5:  # Patches are too empty to tell, but single photons show.
                gain = max(gain, float(values[values > 0].min()))
            # The mean value where the light is. A random photon's pixel holds that photon besides the others.
            level = max(float(values @ values / values.sum()) - gain, float(values.mean()))
        sigma = math.sqrt(gain * level) if task.model.sigma is None else task.model.sigma
        # Near the value `level`, the divergence is the squared error over `level`.
        share = _SHARE_FOR_STACKS if _is_stack(task) and task.asked.policy.models_real_blur else 1.0
        return InitialWeight(share * weights.gaussian_weight(sample, sigma) / level, sigma, level)


def _is_stack(task: Task) -> bool:
    """Whether a blur is to be undone that reaches from slice to slice."""
    return task.forward.kernel is not None and len(task.forward.kernel) > 1 and not task.forward.decimation


def _is_mostly_background(task: Task, sigma: float) -> bool:
    """Then noise cannot be seen to grow with the light, and counts weigh most data as least squares does."""
    import numpy as np

    from fairpd_cli.imaging import crops

    values = crops.known_glance(task.observed, task.mask, _GLANCE)
    low, high = np.quantile(values, _BULK) if values.size else (0, 0)
    return bool(high - _BULK_NOISE * sigma < _NARROW * (low + _BULK_NOISE * sigma))


def _dips_by_noise(profile: Profile) -> bool:
    """Whether noise explains the negative values, so that the picture itself has none."""
    darkest = max(min(part.level) for part in profile.components)
    return profile.least >= -_DEEPEST * (2 * darkest if profile.gain else profile.sigma)


def _least(task: Task) -> float:
    return float(task.observed.min(where=True if task.mask is None else ~task.mask, initial=0))
