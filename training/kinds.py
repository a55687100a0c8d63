"""The networks that can be trained. Each names its inputs and output, and draws its own examples in `loss`."""

from training.detector import Detector
from training.enlarger import Enlarger
from training.estimator import Estimator, White, Wide
from training.finder import Finder

Trainable = Wide | Enlarger | Detector | Finder
KINDS = {network.kind: network for network in (Estimator, White, Enlarger, Detector, Finder)}
