"""Muon (Jordan et al. 2024): momentum whose step is made nearly orthogonal, layer by layer."""

from collections.abc import Iterable

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

QUINTIC = (3.4445, -4.7750, 2.0315)  # Jordan's Newton-Schulz coefficients


def orthogonalise(matrix: NDArray[np.float32]) -> NDArray[np.float32]:
    """Push every singular value towards 1. The iteration runs on the Gram matrix, which is far smaller.

    NumPy multiplies such matrices about twice as fast as PyTorch does on AMD's processors.
    """
    if matrix.shape[0] > matrix.shape[1]:
        return orthogonalise(matrix.T).T
    matrix = matrix / (np.abs(matrix).max() + 1e-30)  # or the fourth powers of a faint gradient would vanish
    gram = matrix @ matrix.T
    size = float(np.linalg.norm(gram)) + 1e-30
    gram /= size
    identity = np.eye(len(gram), dtype=np.float32)
    total = identity / size**0.5
    a, b, c = QUINTIC
    for remaining in reversed(range(4)):
        factor = a * identity + b * gram + c * (gram @ gram)
        total = factor @ total
        if remaining:
            gram = factor @ gram @ factor
    return total @ matrix


class Muon(torch.optim.Optimizer):
    """For convolution weights in channels-last order, which flatten with no copy."""

    def __init__(self, weights: Iterable[Tensor], lr: float, momentum: float = 0.95, decay: float = 0.02) -> None:
        super().__init__(weights, {"lr": lr, "momentum": momentum, "decay": decay})

    @torch.no_grad()
    def step(self) -> None:
        for group in self.param_groups:
            for weight in group["params"]:
                if weight.grad is None:
                    continue
                rows = weight.permute(0, 2, 3, 1).view(len(weight), -1)
                gradient = weight.grad.permute(0, 2, 3, 1).reshape(rows.shape)
                if not self.state[weight]:
                    self.state[weight]["velocity"] = torch.zeros_like(rows)
                velocity = self.state[weight]["velocity"].lerp_(gradient, 1 - group["momentum"])
                direction = torch.from_numpy(orthogonalise(gradient.lerp(velocity, group["momentum"]).numpy()))
                rows.mul_(1 - group["lr"] * group["decay"]).sub_(direction, alpha=group["lr"])
