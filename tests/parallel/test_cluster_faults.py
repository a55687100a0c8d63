"""Clusters that start empty, lose workers, or hold a stranger. All are made here, on loopback."""

import logging
import os
from pathlib import Path

import dask
import pytest
from distributed import LocalCluster
from parallel.helpers import save_pictures, statuses

from fairpd_cli.errors import InputError
from fairpd_cli.parallel.cluster import Cluster
from fairpd_cli.parallel.options import Observer, Options

PRIVATE = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
PRIVATE |= {"worker_dashboard_address": "127.0.0.1:0", "silence_logs": logging.CRITICAL}
DEADLY = """
import os, time

def deadly(item):
    with open("started", "a") as log:
        print(item, file=log)
    time.sleep(0.1 if item == 0 else 0.3)
    return os._exit(1) if item == 0 else item
"""


def test_a_cluster_that_scales_from_zero(fairpd):
    save_pictures("in/a.png")
    with LocalCluster(n_workers=0, processes=False, threads_per_worker=1, **PRIVATE) as cluster:
        cluster.adapt(minimum=0, maximum=1, interval="100ms")
        fairpd(f"denoise in -o out --prior tv --weight 0.1 --wait 30 --scheduler {cluster.scheduler_address}")
    assert list(statuses().values()) == ["done"]
    assert sorted(os.listdir("out")) == [".fairpd.jsonl", "a.png", "results.csv"]


def test_a_task_that_kills_its_worker_fails_alone(fairpd, monkeypatch):
    Path("killer.py").write_text(DEADLY)
    monkeypatch.syspath_prepend(os.getcwd())
    from killer import deadly

    replies = {}
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "300s"}),  # A busy machine restarts one slowly.
        LocalCluster(n_workers=1, threads_per_worker=3, **PRIVATE) as cluster,
        Cluster(Options(scheduler=cluster.scheduler_address, wait=120), Observer()) as workers,
    ):
        workers.check_paths([], Path("out").absolute())
        workers.run(deadly, range(5), replies.__setitem__)
    assert [replies[index].value for index in range(5)] == [None, 1, 2, 3, 4]
    assert "died" in str(replies[0].error)
    assert Path("started").read_text().split().count("0") == 2


def test_a_worker_with_another_python_is_named():
    with LocalCluster(n_workers=1, processes=False, threads_per_worker=1, **PRIVATE) as cluster:
        (worker,) = cluster.workers.values()
        worker.handlers["versions"] = lambda packages=None: {"packages": {"python": "3.9.18.final.0"}}
        with pytest.raises(InputError, match=f"{worker.address} has Python 3.9,"):
            Cluster(Options(scheduler=cluster.scheduler_address), Observer())
