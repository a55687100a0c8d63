"""Workers of a Dask cluster. They read and write the files themselves; only paths and summaries travel."""

import contextlib
import importlib.util
import logging
import os
import pickle
import queue
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from distributed import Client, KilledWorker, LocalCluster

from fairpd_cli._version import __version__
from fairpd_cli.errors import FairpdError, InputError
from fairpd_cli.parallel.options import Observer, Options
from fairpd_cli.parallel.replies import LOST, Reply, attempt
from fairpd_cli.parallel.shares import PROCESS_BYTES, Share
from fairpd_cli.parallel.workers import Receiver, Work, Workers, WorkersError, limit_threads
from fairpd_cli.pipeline import memory

CONNECT_SECONDS = 5
WORKER_SECONDS = 60
"""How long a cluster may be without any worker: enough for one to be restarted."""
_IN_FLIGHT = 4096
"""Tasks handed to the scheduler at a time: many times the threads of a large cluster."""


class Cluster(Workers):
    """The cluster at `options.scheduler`, or a local one for the sake of its dashboard."""

    def __init__(self, options: Options, observer: Observer) -> None:
        super().__init__(observer)
        self._options = options
        self._share = None if options.scheduler else Share(options)
        self._folder: Path | None = None
        self._open = contextlib.ExitStack()
        try:
            self._open.enter_context(_quiet())
            self._client = self._open.enter_context(self._connect())
            self._address = self._client.scheduler.address
            if options.dashboard:
                observer.note(f"The dashboard is at {self._client.dashboard_link}")
            self._await_workers()
            self._everywhere(os.getpid)  # For the versions.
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
        self._folder = Path(next(iter(markers)))

    def run(self, task: Work, items: Sequence[Any], receive: Receiver, needs: int = 0) -> None:
        at_once = self._share.at_once(needs) if self._share else self._options.jobs or _IN_FLIGHT
        threads = max(1, self._share.cores // at_once) if self._share else self._options.threads or 1
        waiting, entry = enumerate(items), _entry()
        running: dict[Any, int] = {}
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        try:
            while True:
                for index, item in islice(waiting, at_once - len(running)):
                    call = pickle.dumps(partial(_on_worker, self._folder, threads, task, item))
                    key = f"{getattr(task, 'func', task).__name__.strip('_')}-{os.urandom(12).hex()}"
                    with self._connected():
                        future = self._client.submit(entry, __version__, call, key=key, priority=-index)
                    running[future] = index
                    future.add_done_callback(finished.put)
                if not running:
                    return
                try:
                    future = finished.get(timeout=1)
                except queue.Empty:
                    self._await_workers()
                else:
                    receive(running.pop(future), self._reply(future))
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

    def _await_workers(self) -> None:
        start, told = time.monotonic(), False
        while True:
            with self._connected():
                if self._client.nthreads():
                    return
            if time.monotonic() - start > WORKER_SECONDS:
                raise WorkersError(
                    f"The scheduler at {self._address} has had no worker for {WORKER_SECONDS} s. "
                    "Start some with `dask worker`, and run this again."
                )
            if not told:
                self._observer.note(f"Waiting up to {WORKER_SECONDS} s for a worker to join {self._address}.")
                told = True
            time.sleep(0.2)

    def _least_room(self) -> int:
        """The bytes for one thread of the smallest worker. Dask pauses a worker at 80 % of its limit."""
        with self._connected():
            workers = self._client.scheduler_info(n_workers=-1)["workers"].values()
        limits = [((one["memory_limit"] or memory.available()) * 3 // 4, one["nthreads"]) for one in workers]
        return int(min(max(limit - PROCESS_BYTES, limit // 2) // threads for limit, threads in limits))

    def _everywhere(self, function: Callable[[], Any]) -> dict[str, Any]:
        """The function's value on each worker. One that dies meanwhile is left out."""
        with self._connected():
            answers = self._client.run(_entry(), __version__, pickle.dumps(function), on_error="return")
        values = {name: _opened(name, answer) for name, answer in answers.items() if isinstance(answer, tuple)}
        if not values:
            cause = next(iter(answers.values()), "they have gone")
            raise InputError(f"No worker of {self._address} can run a task ({cause}). Give them this Python and Dask.")
        return values

    def _reply(self, future: Any) -> Reply:
        with self._connected():
            try:
                answer = future.result()
            except KilledWorker:
                return Reply(error=FairpdError(LOST))
        reply = _opened("that joined late", answer)
        if reply is None:
            raise InputError(_unseen_text("that joined late", self._folder))
        assert isinstance(reply, Reply)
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


def _entry() -> Callable[[str, bytes], tuple[Any, ...]]:
    """A function that is pickled by value, so that it runs whatever fairpd a worker has, or none."""

    def enter(version: str, call: bytes) -> tuple[Any, ...]:
        import pickle

        try:
            from fairpd_cli._version import __version__ as installed
        except ImportError:
            return (None, None)
        return (installed, pickle.loads(call)() if installed == version else None)

    return enter


def _opened(worker: str, answer: tuple[Any, ...]) -> Any:
    installed, value = answer
    if installed != __version__:
        found = f"fairpd {installed}" if installed else "no fairpd"
        raise InputError(
            f"The worker {worker} has {found}, and this is {__version__}. Install the same version on every worker."
        )
    return value


def _on_worker(folder: Path | None, threads: int, task: Work, item: Any) -> Reply | None:
    if folder and not folder.is_dir():
        return None
    limit_threads(threads)
    return attempt(task, item)


def _first_unseen(paths: Sequence[str | Path]) -> str | Path | None:
    return next((path for path in paths if not os.path.exists(path)), None)


def _unseen_text(worker: str, path: object) -> str:
    return f"The worker {worker} cannot see {path}. Use a file system that all workers mount at the same place."


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs a traceback for each thing that is reported here in a line."""
    with contextlib.ExitStack() as restoring:
        for logger in map(logging.getLogger, ("distributed", "distributed.client")):
            restoring.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)
        yield
