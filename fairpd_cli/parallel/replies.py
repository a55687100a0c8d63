"""A task's value, error and warnings, as they travel from a worker back to the client."""

import contextlib
import threading
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from fairpd_cli.errors import FairpdError, FairpdWarning
from fairpd_cli.io.atomic import unhidden
from fairpd_cli.pipeline import Follower

_local = threading.local()
_installing = threading.Lock()


@dataclass
class Reply:
    """What came of one task."""

    value: Any = None
    error: FairpdError | None = None
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


class Relay(Follower):
    """Puts notes in the reply of the task that this thread is running. With `part`, it is only part of an image."""

    def __init__(self, part: bool = False) -> None:
        self._part = part

    def note(self, text: str) -> None:
        if (reply := getattr(_local, "reply", None)) and text not in reply.notes:
            reply.notes.append(text)

    def reading(self, text: str) -> None:
        if not self._part:
            self.note(text)


LOST = "The worker died on it, most likely for want of memory. Lower --memory or --jobs."


def attempt(function: Callable[[Any], Any], item: Any) -> Reply:
    """Call the function. Nothing that goes wrong with one item may stop the others."""
    reply = Reply()
    with _collecting(reply):
        try:
            reply.value = function(item)
        except FairpdError as error:
            reply.error = type(error)(str(error))
        except MemoryError:
            reply.error = FairpdError("Out of memory. Lower --memory or --jobs.")
        except OSError as error:
            reply.error = FairpdError(f"{error.filename or 'A file'}: {(error.strerror or str(error)).lower()}.")
        except Exception as error:
            reply.error = FairpdError(f"An unforeseen {type(error).__name__}: {error}")
    return reply


@contextlib.contextmanager
def _collecting(reply: Reply) -> Iterator[None]:
    """Gather this thread's warnings. `catch_warnings` cannot, since the threads of a cluster's worker share it."""
    with _installing:
        if getattr(warnings.showwarning, "func", None) is not _show:
            warnings.showwarning = partial(_show, warnings.showwarning)
        warnings.simplefilter("always", FairpdWarning)
    _local.reply = reply
    try:
        yield
    finally:
        _local.reply = None


def _show(otherwise: Callable[..., None], message: Any, *details: Any, **named: Any) -> None:
    reply = getattr(_local, "reply", None)
    if reply is None:
        otherwise(message, *details, **named)
    elif (text := unhidden(str(message))) not in reply.warnings:
        reply.warnings.append(text)
