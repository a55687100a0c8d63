"""Workers of a Dask cluster. They read and write the files themselves; only paths and summaries travel."""

import contextlib
import importlib.util
import logging
import os
import pickle
import queue
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from distributed import Client, KilledWorker, LocalCluster
from distributed.versions import VersionMismatchWarning

from fairpd_cli._version import __version__
from fairpd_cli.errors import FairpdError, InputError
from fairpd_cli.parallel.options import Observer, Options
from fairpd_cli.parallel.replies import LOST, Reply, attempt
from fairpd_cli.parallel.shares import PROCESS_BYTES, Share
from fairpd_cli.parallel.versions import check_versions, entry, opened
from fairpd_cli.parallel.workers import Receiver, Work, Workers, WorkersError, limit_threads
from fairpd_cli.pipeline.load import memory

CONNECT_SECONDS = 5
WORKER_SECONDS, QUEUE_SECONDS = 60, 3600
"""How long a cluster may be without any worker: enough for one to be restarted, or, if the cluster has a manager such
as dask-jobqueue's, to come through a queue."""
_TRIES = 3
_IN_FLIGHT = 4096
"""Tasks handed to the scheduler at a time: many times the threads of a large cluster."""


class Cluster(Workers):
    """The cluster at `options.scheduler`, or a local one for the sake of its dashboard."""

    def __init__(self, options: Options, observer: Observer) -> None:
        super().__init__(observer)
        self._options = options
        self._share = None if options.scheduler else Share(options)
        self._marks: Path | None = None
        self._open = contextlib.ExitStack()
        try:
            self._open.enter_context(_quiet())
            self._client = self._open.enter_context(self._connect())
            self._address = self._client.scheduler.address
            if options.dashboard:
                observer.note(f"The dashboard is at {self._client.dashboard_link}")
            self._admit()
            self._room = self._least_room()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._open.close()

    def room(self, alone: bool = False) -> int:
        if self._share:
            return self._share.room(1 if alone else self._share.jobs)
        return self._options.memory or self._room

    def check_paths(self, inputs: Iterable[str | Path], *folders: Path) -> None:
        # A folder of the same name on a worker's own disk must not pass, so they look for something new in it.
        wanted, markers = [path for path in inputs if os.path.exists(path)], {}
        for folder in dict.fromkeys(folders):
            folder.mkdir(parents=True, exist_ok=True)
            new = tempfile.TemporaryDirectory(dir=folder, prefix=".fairpd-", ignore_cleanup_errors=True)
            markers[self._open.enter_context(new)] = folder
        for worker, unseen in self._everywhere(partial(_first_unseen, [*wanted, *markers])).items():
            if unseen:
                raise InputError(_unseen_text(worker, markers.get(unseen, unseen)))
        self._marks = Path(next(iter(markers)))

    def run(self, task: Work, items: Sequence[Any], receive: Receiver, needs: int = 0) -> None:
        at_once = self._share.at_once(needs) if self._share else self._options.jobs or _IN_FLIGHT
        threads = max(1, self._share.cores // at_once) if self._share else self._options.threads or 1
        attempting = partial(
            self._round, partial(_on_worker, threads, task), getattr(task, "func", task).__name__, receive
        )
        # Whatever shared a worker with the task that killed it is innocent, so they are tried again ever further apart.
        if lost := attempting(dict(enumerate(items)), at_once):
            workers = self._admit()
            lost = attempting(lost, min(workers, at_once)) if min(len(lost), workers) > 1 else lost
        for index in attempting(lost, 1):
            receive(index, Reply(error=FairpdError(LOST)))

    def _round(self, work: Any, label: str, receive: Receiver, items: dict[int, Any], at_once: int) -> dict[int, Any]:
        """Give each item one try, and return those whose worker died."""
        waiting, enter = iter(items), entry()
        lost: dict[int, Any] = {}
        running: dict[Any, tuple[int, Path | None]] = {}
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        try:
            while True:
                for index in islice(waiting, at_once - len(running)):
                    key = f"{label.strip('_')}-{os.urandom(12).hex()}"
                    mark = self._marks and self._marks / key
                    call = pickle.dumps(partial(work, mark, items[index]))
                    with self._connected():
                        future = self._client.submit(enter, __version__, call, key=key, priority=-index)
                    running[future] = index, mark
                    future.add_done_callback(finished.put)
                if not running:
                    return dict(sorted(lost.items()))
                try:
                    ended = [finished.get(timeout=1)]
                except queue.Empty:
                    ended = [] if self._count() else [one for one, (_, at) in running.items() if at and at.exists()]
                    if not ended:
                        self._await_workers()
                for future in filter(running.__contains__, ended):
                    index, _ = running.pop(future)
                    if future.done() and (reply := self._reply(future)):
                        receive(index, reply)
                    else:
                        lost[index] = items[index]
                    future.release()
        finally:
            for future in running:
                future.release()

    def _connect(self) -> Client:
        if self._share:
            return self._local_client(self._share.jobs)
        address = str(self._options.scheduler)
        try:
            return Client(address, timeout=CONNECT_SECONDS, set_as_default=False, name="fairpd")
        except (OSError, TimeoutError) as error:
            raise InputError(
                f"No Dask scheduler answers at {address}. Check the address, and that `dask scheduler` is running."
            ) from error
        except Exception as error:
            raise InputError(f"Cannot use {address} as a scheduler ({error}). Give tcp://HOST:PORT.") from error

    def _local_client(self, jobs: int) -> Client:
        if importlib.util.find_spec("bokeh") is None:
            raise InputError("--dashboard needs Bokeh. Install it with: pip install 'fairpd-cli[cluster]'")
        return Client(self._open.enter_context(local_cluster(jobs)), set_as_default=False)

    def _count(self) -> int:
        with self._connected():
            return len(self._client.nthreads())

    def _await_workers(self) -> int:
        """The number of workers, once there is one."""
        if count := self._count():
            return count
        with self._connected():
            # A cluster that adapts starts a worker only for a task, and keeps the last one while it holds a result.
            self._demand = self._client.submit(int, key=f"fairpd-{os.urandom(12).hex()}")
            managed = not self._share and self._client.get_metadata(["cluster-manager-info"], None)
        seconds, start = self._options.wait or (QUEUE_SECONDS if managed else WORKER_SECONDS), time.monotonic()
        self._observer.note(f"Waiting up to {seconds:,g} s for a worker to join {self._address}.")
        while not (count := self._count()):
            if time.monotonic() - start > seconds:
                raise WorkersError(
                    f"The scheduler at {self._address} has had no worker for {seconds:,g} s. "
                    "Start some with `dask worker`, or raise --wait, and run this again."
                )
            time.sleep(0.2)
        return count

    def _admit(self) -> int:
        """The number of workers, once each is known to have this Python and this fairpd."""
        return len(self._everywhere(int))

    def _least_room(self) -> int:
        """The bytes for one thread of the smallest worker. Dask pauses a worker at 80 % of its limit."""
        workers: Any = ()
        while not workers:
            self._await_workers()
            with self._connected():
                workers = self._client.scheduler_info(n_workers=-1)["workers"].values()
        limits = [((one["memory_limit"] or memory.available()) * 3 // 4, one["nthreads"]) for one in workers]
        return int(min(max(limit - PROCESS_BYTES, limit // 2) // threads for limit, threads in limits))

    def _everywhere(self, function: Callable[[], Any]) -> dict[str, Any]:
        """The function's value on each worker. One that dies or retires meanwhile is left out."""
        for _ in range(_TRIES):
            self._await_workers()
            with self._connected():
                versions = self._client.get_versions()
            check_versions(versions)
            with self._connected():
                call, known = pickle.dumps(function), list(versions["workers"])
                answers = known and self._client.run(entry(), __version__, call, workers=known, on_error="return")
            if values := {name: opened(name, one) for name, one in dict(answers).items() if isinstance(one, tuple)}:
                return values
        cause = next(iter(dict(answers).values()), "they have gone")
        raise InputError(f"No worker of {self._address} can run a task ({cause}). Give them this Python and Dask.")

    def _reply(self, future: Any) -> Reply | None:
        """`None` if its worker died."""
        try:
            with self._connected():
                try:
                    answer = future.result()
                except KilledWorker:
                    return None
            reply = opened("that joined late", answer)
        except FairpdError:
            if future.status in ("error", "finished"):
                self._admit()  # To name the worker.
            raise
        if isinstance(reply, Path):
            raise InputError(_unseen_text("that joined late", reply))
        assert reply is None or isinstance(reply, Reply)
        return reply

    @contextlib.contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # A lost connection shows as a cancellation, a closed stream or a bare Exception.
            raise WorkersError(
                f"Lost the cluster at {self._address} ({type(error).__name__}). Run this again to carry on."
            ) from error


def local_cluster(jobs: int) -> LocalCluster:
    """Workers and a dashboard that listen on loopback only."""
    return LocalCluster(
        n_workers=jobs,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        memory_limit=0,
        silence_logs=logging.CRITICAL,
    )


def _on_worker(threads: int, task: Work, mark: Path | None, item: Any) -> Reply | Path | None:
    """The reply; or the output folder, if that is not in sight; or `None`, if a worker has died on this already.

    Dask would hand such a task to one worker after another. The mark is there for as long as it runs.
    """
    if mark and not mark.parent.is_dir():
        return mark.parent.parent
    if mark and mark.exists():
        return None
    with contextlib.ExitStack() as stack:
        if mark:
            with contextlib.suppress(OSError):  # The task will say so if the disk is full.
                mark.touch()
                stack.callback(mark.unlink, missing_ok=True)
        limit_threads(threads)
        return attempt(task, item)


def _first_unseen(paths: Sequence[str | Path]) -> str | Path | None:
    return next((path for path in paths if not os.path.exists(path)), None)


def _unseen_text(worker: str, path: object) -> str:
    return f"The worker {worker} cannot see {path}. Use a file system that all workers mount at the same place."


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Dask gives a traceback or a table for each thing that is reported here in a line."""
    warnings.simplefilter("ignore", VersionMismatchWarning)
    with contextlib.ExitStack() as restoring:
        for logger in map(logging.getLogger, ("distributed", "distributed.client")):
            restoring.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)
        yield
