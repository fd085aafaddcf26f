"""Text decoding, once for every format."""

from __future__ import annotations

import codecs

from pycoflow.errors import InputError, quote, warn

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CURE = "save it as UTF-8. For a file of flows or coflows, --encoding can name its encoding."


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zeros of UTF-16, give away."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2], data[1:400:2]
    if 2 * odd.count(0) > len(odd) > 4 * even.count(0):
        return "utf-16-le"
    if 2 * even.count(0) > len(even) > 4 * odd.count(0):
        return "utf-16-be"
    return None


def decode_head(head: bytes) -> str:
    """The start of a file, decoded well enough to tell its format."""
    text = head.decode(marked_encoding(head) or "utf-8", "replace").lstrip("\ufeff")
    return unix_lines(text.encode()).decode()


def to_utf8(data: bytes, source: str, encoding: str | None = None) -> bytes:
    encoding = marked_encoding(data) or encoding
    if encoding is not None or not data.isascii():
        data = _decode(data, source, encoding).lstrip("\ufeff").encode("utf-8", "replace")
    if b"\0" in data:
        line = data.count(b"\n", 0, data.index(b"\0")) + 1
        raise InputError(f"{source}, line {line}: a zero byte. This is not a text file.")
    return data.removesuffix(b"\x1a")  # The end-of-file mark of old Windows tools.


def decode(data: bytes, source: str, encoding: str | None = None) -> str:
    """The text, with every kind of line ending as a newline."""
    return unix_lines(to_utf8(data, source, encoding)).decode()


def unix_lines(data: bytes) -> bytes:
    if b"\r" not in data:
        return data
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _decode(data: bytes, source: str, encoding: str | None) -> str:
    try:
        return data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f'unknown encoding {quote(encoding)}. Try one such as "cp1251".') from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    if encoding is not None:
        raise InputError(
            f"{source}, line {line}: this is not {encoding} text. Is the file cut or damaged? "
            f"If not, {_CURE}"
        )
    text = _decode(data, source, "cp1252")
    warn(
        f"{source}, line {line}: not UTF-8, so the file was read as Windows-1252. "
        f"If names look wrong, {_CURE}"
    )
    return text
