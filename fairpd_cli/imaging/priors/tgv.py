"""Total generalised variation of the second order."""

from dataclasses import replace

from fairpd_cli.core.solvers.settings import Settings, Solution, Watch
from fairpd_cli.imaging.priors.tv import weighted, without_rank
from fairpd_cli.imaging.task import Prior, Task

# A named method keeps several copies of the dual variables, of which TGV has the most.
_COPIES, _COPIES_FOR_METHOD = (16, 27), (23, 29)


class TGV(Prior):
    """weight · TGV(x). It is the default for enlarging what was softened."""

    name, summary, classic = "tgv", "smooth ramps", True

    def refusal(self, task: Task) -> str | None:
        return without_rank(task)

    def offered(self, task: Task) -> bool:
        return task.forward.enlarges and task.noise.squared

    def tuned(self, task: Task) -> Task:
        return weighted(task)

    def copies(self, task: Task) -> int:
        more = _COPIES[task.is_volume] + _COPIES_FOR_METHOD[task.is_volume] * task.named_method
        return super().copies(replace(task, named_method=False)) + more

    def restore(self, task: Task, settings: Settings, watch: Watch) -> Solution:
        from fairpd_cli.imaging.models import variation

        return variation.restore(task, settings, watch, order=2)
