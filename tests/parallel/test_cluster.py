"""A real scheduler and two workers, as processes on loopback."""

import contextlib
import json
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
from distributed import Client
from parallel.helpers import PATIENCE, camera, launch, lines_in, save_pictures, tree, wait_until

from fairpd_cli.parallel import cluster as cluster_module

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    def __init__(self, folder, stack):
        self.folder, self.stack = folder, stack
        file = folder / "scheduler.json"
        self.scheduler = self.start("scheduler", "--port", "0", "--scheduler-file", file)
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"), self.scheduler)
        self.address = json.loads(file.read_text())["address"]
        self.client = stack.enter_context(Client(self.address, timeout=PATIENCE, set_as_default=False))
        self.workers = []

    def start(self, *arguments):
        command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
        process = subprocess.Popen(command, cwd=self.folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        self.stack.callback(lambda: (process.kill(), process.wait(PATIENCE)))
        return process

    def fill(self):
        self.workers = [worker for worker in self.workers if worker.poll() is None]
        while len(self.workers) < 2:
            self.workers.append(self.start("worker", self.address, "--nthreads", "2", "--no-nanny"))
        wait_until(lambda: len(self.client.nthreads()) == 2, self.scheduler)

    @contextlib.contextmanager
    def changed(self, change, undo):
        one = list(self.client.nthreads())[:1]
        self.client.run(lambda: exec(change, {}), workers=one)
        try:
            yield one[0]
        finally:
            self.client.run(lambda: exec(undo, {}), workers=one)


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    with contextlib.ExitStack() as stack:
        yield Cluster(tmp_path_factory.mktemp("cluster"), stack)


@pytest.fixture
def cluster(started):
    started.fill()
    return started


def test_the_same_files_as_a_local_run_and_no_pixels_in_the_client(fairpd, cluster, monkeypatch):
    from fairpd_cli.io.windows import Windowed
    from fairpd_cli.pipeline.load.sources import Sources

    save_pictures("in/a.png", "in/sub/b.png", "in/cut.png")
    Path("in/cut.png").write_bytes(b"\x89PNG")
    np.save("in/large.npy", camera())
    for folder in ("local", "remote"):
        flags = "--tile 64" + f" --scheduler {cluster.address}" * (folder == "remote")
        assert "cut.png" in fairpd(f"denoise in -o {folder} {flags}", 1).stderr
        fairpd(f"denoise in/a.png -o {folder}/one.tif {flags}")
        assert (
            "not converged" in fairpd(f"denoise in/large.npy -o {folder}/x.zarr --prior tv --max-iter 2 {flags}").stderr
        )
        for owner, name in ((Sources, "image"), (Windowed, "read"), (Windowed, "write")):
            monkeypatch.setattr(owner, name, pytest.fail)
    assert tree("remote") == tree("local")
    assert "large.npy" in tree("remote")


def test_a_worker_is_killed_midway(fairpd, cluster):
    np.save("in.npy", camera(384, 320))
    line = "denoise in.npy --tile 64 --tol 0 --max-iter 3000"
    process = launch(f"{line} -o remote/x.tif --scheduler {cluster.address}")
    journal = "remote/.x.tif.unfinished/journal.jsonl"
    wait_until(lambda: lines_in(journal) >= 3, process)
    cluster.workers[0].kill()
    assert lines_in(journal) < 25
    cluster.workers[0].wait(PATIENCE)
    errors = process.communicate(timeout=PATIENCE)[1]
    assert process.returncode == 0, errors
    fairpd(f"{line} -o local/x.tif")
    assert tree("remote") == tree("local")


def test_a_worker_with_another_version(fairpd, cluster):
    save_pictures("in/a.png")
    module = "import fairpd_cli._version as v; "
    with cluster.changed(
        module + "v.real, v.__version__ = v.__version__, '0.0.1'", module + "v.__version__ = v.real"
    ) as one:
        fairpd.refuses(f"denoise in -o out --scheduler {cluster.address}", one, "0.0.1")


@pytest.mark.parametrize("hidden", ["in", "out"])
def test_a_path_that_a_worker_cannot_see(fairpd, cluster, hidden):
    save_pictures("in/a.png")
    Path("out").mkdir()
    folder = str(Path(hidden).absolute())
    hide = f"import os.path as p; p.real = p.exists; p.exists = lambda x: p.real(x) and {folder + '/'!r} not in str(x)"
    with cluster.changed(hide, "import os.path as p; p.exists = p.real") as one:
        fairpd.refuses(f"denoise in -o out --scheduler {cluster.address}", one, "cannot see", folder)


def test_an_unreachable_scheduler(fairpd, monkeypatch):
    save_pictures("in/a.png")
    monkeypatch.setattr(cluster_module, "CONNECT_SECONDS", 1)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # Ours, and not listening.
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        fairpd.refuses(f"denoise in -o out --scheduler {address}", "No Dask scheduler", address)
        fairpd.refuses(f"denoise in -o out --scheduler {address.replace('tcp', 'pct')}", "tcp://HOST:PORT")


def test_a_scheduler_with_no_worker_and_one_that_dies(fairpd, tmp_path_factory, monkeypatch):
    save_pictures("in/a.png")
    monkeypatch.setattr(cluster_module, "WORKER_SECONDS", 0.3)
    with contextlib.ExitStack() as stack:
        empty = Cluster(tmp_path_factory.mktemp("empty"), stack)
        empty.client.close()
        assert "no worker" in fairpd(f"denoise in -o out --scheduler {empty.address}", 1).stderr
        process = launch(f"denoise in -o out --scheduler {empty.address}")
        stack.callback(process.kill)
        assert "Waiting" in process.stderr.readline()
        empty.scheduler.kill()
        errors = process.communicate(timeout=PATIENCE)[1]
    assert (process.returncode, len(errors.splitlines())) == (1, 1), errors
    assert "Lost the cluster" in errors


def test_the_cluster_behind_a_dashboard_listens_on_loopback_only():
    with cluster_module.local_cluster(1):
        processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
        sockets = [one for process in processes for one in process.net_connections() if one.status == "LISTEN"]
    assert {one.laddr.ip for one in sockets} == {"127.0.0.1"}
