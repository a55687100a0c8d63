"""Warnings about values that are allowed, but are more likely a mistake than a wish."""

import warnings

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.config import Config
from fairpd_cli.config.schema import RESTORING
from fairpd_cli.errors import FairpdWarning
from fairpd_cli.imaging.catalogue import NOISE_MODELS
from fairpd_cli.imaging.crops import glance, known_glance
from fairpd_cli.io.image import full_scale

_GLANCED_VALUES = 100_000
_FLATTENING = 2.0
"""In ranges of the image. scikit-image's examples go up to a weight of 1, which leaves a cartoon."""
_FLATTENING_RATIO = 10.0
"""For the data terms against which a weight has no unit. Their automatic weights stay near 1 or below."""
_LIKELY_PER_CENT = 20.0
_PAINTED_OVER = 0.9
"""Lost pixels are taken to be blank if this share of them has one value."""


def known_values(observed: Array, mask: Array | None) -> Array:
    """Some of the values outside the mask, from all over."""
    return known_glance(observed, mask, _GLANCED_VALUES)


def first_channel(stored: Array, drawn: Array) -> tuple[Array, Array]:
    """Some of the values in the first channel of planes, and whether the mask covers each."""
    covered = np.broadcast_to(drawn, stored.shape)
    return glance(stored[:, 0], _GLANCED_VALUES), glance(covered[:, 0], _GLANCED_VALUES)


def check_model(config: Config, stored: np.dtype, known: Array) -> None:
    """Warn of a weight or a noise level beyond the image's range. `known` has some values on the working scale."""
    model, top = config.model, full_scale(stored)
    extent = float(known.max()) - float(known.min()) if known.size else 0.0
    noise = NOISE_MODELS.get(model.noise_model)
    if _LIKELY_PER_CENT <= model.strength <= 100 * _LIKELY_PER_CENT:
        _warn(f"strength is a factor, and not in per cent. For {model.strength:g} %, give {model.strength / 100:g}.")
    if isinstance(model.weight, float) and config.problem in RESTORING:
        if noise and not noise.squared:
            if model.weight >= _FLATTENING_RATIO:
                _warn(f"With {noise.name} noise a usual weight is below 1, so {model.weight:g} flattens the image.")
        elif top > 1 and model.weight >= _FLATTENING:
            _warn(
                f"weight is on a scale where {top:.0f} is 1, so {model.weight:g} flattens the image. "
                f"For {model.weight:g} grey levels, give {model.weight / top:.3g}."
            )
        elif top == 1 and model.weight > _FLATTENING * extent > 0:
            _warn(
                f"weight is in the image's units, whose range is about {extent:.3g}, so {model.weight:g} flattens it."
            )
    # From 1 up, that of an unsigned type has a warning of its own.
    if isinstance(model.sigma, float) and model.sigma > extent > 0 and (top == 1 or model.sigma < 1):
        _warn(f"sigma is {model.sigma:g}, but on its scale the image's whole range is about {extent:.3g}. Check it.")


def check_mask(config: Config, stored: Array, drawn: Array) -> None:
    """Warn of a mask that covers most of a picture. The arrays are those of `first_channel`."""
    if config.simulate or not 0.5 < (share := float(drawn.mean())) < 1:
        return
    covered = stored[drawn]
    counts = np.unique(np.where(np.isfinite(covered), covered, 0), return_counts=True)[1]
    if counts.max() < _PAINTED_OVER * covered.size:
        _warn(
            f"The mask {config.mask} covers {100 * share:.3g} % of {config.input}, and may be inverted. "
            "White, or non-zero, marks a pixel to fill."
        )


def _warn(message: str) -> None:
    warnings.warn(message, FairpdWarning, 3)


def check_scale(config: Config, stored: np.dtype) -> None:
    """Warn of values that look like grey levels of an unsigned type, where the working scale ends at 1."""
    model, top = config.model, full_scale(stored)
    levels = {
        "sigma": model.sigma,
        "bounds": next((end for end in model.bounds if isinstance(end, float) and 2 < end < top), None),
        "noise": config.simulate and config.simulate.noise,
    }
    for name, level in levels.items():
        if top > 1 and isinstance(level, float) and level >= 1:
            _warn(
                f"{name} is on a scale where {top:.0f} is 1, so {level:g} is beyond the image's whole range. "
                f"For {level:g} grey levels, give {level / top:.3g}."
            )
