"""The estimator's loss and its two rounds of training: first wide, and then with its least useful channels pruned."""

from collections.abc import Callable
from functools import cache

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch.nn import functional

from training import batches
from training.model import WIDTHS, Block, Remover, Survey, opponent
from training.pictures import Pictures

_PRUNING_BATCHES = 24


class Wide(nn.Module):
    kind, steps, rate, steady = "wide", 58_000, 0.003, 0.35  # the rate stays for this share of the steps
    hidden: tuple[int, ...] = WIDTHS + WIDTHS[::-1]

    def __init__(self) -> None:
        super().__init__()
        self.survey, self.remover = Survey(), Remover(self.hidden)

    def loss(self, pictures: Pictures, random: Generator, step: int) -> Tensor:
        return _compiled_loss()(self, *map(torch.from_numpy, batches.for_wide(pictures, random, step)))

    def batch_loss(self, damaged: Tensor, clean: Tensor, told: Tensor, floor: Tensor, weight: Tensor) -> Tensor:
        """The logarithm of each patch's squared error. Laplace likelihoods teach the level and the spreads."""
        damaged, clean, told = damaged.permute(0, 3, 1, 2), clean.permute(0, 3, 1, 2), told[:, :, None, None]
        noise, spreads, level = self.remover(damaged, self.survey(damaged).mean((2, 3), keepdim=True), told)
        squares = (damaged - noise - clean).square().mean(1, keepdim=True)
        fidelity = (weight * torch.log1p(squares.mean((1, 2, 3)) / floor)).mean()
        with torch.no_grad():
            power = opponent(damaged - clean).square()
            powers = torch.cat([squares, power[:, :1], power[:, 1:].mean(1, keepdim=True)], 1)
            sizes = (functional.avg_pool2d(powers, 2) + 0.003 * floor[:, None, None, None]).sqrt()
            whole = (power[:, 0].mean((1, 2)) + 0.1 * floor).sqrt()
        ratios = sizes / spreads
        calibration = (ratios.clamp(max=8) + 8 * torch.log(ratios.clamp(min=8) / 8) - torch.log(ratios) - 1).mean()
        judgement = functional.smooth_l1_loss(level.flatten().log(), whole.log(), beta=0.5)
        return fidelity + 0.05 * calibration + 0.03 * judgement


class White(Wide):
    """The wide network, trained on for white noise of a told level alone. It needs no survey."""

    kind, steps, rate, steady = "white", 6_500, 0.001, 0.1

    def loss(self, pictures: Pictures, random: Generator, step: int) -> Tensor:
        return _compiled_loss()(self, *map(torch.from_numpy, batches.for_white(pictures, random)))

    def inherit(self, wide: Wide, pictures: Pictures) -> None:
        self.load_state_dict(wide.state_dict())


class Estimator(Wide):
    kind, steps, rate, steady = "estimator", 32_000, 0.0015, 0.15
    hidden = (32, 64, 64, 64, 64, 32)  # about 35,000 multiplications a pixel in all

    def loss(self, pictures: Pictures, random: Generator, step: int) -> Tensor:
        self.survey.fine.make_symmetric()  # so that a flipped picture is judged alike
        self.survey.coarse.make_symmetric()
        return _compiled_loss()(self, *map(torch.from_numpy, batches.draw(pictures, random, step)))

    @torch.no_grad()
    def inherit(self, wide: Wide, pictures: Pictures) -> None:
        """Take the wide network's weights, pruned by what its channels do on some examples."""
        seen: dict[nn.Module, list[Tensor]] = {block.combine: [] for block in wide.remover.blocks}
        hooks = [layer.register_forward_pre_hook(lambda layer, hidden: seen[layer].extend(hidden)) for layer in seen]
        for step in range(_PRUNING_BATCHES):
            wide.eval().batch_loss(*map(torch.from_numpy, batches.draw(pictures, np.random.default_rng(step), step)))
        weights = wide.state_dict()
        for number, (block, hook) in enumerate(zip(wide.remover.blocks, hooks, strict=True)):
            hook.remove()
            values = torch.cat([part.transpose(0, 1).flatten(1) for part in seen[block.combine]], 1).double()
            pruned = _pruned(block, values @ values.T, self.hidden[number])
            weights |= {f"remover.blocks.{number}.{name}": weight for name, weight in pruned.items()}
        self.load_state_dict(weights)


def _pruned(block: Block, gram: Tensor, count: int) -> dict[str, Tensor]:
    """Drop the hidden channel that the others best stand in for, until `count` are left (Hassibi and Stork 1993)."""
    kept, combine = list(range(len(gram))), block.combine.weight.double()
    gram = gram + 1e-4 * gram.diag().mean() * torch.eye(len(gram))
    while len(kept) > count:
        inverse = gram[kept][:, kept].inverse()
        least = int((combine.square().sum((0, 2, 3)) / inverse.diag()).argmin())
        combine = combine - combine[:, least, None] * (inverse[least] / inverse[least, least])[:, None, None]
        combine = combine[:, torch.arange(len(kept)) != least]
        del kept[least]
    return {name: combine if "combine" in name else weight[kept] for name, weight in block.state_dict().items()}


@cache
def _compiled_loss() -> Callable[..., Tensor]:
    return torch.compile(Wide.batch_loss, dynamic=False)
