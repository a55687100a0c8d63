"""One clear line in place of the exceptions, warnings and log records of the format libraries."""

import contextlib
import logging
import warnings
from collections.abc import Iterator
from contextvars import ContextVar

from fairpd_cli.errors import FairpdError, FairpdWarning, InputError

_LOGGERS = ("tifffile", "imagecodecs", "nibabel.global", "pydicom", "PIL.TiffImagePlugin", "liffile")
_MODULES = (
    r"(PIL|tifffile|imagecodecs|nibabel|pydicom|h5py|scipy\.io|numpy"
    r"|astropy|mrcfile|nrrd|nd2|liffile|imageio|ome_types)\b"
)
_DETAIL_CHARACTERS = 100
_records: ContextVar[list[str] | None] = ContextVar("records", default=None)


def warn(message: str) -> None:
    """Tell the user, and go on."""
    warnings.warn(message, FairpdWarning, stacklevel=2)


def logged() -> list[str]:
    """What the libraries have logged inside the current `reading` block."""
    return _records.get() or []


@contextlib.contextmanager
def reading(path: object, kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a bad file into an InputError."""
    try:
        with _quiet():
            yield
    except (FairpdError, FairpdWarning):
        raise
    except MemoryError as error:
        raise InputError(f"{path} does not fit in the free memory. Crop or split it.") from error
    except (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError) as error:
        raise InputError(f"Cannot read {path}: {(error.strerror or str(error)).lower()}.") from error
    except Exception as error:  # Decoders raise every kind, from struct.error to AssertionError.
        raise InputError(
            f"{path} is cut short, damaged or not a readable {kind} file ({_detail(error)}). Copy or export it again."
        ) from error


@contextlib.contextmanager
def writing(path: object, kind: str) -> Iterator[None]:
    """Turn whatever an encoder raises into a FairpdError."""
    try:
        with _quiet():
            yield
    except (FairpdError, FairpdWarning):
        raise
    except Exception as error:
        raise FairpdError(f"Cannot write {path} as {kind} ({_detail(error)}). Try .tif or .npy.") from error


def _detail(error: Exception) -> str:
    line = next(iter(str(error).strip().splitlines()), type(error).__name__)
    return "".join(filter(str.isprintable, line))[:_DETAIL_CHARACTERS].rstrip(".: ")


def _divert(record: logging.LogRecord) -> bool:
    records = _records.get()
    if records is not None:
        records.append(record.getMessage())
    return records is None


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    for name in _LOGGERS:
        logging.getLogger(name).addFilter(_divert)
    token = _records.set([])
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=_MODULES)
            for category in (RuntimeWarning, DeprecationWarning):
                warnings.filterwarnings("ignore", category=category, module=r"fairpd_cli\.io\b")
            yield
    finally:
        _records.reset(token)
