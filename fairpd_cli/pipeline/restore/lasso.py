"""Solve a Lasso, and score its answer."""

import math
from functools import partial

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.config import Config
from fairpd_cli.pipeline import outcome
from fairpd_cli.pipeline.load.lasso import LassoInputs
from fairpd_cli.pipeline.outcome import Follower, Outcome
from fairpd_cli.report.log import Row, recorder, strict


def restore_lasso(inputs: LassoInputs, config: Config, log: bool, follower: Follower) -> Outcome:
    """Solve the problem."""
    from fairpd_cli.regression.model import solve_lasso

    history: list[Row] = []
    score = None if inputs.reference is None else partial(_score, truth=inputs.reference)
    callbacks = follower.callbacks(recorder(history, score) if log else None)
    given = None if config.model.weight == "auto" else config.model.weight
    settings = outcome.settings_of(config, inputs.start)
    solution = solve_lasso(
        inputs.matrix, inputs.observed, given, settings, callbacks, config.model.strength, once=inputs.from_file
    )
    weight = solution.details["weight"]
    body = outcome.describe(solution, weight=weight, strength=config.model.strength)
    body |= {
        "shape": solution.x.shape,
        "nonzeros": np.count_nonzero(solution.x),
        **(score(solution.x) if score else {}),
    }
    filled = outcome.filled(config, [{"model.weight": weight, **outcome.solver_choices(solution)}])
    return Outcome(solution.x, strict(outcome.headed("lasso", inputs.name, body)), history, filled)


def _score(x: Array, truth: Array) -> dict[str, float]:
    """A vector has an SNR and a PSNR, but no local structure for SSIM to compare."""
    error = float(np.square(x - truth).sum())
    signals = {"snr": float(np.square(truth).sum()), "psnr": truth.size * float(np.abs(truth).max()) ** 2}
    return {name: 10 * math.log10(signal / error) if signal and error else math.nan for name, signal in signals.items()}
