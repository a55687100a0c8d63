"""Open a network with ONNX Runtime, which is imported only then."""

import os
from functools import cache
from pathlib import Path
from typing import Any

from fairpd_cli.core.kernels.threads import get_threads
from fairpd_cli.errors import FairpdError, InputError


def session(path: Path, threads: int | None = None) -> Any:
    """A session for the file as it is now, on the threads that are allowed now."""
    return _opened(path, path.stat().st_mtime_ns, threads or get_threads(), os.getpid())


# A forked worker has none of the threads of its parent's sessions, and would wait for them if it used or closed one.
@cache
def _opened(path: Path, version: int, threads: int, process: int) -> Any:
    return new_session(path, threads)


def new_session(path: Path, threads: int, **constants: Any) -> Any:
    """One that is not kept. `constants` are the arrays of the tensors that the file leaves external."""
    try:
        import onnxruntime
    except ImportError as error:
        raise FairpdError(f"This needs ONNX Runtime ({error}). Install it, or give --prior tv and --psf.") from error

    if os.environ.get("ORT_DISABLE_TELEMETRY") == "1":  # For Windows' event tracing, and a library loaded before us.
        onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = threads, 4
    options.enable_mem_pattern = False  # It would keep a block of memory for each shape of window.
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")  # spinning starves other workers
    values = [onnxruntime.OrtValue.ortvalue_from_numpy(array) for array in constants.values()]
    options.add_external_initializers(list(constants), values)
    try:
        return onnxruntime.InferenceSession(path, options, providers=["CPUExecutionProvider"])
    except Exception as error:  # ONNX Runtime's errors share no narrower base
        raise InputError(f"{path} is not an ONNX network that can be run here ({reason(error)}).") from error


def reason(error: Exception) -> str:
    """The end of ONNX Runtime's message, which is where it names the cause."""
    return " ".join(str(error).split()).rpartition(" : ")[2][-160:].rstrip(".")
