import os
import signal
import warnings

import psutil
import pytest

from fairpd_cli.core.kernels.threads import get_threads
from fairpd_cli.errors import FairpdWarning
from fairpd_cli.parallel.options import Options
from fairpd_cli.parallel.workers import Local


def mixed(item):
    if item == 3:
        os.kill(os.getpid(), signal.SIGKILL)
    warnings.warn(f"about {item}", FairpdWarning, 1)
    return 10 // item


def resources(item):
    return get_threads(), len(psutil.Process().net_connections("inet"))


def test_an_error_or_a_dead_process_costs_one_item():
    replies = {}
    with Local(Options(jobs=2)) as workers:
        workers.run(mixed, range(6), lambda index, reply: replies.update({index: dict(vars(reply))}))
    assert [replies[index]["value"] for index in range(6)] == [None, 10, 5, None, 2, 2]
    assert "ZeroDivisionError" in str(replies[0]["error"])
    assert "died" in str(replies[3]["error"])
    assert replies[5]["warnings"] == ["about 5"]


@pytest.mark.parametrize(("jobs", "items", "threads"), [(2, 4, 4), (3, 4, 2), (4, 1, 8), (1, 2, 8)])
def test_jobs_and_threads_share_the_cores_and_open_no_port(jobs, items, threads):
    with Local(Options(jobs=jobs, threads=8)) as workers:
        assert set(workers.gather(resources, range(items))) == {(threads, resources(0)[1])}


def test_items_start_in_order():
    order = []
    with Local(Options(jobs=1)) as workers:
        workers.run(abs, range(300), lambda index, reply: order.append(index))
    assert order == list(range(300))
