"""What every noise model offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, NamedTuple

from fairpd_cli.imaging.task import Copies, Task

if TYPE_CHECKING:
    from fairpd_cli.core.terms.base import Proximable


class NoiseModel(ABC):
    """What the noise is like, which sets the data term."""

    name: str
    summary: str
    misfit: str
    """Its kind of `Likelihood`."""
    squared = False
    """Whether the data term is least squares."""
    finds_holes = False
    """Whether it takes some values as missing that no mask marks."""
    profiled = False
    """Whether a noise profile describes it."""
    has_floor = False
    """Whether it raises the mean of dark parts."""
    copies: Copies = (5, 6)
    """More than least squares takes."""
    steps: tuple[float, float]
    """The natural step in units of (the mean difference between neighbours)/weight: for denoising, and for the other
    problems. On Set12 each reaches a given objective soonest, of values a factor of 3 apart."""
    tolerances: tuple[float, float]
    """At these residuals, running on moves PSNR on Set12 crops by about 0.05 dB. The second is for deblurring."""

    def suits(self, task: Task) -> bool:
        """Whether the task's measured profile is that of this noise."""
        return False

    def measured(self, task: Task) -> Task:
        """The task with its profile, if any choice needs one."""
        return task

    def unbiased(self, task: Task) -> Task:
        """The task with an observation whose mean is Φx, for any prior."""
        return task

    def moved(self, task: Task) -> tuple[Task, float]:
        """The task on values that the data term can take, and the constant that was added to get them."""
        return task, 0.0

    def check(self, task: Task) -> None:  # noqa: B027
        """Refuse data that this noise cannot have made."""

    def prepared(self, task: Task) -> Task:
        """The task with the bounds and holes that this noise implies."""
        return task

    def term(self, task: Task, gain: float = 1.0) -> Proximable:
        """The data term, as a function of gain · Φx."""
        from fairpd_cli.core.terms.likelihoods import Likelihood

        return Likelihood(self.misfit, task.observed, task.mask, gain)

    @abstractmethod
    def initial_weight(self, task: Task) -> InitialWeight:
        """The noise level, and the weight of a variation against this data term, in closed form."""


class InitialWeight(NamedTuple):
    """A first weight. With a `level`, the value at which the noise is `sigma`, Monte Carlo SURE can refine it."""

    weight: float
    sigma: float
    level: float | None = None
    correlation: float = 0.0
    """Of the noise between channels."""
