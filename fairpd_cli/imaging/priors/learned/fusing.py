"""Fusion by one pass of the estimator, over a solution in which light TV has left the detail and some noise.

The estimator judges that noise for itself, so it may be coloured by the sampling or by JPEG, and vary with the number
of frames that saw a place.
"""

import time

from fairpd_cli.core.kernels.vector import combine
from fairpd_cli.core.operators.views import Views
from fairpd_cli.core.solvers.settings import Callbacks, Settings, Solution
from fairpd_cli.imaging.fusion.fit import improved, variation_weight
from fairpd_cli.imaging.priors.piloted import pilot_of
from fairpd_cli.imaging.priors.running import clip, data_term, first_iterate, one_pass
from fairpd_cli.imaging.task import Task

_LIGHT = 0.3
# TV errs differently, so mixing in this share of its answer gains 0.2 dB on the training photographs.
_TV_SHARE = 1 / 3


def restore(task: Task, settings: Settings, callbacks: Callbacks) -> Solution:
    """Solve a decided task of `Fusion`, whose weight is the level of the noise."""
    began, views, x = time.perf_counter(), task.operator(), first_iterate(task, settings)
    assert isinstance(views, Views)
    level = task.model.weight or 0.0
    weight = variation_weight(views, x, level)
    x = improved(views, task.observed, x, _LIGHT * weight)
    if level and (found := pilot_of(task, x, 0.0, level / (task.model.sigma or level), callbacks)):
        cleaned = found.taken_from(x)
        del found
        x = combine(cleaned, (1 - _TV_SHARE, cleaned), (_TV_SHARE, improved(views, task.observed, x, weight)))
    clip(x, task)
    return one_pass(x, data_term(task).value(x), began, settings, callbacks, algorithm="light TV, then the network")
