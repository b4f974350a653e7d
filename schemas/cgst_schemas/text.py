"""Text files, however they were saved."""

import codecs
import re
from pathlib import Path

from cgst_schemas import limits
from cgst_schemas.errors import InputError, suggest, warn

# The UTF-32 marks come first, since one of them starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGE = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def read_text(path: Path, max_bytes: int) -> str:
    """The file's text, with every line ending in "\\n"."""
    return decode(read_bytes(path, max_bytes), str(path))


def read_bytes(path: Path, max_bytes: int) -> bytes:
    require_file(path)
    what, way_out = f"bytes in {path}", "check that it is the right file"
    limits.require_within(path.stat().st_size, max_bytes, what, way_out)
    try:
        with path.open("rb") as file:
            # A pipe has no size, so the limit is checked again.
            data = file.read() if path.is_file() else file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check its permissions") from None
    limits.require_within(len(data), max_bytes, what, way_out)
    return data


def require_file(path: Path) -> None:
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder; name a file")
        if path.exists():
            return
        beside = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    nearest = suggest(path.name, beside)
    way_out = nearest if nearest.startswith("did you") else "check the path"
    raise InputError(f"{path} does not exist; {way_out}")


def decode(data: bytes, origin: str) -> str:
    """UTF-8, UTF-16 or UTF-32; anything else is taken as the Western Windows code page."""
    encoding = _wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"{origin} is damaged {encoding} text; save it as UTF-8") from None
        text = _with_code_page(data, origin)
    # DOS programs end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{origin} is not a text file; check that it is the right file")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text


def _with_code_page(data: bytes, origin: str) -> str:
    """Only the bytes that are not UTF-8, since files get edited in both encodings."""
    text = data.decode("utf-8", errors="surrogateescape")
    # Western words have a few accents; a word of nothing else is in another alphabet.
    if re.search("[\udc80-\udcff]{4}", text):
        warn(f"{origin} was read in the Western code page; if names look wrong, save it as UTF-8")
    return text.translate(_CODE_PAGE)


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:2000:2], data[1:2000:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > 0.7 * len(high) and low.count(0) < 0.05 * len(low):
            return encoding
    return None
