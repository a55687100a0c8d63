"""The O(1/N) rate: the duality gap of the averaged iterates, on a small TV inpainting problem."""

import numpy as np
from matplotlib.figure import Figure
from skimage import data

from fairpd_cli.core.solvers.registry import METHODS
from fairpd_cli.core.solvers.scheme import Scheme
from fairpd_cli.core.solvers.settings import Settings
from fairpd_cli.core.solvers.steps import choose_steps
from fairpd_cli.imaging.policy.resolve import make_task
from fairpd_cli.imaging.priors.tv.ctv import build
from fairpd_cli.report.plots import method_style

WEIGHT = 0.02


def averaged_gaps(method: str, iterations: int, side: int = 32) -> list[float]:
    """F(x̄) − D(p̄) for the means of the first 1, 2, … iterates. Fair methods use the summable inner criterion.

    The dual function D(p) is the least value of f(x) + ⟨∇ᵀp, x⟩ over the box, which has a closed form.
    """
    random = np.random.default_rng(0)
    clean = data.camera()[None, None, 100 : 100 + side, 200 : 200 + side] / 255
    missing = random.random(clean.shape) < 0.15
    b = np.where(missing, 0, clean + 0.02 * random.standard_normal(clean.shape))
    settings = Settings(method, delta=0.8, inner="adaptive", init="observed")
    problem = build(make_task("inpaint", b, missing, bounds=(0, 1), prior="tv", weight=WEIGHT), settings)
    scheme = Scheme(problem, METHODS[method], choose_steps(problem, METHODS[method], settings))
    x_sum, p_sum, pull = np.zeros_like(b), np.zeros_like(scheme.duals[0]), np.empty_like(b)
    gaps = []
    for count in range(1, iterations + 1):
        scheme.advance(1)
        x_sum += scheme.answer()
        p_sum += scheme.duals[0]
        problem.blocks[0].operator.adjoint(p_sum / count, pull)
        best = np.where(missing, pull < 0, np.clip(b - pull, 0, 1))
        dual = np.square(best - b)[~missing].sum() / 2 + (pull * best).sum()
        gaps.append(problem.objective(x_sum / count) - float(dual))
    return gaps


def rate_figure(gaps: dict[str, list[float]]) -> Figure:
    """The gaps of several methods against N, under the lowest line C/N that bounds them all."""
    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.add_subplot(xlabel="N", ylabel="duality gap of the mean of N iterates")
    counts = np.arange(1, 1 + max(map(len, gaps.values())))
    for method, values in gaps.items():
        axes.loglog(counts, values, label=method, **method_style(method))
    bound = max((counts * values).max() for values in gaps.values())
    axes.loglog(counts, bound / counts, ":", color="black", label=f"{bound:.3g} / N")
    figure.legend(loc="outside right center", frameon=False)
    return figure
