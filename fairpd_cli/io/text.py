"""Text as editors and spreadsheets save it."""

import codecs
import os
import re

from fairpd_cli.errors import InputError

_MARKS = (  # UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_text(path: str | os.PathLike[str], *, max_bytes: int | None = None) -> str:
    """The text of a UTF-8, UTF-16, UTF-32 or Windows-1252 file, with "\\n" for every line end."""
    try:
        with open(path, "rb") as file:
            too_large = max_bytes is not None and os.fstat(file.fileno()).st_size > max_bytes
            raw = b"" if too_large else file.read()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {(error.strerror or str(error)).lower()}.") from error
    if too_large:
        raise InputError(f"{path} is larger than the limit of {max_bytes:,} bytes for this kind of file.")
    encoding = _encoding(raw)
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{path} is cut short or is not valid {encoding.upper()}. Save it as UTF-8.") from error
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file.")
    text = text.lstrip("\ufeff").removesuffix("\x1a")  # The second is the end-of-file mark of DOS.
    return re.sub(r"\r+\n?", "\n", text) if "\r" in text else text


def _encoding(raw: bytes) -> str | None:
    """What a byte-order mark says, or the zeros that UTF-16 puts beside every ASCII letter."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    even, odd = raw[:1024:2], raw[1:1024:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) <= len(low) / 10:
            return encoding
    return None
