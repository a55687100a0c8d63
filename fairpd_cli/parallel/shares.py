"""How the cores and the memory of this machine are divided among tasks."""

import sys

from fairpd_cli.core.kernels.threads import get_threads
from fairpd_cli.parallel.options import Options
from fairpd_cli.pipeline.load import memory

PROCESS_BYTES = 220_000_000
"""What a process holds before any image: the interpreter, the libraries and the kernels, as measured."""
_MOST_ON_WINDOWS = 61
"""Processes in one pool, which waits on at most 63 handles there."""


class Share:
    """The cores, the memory and the processes of a local run."""

    def __init__(self, options: Options) -> None:
        self.cores = options.threads or get_threads()
        self.memory = options.memory or memory.available()
        affordable = max(1, self.memory // (2 * PROCESS_BYTES) - 1)  # Half of it is left for the images.
        self.jobs = options.jobs or min(self.cores, affordable)
        if sys.platform == "win32":
            self.jobs = min(self.jobs, _MOST_ON_WINDOWS)

    def room(self, jobs: int) -> int:
        """The bytes for the arrays of each of so many tasks. A limit too low for the program itself is not met."""
        return max(self.memory - (self.jobs + (self.jobs > 1)) * PROCESS_BYTES, self.memory // 2) // jobs

    def at_once(self, needs: int) -> int:
        """How many tasks of this size run together."""
        return max(1, min(self.jobs, self.room(1) // max(needs, 1)))


def fits(needs: int, options: Options) -> bool:
    """Whether a job of so many bytes can be restored whole. For a small one, the system is not asked."""
    return (options.memory is None and needs <= PROCESS_BYTES) or needs <= Share(options).room(1)
