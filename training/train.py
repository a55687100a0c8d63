"""Train a network: python -m training.train PICTURES RUN_FOLDER [--kind KIND] [--steps N] [--start FOLDER].

A run saves a checkpoint as it goes, and the same command carries on from it. It ends by writing its ONNX files there.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import torch
from torch import nn
from torch.optim.swa_utils import AveragedModel, get_ema_multi_avg_fn

from training.estimator import Wide
from training.export import export, load_weights
from training.kinds import KINDS, Trainable
from training.muon import Muon
from training.pictures import Pictures

RATE = 0.005  # Muon's; 0.012 kills channels
ADAM_SHARE = 0.4  # Adam's rate, for the thin layers, as a share of Muon's
WARM_UP = 100
SAVE_EVERY = 200


def optimisers_of(network: nn.Module) -> tuple[Muon, torch.optim.Adam]:
    thin = {name for name, weight in network.named_parameters() if weight.ndim < 4 or min(weight.shape[:2]) < 16}
    muon = Muon([weight for name, weight in network.named_parameters() if name not in thin], lr=RATE)
    others = [weight for name, weight in network.named_parameters() if name in thin and "threshold" not in name]
    thresholds = [weight for name, weight in network.named_parameters() if "threshold" in name]
    groups = [{"params": others, "share": ADAM_SHARE / 2}, {"params": thresholds, "share": ADAM_SHARE * 2}]
    return muon, torch.optim.Adam(groups, betas=(0.9, 0.99), foreach=True)


def train(pictures: Pictures, network: Trainable, checkpoint: Path, *, seed: int, steps: int, rate: float) -> Trainable:
    """Return the running average of the weights, which is usable at any checkpoint."""
    average = AveragedModel(network, multi_avg_fn=get_ema_multi_avg_fn(0.99))
    muon, adam = optimisers_of(network)
    parts = {"network": network, "average": average, "muon": muon, "adam": adam}
    done, seconds = 0, 0.0
    if checkpoint.exists():
        saved = torch.load(checkpoint)
        done, seconds = saved["step"], saved["seconds"]
        for name, part in parts.items():
            part.load_state_dict(saved[name])

    began, losses = time.process_time() - seconds, []
    for step in range(done + 1, steps + 1):
        schedule = min(step / WARM_UP, 1, (steps + 1 - step) / (steps * (1 - getattr(network, "steady", 0))))
        for group in muon.param_groups + adam.param_groups:
            group["lr"] = rate * schedule * group.get("share", 1)
        random = np.random.default_rng([seed, step])
        loss = network.loss(pictures, random, step) if isinstance(network, Wide) else network.loss(pictures, random)
        network.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1.0, error_if_nonfinite=True, foreach=True)
        muon.step()
        adam.step()
        losses.append(loss.item())
        if step % 5 == 0 or step == steps:
            average.update_parameters(network)
        if step % SAVE_EVERY == 0 or step == steps:
            seconds = time.process_time() - began
            state = {name: part.state_dict() for name, part in parts.items()}
            torch.save(
                {"kind": network.kind, "step": step, "seconds": seconds, **state}, checkpoint.with_suffix(".part")
            )
            checkpoint.with_suffix(".part").replace(checkpoint)
            print(f"step {step} of {steps}: loss {np.mean(losses):.4f} after {seconds:.0f} CPU seconds", flush=True)
            losses.clear()
    return average.module


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", type=Path, help="a folder of clean photographs")
    parser.add_argument("run", type=Path, help="the folder for the checkpoint and the result")
    parser.add_argument("--kind", choices=KINDS, default="estimator", help="which of the bundled networks to train")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--steps", type=int, help="by default, as many as the bundled one had")
    parser.add_argument("--rate", type=float, help="the first learning rate; it falls to zero")
    parser.add_argument("--start", type=Path, help="the folder of ONNX files to carry on from")
    arguments = parser.parse_args()

    torch.manual_seed(arguments.seed)
    torch.set_flush_denormal(True)
    pictures = Pictures(arguments.pictures)
    arguments.run.mkdir(parents=True, exist_ok=True)

    def trained(network: Trainable, rate: float | None = None) -> Trainable:
        network, checkpoint = network.to(memory_format=torch.channels_last), arguments.run / f"{network.kind}.pt"
        steps, rate = arguments.steps or network.steps, rate or getattr(network, "rate", RATE)
        return train(pictures, network, checkpoint, seed=arguments.seed, steps=steps, rate=rate)

    wide = trained(Wide()) if issubclass(KINDS[arguments.kind], Wide) and not arguments.start else None
    network = KINDS[arguments.kind]()
    if wide:
        network.inherit(wide, pictures)
    elif arguments.start:
        load_weights(network, arguments.start if arguments.start.is_dir() else arguments.start.parent)
    export(trained(network, arguments.rate), arguments.run)


if __name__ == "__main__":
    main()
