"""Which filter shrank a flat picture, and how noisy it is, as `training/judge.py` tells."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import special

from fairpd_cli._types import Array
from fairpd_cli.imaging.estimate.blur import edges
from fairpd_cli.imaging.estimate.blur.grey import brightness, nearest_known
from fairpd_cli.imaging.estimate.blur.pyramid import busiest_part
from fairpd_cli.imaging.psf.downsampling import FACTORS
from fairpd_cli.imaging.runtime import session
from fairpd_cli.imaging.task import Task

_SHORTEST, _SIDE = 16, 384
# The chances of `shrinking.filters` before the picture is seen.
_CHANCES = np.array([0.3, 0.3, 0.2, 0.2])
# The Gaussian's odds are raised to this power, since the network learnt them on patches far smaller than pictures. The
# factor leans against it: sharpening a picture that was always soft ends behind bicubic, and missing it never does.
_SURER, _LEANING = 4, 0.05
# Edges wider than this many pixels show a blur of the picture's own, under which the Gaussian cannot be told. They are
# not measured if its log-odds are this far behind.
_WIDEST_EDGE, _FAR = 1.0, 3.0


class Classification(NamedTuple):
    """The chance of each of `shrinking.filters`, and the white noise on the picture's scale."""

    chances: Array
    sigma: float


def classify(task: Task) -> Classification | None:
    """`None` for a volume, for factors that differ, and for a picture with too little in it."""
    _, factor, across = task.forward.decimation or (1, 1, 1)
    if task.is_volume or factor != across or min(task.observed.shape[2:]) < _SHORTEST:
        return None
    grey, known = brightness(task.observed, task.mask)
    rows, columns = busiest_part(grey[0], known[0], _SIDE)
    part, known = task.observed[:, :, rows, columns], known[:, rows, columns]
    if not known.any():
        return None
    if not known.all():  # What is missing takes the nearest known value, so that it makes no edge.
        _, down, along = nearest_known(~known)
        part = part[:, 0, down, along]
    if not (span := float(np.ptp(part))):
        return None
    colours = part[:, 0] if len(part) == 3 else part[:, 0].mean(axis=0, keepdims=True).repeat(3, axis=0)
    told = np.equal(FACTORS, np.clip(factor, FACTORS[0], FACTORS[-1]))
    inputs = {"image": ((colours - part.min()) / span)[None].astype(np.float32), "factor": told[None].astype("f")}
    *evidence, sigma = session(Path(__file__).with_name("judge.onnx")).run(None, inputs)[0][0].tolist()
    logs = np.log(_CHANCES) + evidence
    logs[-1] += (_SURER - 1) * (logs[-1] - special.logsumexp(logs[:-1])) + np.log(_LEANING)
    if logs[-1] > logs.max() - _FAR and _is_blurred(grey[:, rows, columns], known):
        logs[-1] = -np.inf
    return Classification(special.softmax(logs), sigma * span)


def _is_blurred(grey: Array, known: Array) -> bool:
    found = edges.widths(grey, known) if min(grey.shape[1:]) >= edges.SMALLEST else None
    return found is not None and bool(found.mean() > _WIDEST_EDGE)
