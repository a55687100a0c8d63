"""The automatic choices of config format 1, which docs/config.md promises to keep."""

from fairpd_cli.imaging.policy.defaults import (
    CURRENT,
    IMPULSES,
    LEAST_SQUARES,
    NOISE_FREE,
    ONLY_IMPULSES,
    Default,
    Policy,
)

KEY_DEFAULTS = {"model.noise_model": "gaussian"}
"""The keys whose default was not today's."""

FORMAT_1 = Policy(
    priors={
        "denoise": (Default("guided", IMPULSES, ONLY_IMPULSES), Default("tv")),
        "inpaint": (Default("guided", NOISE_FREE), Default("guided", IMPULSES, ONLY_IMPULSES), Default("tv")),
        "upscale": (Default("tgv", LEAST_SQUARES), Default("tv")),
        "hsi": CURRENT.priors["hsi"],
    },
    noise_models={},
    measures_profile=False,
    models_real_blur=False,
    takes_shortcuts=False,
    hides_transparent=False,
    keeps_anomalies=False,
)
