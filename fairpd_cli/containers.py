"""The limits that a container or a batch system sets through Linux's control groups. Elsewhere there are none."""

import contextlib
import math
from collections.abc import Iterator
from functools import cache
from pathlib import Path

MEMBERSHIP, MOUNTS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_MEMORY_FILES = (
    ("memory.max", "memory.current", ""),
    ("memory.high", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)
"""A limit, the use that counts against it, and the prefix of the statistics: for version 2 twice, then version 1."""


@cache
def core_quota() -> int | None:
    """The cores' worth of time that this process's group may use, rounded up."""
    quotas = []
    for group in _groups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with contextlib.suppress(OSError, ValueError):  # No limit is spelled "max", or -1.
                quota, period = (int(word) for name in names for word in (group / name).read_text().split())
                quotas += [math.ceil(quota / period)] if quota > 0 and period > 0 else []
    return min(quotas, default=None)


def memory_room() -> int | None:
    """The bytes that this process's group can still take. Cached files do not count, as the system drops them."""
    rooms = []
    for group in _groups("memory"):
        for limit, usage, prefix in _MEMORY_FILES:
            with contextlib.suppress(OSError, ValueError):
                rooms.append(int((group / limit).read_text()) - _held(group, usage, prefix))
    return min(rooms, default=None)


def _held(group: Path, usage: str, prefix: str) -> int:
    used = 0
    with contextlib.suppress(OSError, ValueError):
        used = int((group / usage).read_text())
        figures = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
        used -= sum(int(figures.get(f"{prefix}{state}_file", 0)) for state in ("active", "inactive"))
    return max(used, 0)


def _groups(controller: str) -> Iterator[Path]:
    """The process's own group and those above it, any of which may hold the limit."""
    try:
        lines = MEMBERSHIP.read_text(errors="surrogateescape").splitlines()
    except OSError:
        return
    for line in lines:
        controllers, _, place = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            own = Path(place.lstrip("/"))
            yield from (MOUNTS / (controllers and controller) / level for level in (own, *own.parents))
