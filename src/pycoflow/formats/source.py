"""Bytes from a file or from standard input, decompressed as they are read."""

from __future__ import annotations

import io
import itertools
import os
import sys
import zlib
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO

from pycoflow.errors import InputError, printable, quote
from pycoflow.model.limits import LIMITS, check_limit

AnyPath = str | os.PathLike[str]

_GZIP, _ZSTD = b"\x1f\x8b", b"\x28\xb5\x2f\xfd"
_UNREADABLE = {
    b"LZ4Block": "lz4",
    b"\x04\x22\x4d\x18": "lz4",
    b"\x82SNAPPY": "snappy",
    b"\xff\x06\x00\x00sNaPpY": "snappy",
    b"ZV\x00": "lzf",
    b"ZV\x01": "lzf",
    b"BZh91AY": "bzip2",
    b"\xfd7zXZ": "xz",
}
_WHOLE = "bytes once decompressed"
_HELD = 128 << 20
"""A compressed input that expands past this is measured before any more of it is kept."""


class CutShort(InputError):
    """A compressed stream ends too soon."""


class Source:
    def __init__(self, path: AnyPath) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"expected the path of a file, not {quote(path)}.")
        self.path = Path(path)
        self._stdin = path == "-"
        self.name = "standard input" if self._stdin else printable(os.fspath(path))

    def head(self, size: int = 1 << 20) -> bytes:
        """At least `size` bytes from the start, if there are so many."""
        start = b""
        try:
            for chunk in self.chunks():
                start += chunk[:size]
                if len(start) >= size:
                    break
        except CutShort:
            if not start:
                raise
        return start

    def plain_size(self) -> int | None:
        """The size of an uncompressed file on disk; otherwise None."""
        with self._open() as file:
            plain = self._codec(file) is None and not isinstance(file, io.BytesIO)
            return file.seek(0, os.SEEK_END) if plain else None

    def read(self) -> bytes:
        with self._open() as file:
            if self._codec(file) is None:
                check_limit(_WHOLE, file.seek(0, os.SEEK_END), self.name)
                file.seek(0)
                return file.read()
        held, total = [], 0
        for chunk in self.chunks():
            total += len(chunk)
            check_limit(_WHOLE, total, self.name)
            if total <= _HELD:
                held.append(chunk)
        return b"".join(held if total <= _HELD else self.chunks())

    def chunks(self) -> Iterator[bytes]:
        with self._open() as file:
            codec = self._codec(file)
            if codec is None:
                yield from iter(lambda: file.read(1 << 20), b"")
            else:
                yield from self._expand(file, codec)

    def _open(self) -> BinaryIO:
        try:
            if self._stdin or not self.path.is_file():
                return io.BytesIO(self._piped)
            return self.path.open("rb")
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"{self.name}: cannot read the file: {cause}.") from None

    @cached_property
    def _piped(self) -> bytes:
        """What can be read only once."""
        pieces = []
        with open(
            sys.stdin.fileno() if self._stdin else self.path, "rb", closefd=not self._stdin
        ) as pipe:
            for count, piece in enumerate(iter(lambda: pipe.read(1 << 20), b"")):
                check_limit(_WHOLE, count << 20, self.name)
                pieces.append(piece)
        return b"".join(pieces)

    def _codec(self, file: BinaryIO) -> str | None:
        magic = file.read(16)
        file.seek(0)
        for start, codec in _UNREADABLE.items():
            if magic.startswith(start):
                raise InputError(
                    f"{self.name}: it is compressed with {codec}, and pycoflow reads only gzip and "
                    "zstd. Decompress it first. For a Spark log, set "
                    "spark.eventLog.compression.codec=zstd or spark.eventLog.compress=false."
                )
        skippable_frame = magic[1:4] == b"\x2a\x4d\x18"
        if magic.startswith(_ZSTD) or skippable_frame:
            return "zstd"
        return "gzip" if magic.startswith(_GZIP) else None

    def _expand(self, file: BinaryIO, codec: str) -> Iterator[bytes]:
        import zstandard

        # Pieces this small cannot expand past 32 MB, whatever they hold.
        size = 1 << 15 if codec == "gzip" else 1 << 10
        frames = zstandard.ZstdDecompressor()
        member: Any = None
        try:
            for piece in iter(lambda: file.read(size), b""):
                while piece:
                    if member is None:
                        member = (
                            zlib.decompressobj(31) if codec == "gzip" else frames.decompressobj()
                        )
                    if chunk := member.decompress(piece):
                        yield chunk
                    piece, member = (member.unused_data, None) if member.eof else (b"", member)
        except (zlib.error, zstandard.ZstdError) as error:
            raise InputError(f"{self.name}: the {codec} data is damaged ({error}).") from None
        if member is not None:
            raise CutShort(f"{self.name}: the {codec} data ends too soon. Is the file cut short?")


def lines_of(chunks: Iterator[bytes], name: str) -> Iterator[bytes]:
    """Lines, without holding more than one. The last comes even if the stream is cut short."""
    pending: list[bytes] = []
    size = total = 0
    try:
        for chunk in chunks:
            size, total = size + len(chunk), total + len(chunk)
            check_limit("bytes of Spark events", total, name)
            *ended, rest = chunk.split(b"\n")
            if ended:
                yield from itertools.chain([b"".join([*pending, ended[0]])], ended[1:])
                pending, size = [], len(rest)
            pending.append(rest)
            if size > LIMITS["bytes in a line"]:
                check_limit("bytes in a line", size, name)
    except CutShort:
        yield b"".join(pending)
        raise
    yield b"".join(pending)
