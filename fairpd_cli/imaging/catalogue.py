"""The one list of the forward models, the noise models and the priors. Nothing heavy is imported here."""

from typing import Any

from fairpd_cli.imaging.forward.blur import Blur
from fairpd_cli.imaging.forward.decimation import Decimation
from fairpd_cli.imaging.forward.direct import Cube, Identity, Mask
from fairpd_cli.imaging.noise.gaussian import Gaussian
from fairpd_cli.imaging.noise.impulse import Impulse
from fairpd_cli.imaging.noise.poisson import Poisson
from fairpd_cli.imaging.noise.rician import Rician
from fairpd_cli.imaging.noise.speckle import Speckle
from fairpd_cli.imaging.priors.guided import Guided
from fairpd_cli.imaging.priors.learned import Learned
from fairpd_cli.imaging.priors.lowrank import LowRank
from fairpd_cli.imaging.priors.patches import NonLocal
from fairpd_cli.imaging.priors.tgv import TGV
from fairpd_cli.imaging.priors.tv import TV
from fairpd_cli.imaging.priors.wiener import Wiener
from fairpd_cli.imaging.task import Forward, NoiseModel, Prior, Task

FORWARDS: dict[str, Forward] = {one.name: one for one in (Identity(), Mask(), Blur(), Decimation(), Cube())}
NOISE_MODELS: dict[str, NoiseModel] = {one.name: one for one in (Gaussian(), Poisson(), Impulse(), Speckle(), Rician())}
PRIORS: dict[str, Prior] = {
    one.name: one for one in (LowRank(), Learned(), Guided(), TGV(), Wiener(), TV(), NonLocal())
}
"""In order of precedence: the default is the first that is offered for a task and suits it."""


def make_task(problem: str, *arrays: Any, prior: str | None = None, noise_model: str = "gaussian", **rest: Any) -> Task:
    """A task from the names of its parts. The other arguments are `Task`'s, from `observed` on."""
    rest["prior"] = PRIORS[prior] if prior else None
    if noise_model == "auto":
        noise_model, rest["finds_noise"] = Gaussian.name, True
    return Task(FORWARDS[problem], NOISE_MODELS[noise_model], *arrays, **rest)
