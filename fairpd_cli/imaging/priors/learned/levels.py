"""What damage a picture has, and the noise level that the network is told."""

from dataclasses import replace

import numpy as np

from fairpd_cli.imaging import crops
from fairpd_cli.imaging.priors.learned.jpeg import Blocks, blocks_of
from fairpd_cli.imaging.priors.learned.network import Damage, Network, load
from fairpd_cli.imaging.priors.learned.windows import apply, range_of
from fairpd_cli.imaging.task import Task

# As a share of the range. No PSF is exact and most files are rounded, so blur is never undone as if there were less.
_LEAST_NOISE = 0.002
# White noise under this level in a JPEG, or under twice the level of its blocks, may be texture or rounding.
_FAINT = 0.02
# The levels of quality 88 and 50. Between them, taking texture for noise costs little beside what the blocks gain.
# Coarser tables have wiped out a camera's noise.
_FINE, _COARSE = 0.007, 0.032
# From three quarters of a sample, the network takes more than this in noisy photographs. From clean ones at quality 95
# it takes 0.2 to 1.3 levels in 255.
_NOISY_FROM = 1.4 / 255
# Of white noise it takes a little under the whole, so more than this multiple of that level is something else.
_PAST_WHITE = 1.15


def with_level(task: Task) -> Task:
    """The task with its sigma and weight. In denoising, both stay `None` where the network is to judge the damage."""
    network = load(task.asked.network)
    if task.model.weight is not None:
        return task
    if task.model.sigma is not None or not task.forward.measures_noise:
        return task.with_model(weight=task.model.sigma or 0.0)
    if task.forward.is_diagonal and network.judges and not has_white_noise(task):
        return _with_doubt_settled(task, network)
    if task.forward.is_diagonal and network.judges and _hides_grain(task, network):
        return task
    sigma = task.model.noise.initial_weight(task).sigma
    least = 0.0 if task.forward.is_diagonal else _LEAST_NOISE * range_of(task.observed).span
    return task.with_model(sigma=sigma, weight=max(sigma, least))


def has_white_noise(task: Task) -> bool:
    """Whether the noise is white and of one level, and outweighs what a JPEG's compression did."""
    profile, blocks = task.model.profile, blocks_of(task)
    if profile is None:
        return blocks is None
    return profile.kind == "white" and (blocks is None or profile.sigma > max(2 * blocks.level, _FAINT))


def is_camera_or_jpeg(task: Task) -> bool:
    """Whether the damage is a colour camera's noise or JPEG's blocks, where the network is far ahead of convex priors.

    A grey JPEG that is noisy and has no sharp edges is taken to be a micrograph.
    """
    profile = task.model.profile
    if profile is None or profile.is_colour_camera:
        return profile is not None
    micrograph = len(task.observed) == 1 and profile.soft and profile.sigma > _FAINT and not profile.doubtful
    return blocks_of(task) is not None and not (has_white_noise(task) or micrograph)


def shows_camera_noise(task: Task, blocks: Blocks) -> bool:
    """Whether a JPEG has noise to remove besides its blocks."""
    profile = task.model.profile
    if profile is None or profile.kind == "white" or blocks.level > _COARSE:
        return False
    return not profile.doubtful or blocks.level > _FINE


def _with_doubt_settled(task: Task, network: Network) -> Task:
    """Where a fine JPEG's noise may be texture, try the network: noise is everywhere, and texture is not."""
    profile, blocks = task.model.profile, blocks_of(task)
    if not (profile and profile.kind != "white" and blocks and blocks.level <= _FINE):
        return task
    if profile.is_colour_camera and not profile.doubtful:  # blotches of colour are sure evidence
        return task
    return task.with_model(profile=replace(profile, doubtful=_removed_everywhere(task, network) < _NOISY_FROM))


def _hides_grain(task: Task, network: Network) -> bool:
    """Whether a colour photograph's noise was taken for white because it has no flat part to show its grain."""
    if not (task.model.profile and task.measured.origin.photograph and len(task.observed) == 3) or blocks_of(task):
        return False
    least = max(_PAST_WHITE * task.model.profile.sigma, _NOISY_FROM * range_of(task.observed).span)
    return _removed_everywhere(task, network) > least


def _removed_everywhere(task: Task, network: Network) -> float:
    """The level that the network, judging for itself, takes from at least three quarters of a sample."""
    sample = crops.sample(task).observed
    removed = apply(network, sample, Damage(camera=True), range_of(task.observed)) - sample
    return float(np.quantile(np.sqrt(np.square(crops.blocks(removed, 16), dtype=float).mean((0, 2, 3))), 0.25))
