"""Total generalised variation of the second order."""

from fairpd_cli.core.solvers.settings import Callbacks, Settings, Solution
from fairpd_cli.imaging.priors.base import Prior
from fairpd_cli.imaging.priors.tv import weighted
from fairpd_cli.imaging.task import Task

# A named method keeps several copies of the dual variables, of which TGV has the most.
_COPIES, _COPIES_FOR_METHOD = (16, 27), (23, 29)


class TGV(Prior):
    """weight · TGV(x)."""

    name, summary = "tgv", "smooth ramps"

    def refusal(self, task: Task) -> str | None:
        return super().refusal(task)

    def tuned(self, task: Task) -> Task:
        return weighted(task)

    def copies(self, task: Task) -> int:
        more = _COPIES[task.is_volume] + _COPIES_FOR_METHOD[task.is_volume] * task.asked.named_method
        return super().copies(task.with_request(named_method=False)) + more

    def restore(self, task: Task, settings: Settings, callbacks: Callbacks) -> Solution:
        from fairpd_cli.imaging.priors.tv import variation

        return variation.restore(task, settings, callbacks, order=2)
