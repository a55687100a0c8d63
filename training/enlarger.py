"""The network that enlarges. It works at the small size, and gives all the large pixels that each small one covers."""

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch.nn import functional

from fairpd_cli.imaging.psf.downsampling import FACTORS, catmull_rom
from training import shrunk
from training.model import OPPONENT
from training.pictures import Pictures

WIDTH, DEPTH, SIDE = 48, 5, 32
FACTS = 9  # which factor it is, the chances of the four filters, the white noise and the JPEG's level
GAIN = 6.0  # brings a photograph's contrast to about 1
BATCH = {2: 4, 3: 2, 4: 2}
_STARTS = {2: 0, 3: 12, 4: 39}  # of each factor's channels in the output


class Block(nn.Module):
    """x + B relu(g A x + t), where the facts set the gains g and the thresholds t."""

    def __init__(self) -> None:
        super().__init__()
        self.analyse = nn.Conv2d(WIDTH, WIDTH, 3, padding=1, bias=False)
        self.tuning = nn.Linear(WIDTH, 2 * WIDTH)
        self.combine = nn.Conv2d(WIDTH, WIDTH, 3, padding=1, bias=False)
        self.analyse.weight.data *= 1.7
        self.combine.weight.data *= 0.5
        nn.init.zeros_(self.tuning.weight)
        nn.init.zeros_(self.tuning.bias)

    def forward(self, features: Tensor, setting: Tensor) -> Tensor:
        gain, threshold = self.tuning(setting)[:, :, None, None].split(WIDTH, 1)
        return self.combine(torch.addcmul(threshold / 4, self.analyse(features), 1 + gain).relu_()).add_(features)


class Enlarger(nn.Module):
    """Its output has 3·factor² channels for each factor in turn, ordered by colour, row and column."""

    kind, steps, output = "enlarger", 12_000, "large"
    inputs = {"image": (1, 3, 16, 16), "facts": (1, FACTS)}  # noqa: RUF012

    def __init__(self) -> None:
        super().__init__()
        self.setting = nn.Linear(FACTS, WIDTH)
        self.head = nn.Conv2d(3, WIDTH, 5, bias=False)
        self.blocks = nn.ModuleList(Block() for _ in range(DEPTH))
        self.tail = nn.Conv2d(WIDTH, 87, 3, padding=1, bias=False)
        self.head.weight.data *= 1.7
        self.tail.weight.data *= 0.05
        self.cubic = torch.cat([_cubic(factor) for factor in FACTORS])

    def forward(self, image: Tensor, facts: Tensor) -> Tensor:
        padded = functional.pad(image, [2] * 4, mode="replicate")
        return self._large(padded, self._features(padded, facts), slice(None))

    def loss(self, pictures: Pictures, random: Generator) -> Tensor:
        examples, facts = [], []
        for factor in np.repeat(list(BATCH), list(BATCH.values())):
            belief = shrunk.belief(random)
            original = shrunk.original(pictures, random, SIDE * factor)
            example = shrunk.shrunk(original, random, factor, random.choice(len(belief), p=belief))
            told = example.sigma * random.lognormal(0, 0.15) or (random.random() < 0.3) * random.uniform(0, 0.005)
            examples.append(example)
            facts.append([*np.equal(FACTORS, factor), *belief, 5 * told**0.5, 6 * example.blocks**0.5])
        padded = functional.pad(shrunk.batch([example.small for example in examples]), [2] * 4, mode="replicate")
        features = self._features(padded, torch.tensor(np.array(facts, np.float32)))
        total, first = torch.zeros(()), 0
        for factor, count in BATCH.items():
            part, channels = slice(first, first + count), slice(_STARTS[factor], _STARTS[factor] + 3 * factor**2)
            large = functional.pixel_shuffle(self._large(padded[part], features[part], channels), factor)
            errors = (large - shrunk.batch([example.original for example in examples[part]])).square().mean((1, 2, 3))
            total, first = total + torch.log1p(errors / (8e-5 * factor)).sum(), first + count
        return total / first

    def _features(self, padded: Tensor, facts: Tensor) -> Tensor:
        """The first filters sum to zero, so that they see contrast and not brightness."""
        filters = self.head.weight - self.head.weight.mean((2, 3), keepdim=True)
        features = functional.conv2d(functional.conv2d(padded, GAIN * OPPONENT[:, :, None, None]), filters)
        setting = self.setting(facts).relu()
        for block in self.blocks:
            features = block(features, setting)
        return features

    def _large(self, padded: Tensor, features: Tensor, channels: slice) -> Tensor:
        change = functional.conv2d(features, self.tail.weight[channels] / (4 * GAIN), padding=1)
        return functional.conv2d(padded, self.cubic[channels]) + change


def _cubic(factor: int) -> Tensor:
    """Catmull-Rom interpolation, as one 5×5 filter for each colour and each place within a small pixel."""
    t = np.abs((np.arange(factor)[:, None] + 0.5) / factor - 0.5 - np.arange(-2, 3))
    taps = catmull_rom(t)
    return torch.tensor(np.einsum("cd,ai,bj->cabdij", np.eye(3), taps, taps).reshape(-1, 3, 5, 5), dtype=torch.float32)
