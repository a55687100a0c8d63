"""What every prior offers."""

from abc import ABC, abstractmethod

from fairpd_cli.core.solvers.settings import Callbacks, Settings, Solution
from fairpd_cli.imaging.task import Halo, Task


class Prior(ABC):
    """What a clean image is taken to look like. The help imports it, so its module loads NumPy only within methods."""

    name: str
    summary: str
    convex = True
    profiled = False
    """Whether it works from the noise profile, and not from the noise model's data term."""
    across_frames = False
    """Whether it takes the frames of a series as its channels."""
    takes_network = False
    weighs_data = True
    """Whether it is weighed against a data term at all, as a closed formula is not."""

    def refusal(self, task: Task) -> str | None:
        """Why it does not go with this forward model, noise model or weight, and `None` if it does."""
        return "model.rank_weight goes only with the tv prior and gaussian noise." if task.model.rank_weight else None

    def tuned(self, task: Task) -> Task:
        """The task with its automatic weights. Those that the prior only finds as it runs stay `None`."""
        return task

    def claims_error(self, task: Task) -> bool:
        """Whether its solution of a decided task has an `error`."""
        return False

    def halo(self, task: Task, spread: float) -> Halo:
        """That of a tile, in an image whose values have this range."""
        return Halo()

    def is_local(self, task: Task) -> bool:
        """Whether neighbouring tiles agree closely enough to be cut instead of faded."""
        return False

    def copies(self, task: Task) -> int:
        """The arrays of one restored plane's size that a run holds at its peak, judged without the pixels."""
        forward = task.forward
        parts = [forward.copies, task.model.noise.copies] + [forward.copies_for_method] * task.asked.named_method
        return sum(part[task.is_volume] for part in parts)

    @abstractmethod
    def restore(self, task: Task, settings: Settings, callbacks: Callbacks) -> Solution:
        """Solve a decided task. `Solution.x` and `Step.x` have its `shape`."""
