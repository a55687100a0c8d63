"""The default priors and noise models. `fairpd methods` prints this table, and docs/priors.md repeats it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from fairpd_cli.imaging.catalogue import PRIORS
from fairpd_cli.imaging.estimate.noise import MOST_CHANNELS
from fairpd_cli.imaging.forward.blur import Blur
from fairpd_cli.imaging.hsi import WNLRATV
from fairpd_cli.imaging.priors.base import Prior
from fairpd_cli.imaging.priors.wiener import bounds_cut
from fairpd_cli.imaging.task import Task


class When(NamedTuple):
    """A condition. Those that need no pixels also decide how much memory a run may take."""

    text: str
    holds: Callable[[Task], object]
    needs_pixels: bool = False


class Default:
    """A prior, which is chosen if it takes the task and all the conditions hold."""

    def __init__(self, prior: str | Prior, *conditions: When) -> None:
        self.prior, self.conditions = PRIORS[prior] if isinstance(prior, str) else prior, conditions


def _is_photograph(task: Task) -> bool:
    return task.measured.origin.photograph and not task.is_volume and len(task.observed) in (1, 3)


def _has_trained_factor(task: Task) -> bool:
    _, down, across = task.forward.decimation or (1, 1, 1)
    return down == across <= 4


def _is_jpeg(task: Task) -> bool:
    return bool(task.measured.origin.jpeg_blocks(len(task.observed))[0])


def _has_real_blur(task: Task) -> bool:
    """A known blur with white noise, or with less than rounding adds, is restored well with a certificate."""
    profile = task.model.profile
    noisy = profile is not None and profile.is_colour_camera and profile.sigma > 1 / 255
    return noisy or (isinstance(task.forward, Blur) and task.forward.inexact)


def _was_shrunk_sharply(task: Task) -> bool:
    from fairpd_cli.imaging.psf.downsampling import is_sharp

    blur = task.forward
    return isinstance(blur, Blur) and (blur.inexact or is_sharp(blur.psf, blur.decimation or ()))


PHOTOGRAPH = When("a photograph", _is_photograph)
FEW_CHANNELS = When(f"up to {MOST_CHANNELS} channels", lambda task: len(task.observed) <= MOST_CHANNELS)
# With fewer, frames of unlike contrast may leave no component to the noise.
SERIES = When("a series of 5 frames or more", lambda task: len(task.observed) >= 5)
SMALL = When("up to 2 megapixels", lambda task: task.observed[0].size <= 2_000_000)  # It then takes under a minute.
TRAINED_FACTOR = When("one factor, up to 4", _has_trained_factor)
NO_SIGMA = When("no --sigma", lambda task: task.model.sigma is None)
MEASURED = When("a measured noise profile", lambda task: task.model.sigma is None or task.model.profile)
NO_METHOD = When("no named method", lambda task: not task.asked.named_method)
NOT_SIMULATED = When("not simulated", lambda task: not task.asked.simulated)
# Frames are joined before the noise is measured, so only a noise model that was named can stand against that.
NO_IMPULSES = When("no --noise-model impulse", lambda task: not task.model.noise.finds_holes or task.model.profile)
IMPULSES = When("impulse noise", lambda task: task.model.noise.finds_holes)
PHOTON_STACK = When("photon counts under a 3-D PSF", lambda task: task.is_volume and not task.model.noise.squared)
LEAST_SQUARES = When("Gaussian noise", lambda task: task.model.noise.squared)
NOISE_FREE = When("no noise is stated", lambda task: task.is_noise_free)
ONLY_IMPULSES = When("salt and pepper alone", lambda task: not task.model.noise.initial_weight(task).weight, True)
JPEG = When("a JPEG", _is_jpeg)
COLOUR_OR_JPEG = When("in colour or a JPEG", lambda task: len(task.observed) == 3 or _is_jpeg(task))
WIDE = When("16 pixels a side or more", lambda task: min(task.observed.shape[2:]) >= 16)
WITHIN_BOUNDS = When("no value past the bounds", lambda task: not bounds_cut(task), True)
REAL_BLUR = When("a real blur or camera noise", _has_real_blur, True)
SHARP = When("no PSF is given, or --psf sharp", _was_shrunk_sharply, True)

_PRIORS = {
    "denoise": (
        Default("lowrank", SERIES, NO_IMPULSES),
        Default("learned", PHOTOGRAPH, JPEG, NO_SIGMA),
        Default("guided", IMPULSES, ONLY_IMPULSES),
        Default("wiener", FEW_CHANNELS, WIDE, MEASURED, WITHIN_BOUNDS),
        Default("tv"),
    ),
    "inpaint": (Default("guided", NOISE_FREE), Default("guided", IMPULSES, ONLY_IMPULSES), Default("tv")),
    "deblur": (
        Default("learned", PHOTOGRAPH, SMALL, NO_SIGMA, NOT_SIMULATED, REAL_BLUR),
        Default("entropy", PHOTON_STACK),
        Default("tv"),
    ),
    "upscale": (
        Default("learned", PHOTOGRAPH, COLOUR_OR_JPEG, TRAINED_FACTOR, NO_SIGMA, NOT_SIMULATED),
        Default("guided", LEAST_SQUARES, NO_METHOD, NOT_SIMULATED, SHARP),
        Default("tgv", LEAST_SQUARES),
        Default("tv"),
    ),
    "mosaic": (Default("learned"), Default("tv")),
    "hsi": (Default(WNLRATV()),),
    "mri": (Default("wavelet"),),
    "fuse": (Default("learned", PHOTOGRAPH), Default("tv")),
}
_ANY_NOISE = ("poisson", "impulse", "speckle")
_NOISE = {"denoise": _ANY_NOISE, "inpaint": _ANY_NOISE, "deblur": ("poisson", "impulse")}


@dataclass(frozen=True)
class Policy:
    """The automatic choices of one version of the config format."""

    priors: Mapping[str, Sequence[Default]]
    """For each problem, in order of precedence. The last has no conditions, and takes a weight that names no prior."""
    noise_models: Mapping[str, Sequence[str]]
    """Those that a problem may get besides the Gaussian."""
    measures_profile: bool = True
    """Otherwise, the noise is white."""
    models_real_blur: bool = True
    """A PSF is estimated or prepared from a bead, and is inexact; padding and clipped highlights are masked."""
    takes_shortcuts: bool = True
    """Solves may start ahead, cut a large scene short, and stop once the picture has settled."""
    hides_transparent: bool = True
    """Wholly transparent pixels count as missing."""
    keeps_anomalies: bool = True
    """A cube gets back what was removed but is not noise, and its dense stripes are fitted as a whole."""

    def defaults(self, problem: str) -> Sequence[Default]:
        """A problem's rows. One that is not in the table gets TV."""
        return self.priors.get(problem, (Default("tv"),))


CURRENT = Policy(_PRIORS, _NOISE)
