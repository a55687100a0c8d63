"""Where tasks run: Dask's local scheduler over a pool of processes, or else a cluster."""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from pathlib import Path
from typing import Any, Self

from fairpd_cli.core.kernels import blas
from fairpd_cli.core.kernels.threads import get_threads, set_threads
from fairpd_cli.errors import FairpdError, FairpdWarning
from fairpd_cli.heap import keep_freed_memory
from fairpd_cli.parallel.notes import kind_of
from fairpd_cli.parallel.options import Observer, Options
from fairpd_cli.parallel.replies import LOST, Reply, attempt
from fairpd_cli.parallel.shares import Share
from fairpd_cli.pipeline.threads import thread_limit

Work = Callable[[Any], Any]
Receiver = Callable[[int, Reply], None]

_LAST = 2**48 - 1
_KEPT_BYTES = 48 << 20


class WorkersError(FairpdError):
    """No task can be run any more."""


class Workers(ABC):
    """Runs tasks, within a `with` block."""

    def __init__(self, observer: Observer | None = None) -> None:
        self._observer = observer or Observer()
        self._said: set[str] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    @abstractmethod
    def close(self) -> None:
        """Stop whatever is still running."""

    @abstractmethod
    def room(self, alone: bool = False) -> int:
        """The bytes that a task's arrays may take: with every worker busy, or with this task `alone`."""

    @abstractmethod
    def run(self, task: Work, items: Sequence[Any], receive: Receiver, needs: int = 0) -> None:
        """Hand the reply for each item to `receive` as it comes. Tasks that each need many bytes run fewer at once."""

    @abstractmethod
    def check_paths(self, inputs: Iterable[str | Path], *folders: Path) -> None:
        """Raise InputError unless the workers see the same inputs and output folders as this process does."""

    def value(self, reply: Reply) -> Any:
        """The value of a reply, or else its error. A warning or a kind of note that many give is shown once."""
        for message in reply.warnings:
            if message not in self._said:
                self._said.add(message)
                warnings.warn(message, FairpdWarning, 2)
        for note in reply.notes:
            if (kind := kind_of(note)) not in self._said:
                self._said.add(kind)
                self._observer.note(note)
        if reply.error:
            raise reply.error
        return reply.value

    def gather(self, task: Work, items: Sequence[Any], needs: int = 0) -> list[Any]:
        """The value for each item. The first error ends it."""
        values: list[Any] = [None] * len(items)
        self.run(task, items, lambda index, reply: values.__setitem__(index, self.value(reply)), needs)
        return values

    def call(self, task: Work, item: Any) -> Any:
        """The value for one item."""
        return self.gather(task, [item])[0]


class Local(Workers):
    """Processes on this machine. They talk through pipes, and listen on no port."""

    def __init__(self, options: Options, observer: Observer | None = None) -> None:
        super().__init__(observer)
        self._share = Share(options)
        self._pool: ProcessPoolExecutor | None = None
        self._lifeline: Sequence[Any] = ()

    def close(self) -> None:
        for end in self._lifeline:
            end.close()
        if self._pool:
            self._pool.shutdown()
        self._pool, self._lifeline = None, ()

    def room(self, alone: bool = False) -> int:
        return self._share.room(1 if alone else self._share.jobs)

    def check_paths(self, inputs: Iterable[str | Path], *folders: Path) -> None:
        """They are this machine's."""

    def run(self, task: Work, items: Sequence[Any], receive: Receiver, needs: int = 0) -> None:
        waiting = dict(enumerate(items))

        def finish(index: int, reply: Reply) -> None:
            del waiting[index]
            receive(index, reply)

        while waiting:
            # A dead process takes the pool with it. Its tasks are tried singly, to find the one that is to blame.
            for index in self._schedule(task, waiting, finish, min(self._share.at_once(needs), len(waiting))):
                if self._schedule(task, {index: waiting[index]}, finish, 1):
                    finish(index, Reply(error=FairpdError(LOST)))

    def _schedule(self, task: Work, items: dict[int, Any], receive: Receiver, at_once: int) -> list[int]:
        """Run the items, and return those that were under way if a process died."""
        from dask.callbacks import Callback
        from dask.local import get_async, synchronous_executor

        threads, inline = max(1, self._share.cores // at_once), self._share.jobs == 1
        work = partial(_inline if inline else _in_worker, threads, task)
        # Of tasks that do not depend on each other, Dask starts with the last key.
        graph = {("task", f"{_LAST - index:x}"): (partial(work, item),) for index, item in items.items()}
        running: set[int] = set()

        def started(key: Any, *_: Any) -> None:
            running.add(_LAST - int(key[1], 16))

        def finished(key: Any, reply: Reply, *_: Any) -> None:
            index = _LAST - int(key[1], 16)
            running.remove(index)
            receive(index, reply)
            reply.value = None  # Dask holds on to every reply until the end.

        try:
            with Callback(pretask=started, posttask=finished):
                get_async((synchronous_executor if inline else self._started()).submit, at_once, graph, list(graph))
        except BrokenProcessPool:
            self.close()
            return sorted(running)
        except BaseException:
            self.close()
            raise
        return []

    def _started(self) -> ProcessPoolExecutor:
        if self._pool is None:
            # A forked worker starts with everything imported. Elsewhere than on Linux, forking is not safe.
            context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
            self._lifeline = context.Pipe(duplex=False)
            self._pool = ProcessPoolExecutor(self._share.jobs, context, partial(_serve, *self._lifeline))
        return self._pool


def limit_threads(count: int) -> None:
    """Hold a worker's kernels and BLAS to so many threads."""
    set_threads(count)
    blas.libraries().limit(limits=count)


def _in_worker(threads: int, task: Work, item: Any) -> Reply:
    os.environ["OPENBLAS_NUM_THREADS"] = str(threads)  # For a library that this task is the first to load.
    limit_threads(threads)
    return attempt(task, item)


def _inline(threads: int, task: Work, item: Any) -> Reply:
    with thread_limit(None if threads == get_threads() else threads), warnings.catch_warnings():
        return attempt(task, item)


def _serve(lifeline: Any, clients_end: Any) -> None:
    """Leave Ctrl-C to the client, and die with it, even if it is killed."""

    def callbacks() -> None:
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    clients_end.close()
    threading.Thread(target=callbacks, daemon=True).start()
    keep_freed_memory(_KEPT_BYTES)
