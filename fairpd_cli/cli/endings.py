"""However the program ends, it tidies up first and says why in a line."""

import contextlib
import os
import signal
import sys
import time
from collections.abc import Iterator

from fairpd_cli.cli.console import say

_REPEAT_SECONDS = 2
"""A signal that comes again this soon is the same request: `timeout` sends one to the process and one to its group."""


class Stopped(KeyboardInterrupt):
    """A signal asks the program to end. It unwinds as Ctrl-C does."""

    def __init__(self, number: int) -> None:
        self.signal = signal.Signals(number)


@contextlib.contextmanager
def whole_program() -> Iterator[None]:
    """Take a request to end as Ctrl-C, and let no error out as a traceback, unless FAIRPD_DEBUG asks for that."""
    _stop_on_signals()
    # Matplotlib would otherwise make folders of its own in the user's home, for its list of fonts.
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser(os.path.join("~", ".cache"))
    os.environ.setdefault("MPLCONFIGDIR", os.path.join(cache, "fairpd", "matplotlib"))
    try:
        yield
    except Exception as error:
        if os.environ.get("FAIRPD_DEBUG"):
            raise
        say(f"Error: {_explained(error)}")
        sys.exit(1)
    finally:
        _drop_unwritable_output()


def interrupted(error: KeyboardInterrupt) -> int:
    """Say that the run was cut short, and give the status that a shell would."""
    number = error.signal if isinstance(error, Stopped) else signal.SIGINT
    say("Interrupted." if number == signal.SIGINT else f"Stopped by {number.name}.")
    return 128 + number


def _stop_on_signals() -> None:
    program, latest = os.getpid(), -float("inf")

    def stop(number: int, frame: object) -> None:
        nonlocal latest
        if os.getpid() != program:  # A forked worker, after which its client tidies up.
            os._exit(128 + number)
        if time.monotonic() - latest > _REPEAT_SECONDS:
            latest = time.monotonic()
            raise Stopped(number)

    for name in ("SIGTERM", "SIGHUP", "SIGBREAK"):
        if (number := getattr(signal, name, None)) and signal.getsignal(number) == signal.SIG_DFL:  # Not under nohup.
            with contextlib.suppress(ValueError):  # Only the main thread may.
                signal.signal(number, stop)


def _explained(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename or 'a file or a stream cannot be used'}: {error.strerror.lower()}."
    detail = next(iter(str(error).strip().splitlines()), "")[:200]
    return f"an unforeseen {type(error).__name__}: {detail}\nSet FAIRPD_DEBUG=1 to see where it arose."


def _drop_unwritable_output() -> None:
    """Python would try again on its way out, and complain."""
    for name in ("stdout", "stderr"):
        try:
            getattr(sys, name).flush()
        except (OSError, AttributeError):
            setattr(sys, name, None)
