"""The one list of the forward models, the noise models and the priors. Nothing heavy is imported here."""

from fairpd_cli.imaging.forward.base import Forward
from fairpd_cli.imaging.forward.blur import Blur
from fairpd_cli.imaging.forward.decimation import Decimation
from fairpd_cli.imaging.forward.diagonal import Cube, Identity, Mask
from fairpd_cli.imaging.forward.fusion import Fusion
from fairpd_cli.imaging.forward.mri import Mri
from fairpd_cli.imaging.forward.tomography import Tomography
from fairpd_cli.imaging.noise.base import NoiseModel
from fairpd_cli.imaging.noise.gaussian import Gaussian
from fairpd_cli.imaging.noise.impulse import Impulse
from fairpd_cli.imaging.noise.poisson import Poisson
from fairpd_cli.imaging.noise.rician import Rician
from fairpd_cli.imaging.noise.speckle import Speckle
from fairpd_cli.imaging.priors.base import Prior
from fairpd_cli.imaging.priors.entropy import Entropy
from fairpd_cli.imaging.priors.fbp import FilteredBackProjection
from fairpd_cli.imaging.priors.guided import Guided
from fairpd_cli.imaging.priors.labels import Labels
from fairpd_cli.imaging.priors.learned import Learned
from fairpd_cli.imaging.priors.lowrank import LowRank
from fairpd_cli.imaging.priors.non_local import NonLocal
from fairpd_cli.imaging.priors.texture import Texture
from fairpd_cli.imaging.priors.tgv import TGV
from fairpd_cli.imaging.priors.tv import TV
from fairpd_cli.imaging.priors.wavelet import Wavelet
from fairpd_cli.imaging.priors.wiener import Wiener

FORWARDS: dict[str, type[Forward]] = {
    kind.name: kind for kind in (Identity, Mask, Blur, Decimation, Cube, Tomography, Mri, Fusion)
}
NOISE_MODELS: dict[str, NoiseModel] = {one.name: one for one in (Gaussian(), Poisson(), Impulse(), Speckle(), Rician())}
PRIORS: dict[str, Prior] = {
    one.name: one
    for one in (
        TV(),
        TGV(),
        Wavelet(),
        Guided(),
        Wiener(),
        Learned(),
        LowRank(),
        NonLocal(),
        Texture(),
        Labels(),
        Entropy(),
        FilteredBackProjection(),
    )
}
