"""Decompressing as a stream: gzip, zstd, and the block framings that Spark's Java codecs write."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Callable, Iterator
from typing import Any

from pycoflow.errors import InputError

_LARGEST_BLOCK = 32 << 20
"""No framing here has larger ones, and the pieces of a stream cannot expand past this either."""
_LZ4, _SNAPPY = b"LZ4Block", b"\x82SNAPPY\0"
_LZ4_SEED, _LZ4_MASK = 0x9747B28C, 0x0FFFFFFF
"""lz4-java stores the low 28 bits of each block's xxHash32, computed with this seed."""
_UNREADABLE = {
    b"\x04\x22\x4d\x18": "lz4",
    b"\xff\x06\x00\x00sNaPpY": "snappy",
    b"BZh91AY": "bzip2",
    b"\xfd7zXZ": "xz",
}


class CutShort(InputError):
    """A compressed stream ends too soon."""


class Reader:
    """Chunks of bytes, taken in pieces of any size."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks, self._held, self._at = chunks, b"", 0

    def peek(self, size: int) -> bytes:
        if len(self._held) - self._at < size:
            pieces = [self._held[self._at :]]
            have = len(pieces[0])
            while have < size and (chunk := next(self._chunks, None)) is not None:
                pieces.append(chunk)
                have += len(chunk)
            self._held, self._at = pieces[-1] if have == len(pieces[-1]) else b"".join(pieces), 0
        return self._held[self._at : self._at + size]

    def read(self, size: int) -> bytes:
        piece = self.peek(size)
        self._at += len(piece)
        return piece

    def rest(self) -> Iterator[bytes]:
        if held := self.read(len(self._held) - self._at):
            yield held
        yield from self._chunks

    def exactly(self, size: int) -> bytes:
        if size > _LARGEST_BLOCK:
            raise ValueError("a block is too large")
        if len(piece := self.read(size)) < size:
            raise EOFError
        return piece


def codec_of(magic: bytes, name: str) -> str | None:
    for start, tool in _UNREADABLE.items():
        if magic.startswith(start):
            raise InputError(
                f"{name}: it is compressed with {tool}, which pycoflow does not read in this form. "
                f"Decompress it with {tool} first, or use gzip or zstd."
            )
    if magic[1:4] == b"\x2a\x4d\x18":  # A frame that zstd skips.
        return "zstd"
    return next((codec for codec, (start, _) in _CODECS.items() if magic.startswith(start)), None)


def expanded(chunks: Iterator[bytes], name: str) -> Iterator[bytes]:
    reader = Reader(chunks)
    if (codec := codec_of(reader.peek(16), name)) is None:
        yield from reader.rest()
        return
    import cramjam
    import zstandard

    try:
        yield from filter(None, _CODECS[codec][1](reader))
    except EOFError:
        raise CutShort(f"{name}: the {codec} data ends too soon. Is the file cut short?") from None
    except InputError:
        raise
    except (zlib.error, zstandard.ZstdError, cramjam.DecompressionError, ValueError) as error:
        raise InputError(f"{name}: the {codec} data is damaged ({error}).") from None


def _members(reader: Reader, size: int, start: Callable[[], Any]) -> Iterator[bytes]:
    member: Any = None
    for piece in iter(lambda: reader.read(size), b""):
        while piece:
            member = member or start()
            yield member.decompress(piece)
            piece, member = (member.unused_data, None) if member.eof else (b"", member)
    if member is not None:
        raise EOFError


def _gzip(reader: Reader) -> Iterator[bytes]:
    return _members(reader, 1 << 15, lambda: zlib.decompressobj(31))


def _zstd(reader: Reader) -> Iterator[bytes]:
    import zstandard

    return _members(reader, 1 << 10, zstandard.ZstdDecompressor().decompressobj)


def _whole(block: Any, size: int) -> bytes:
    if block is None or len(block) != size:
        raise ValueError("a block is not of its stated size")
    return bytes(block)


def _lz4(reader: Reader) -> Iterator[bytes]:
    """lz4-java's blocks: the magic, a method, both sizes and a checksum, little-endian."""
    import cramjam
    import xxhash

    while reader.peek(1):
        magic, method, packed, size, checksum = struct.unpack("<8sBIII", reader.exactly(21))
        if magic != _LZ4 or size > _LARGEST_BLOCK or method >> 4 not in (1, 2):
            raise ValueError("a block has no valid header")
        block: Any = reader.exactly(packed)
        if method >> 4 == 2:
            room = bytearray(size)
            block = room[: cramjam.lz4.decompress_block_into(block, room, output_len=size)]
        block = _whole(block, size)
        if block and xxhash.xxh32_intdigest(block, _LZ4_SEED) & _LZ4_MASK != checksum:
            raise ValueError("a block does not match its checksum")
        yield block


def _snappy(reader: Reader) -> Iterator[bytes]:
    """snappy-java's stream: a header of 16 bytes, then raw blocks after their big-endian sizes."""
    import cramjam

    while start := reader.peek(len(_SNAPPY)):
        if start == _SNAPPY:
            reader.exactly(16)
            continue
        block = reader.exactly(int.from_bytes(reader.exactly(4), "big"))
        if cramjam.snappy.decompress_raw_len(block) > _LARGEST_BLOCK:
            raise ValueError("a block is too large")
        yield bytes(cramjam.snappy.decompress_raw(block))


def _lzf(reader: Reader) -> Iterator[bytes]:
    """Chunks that start "ZV": stored with one big-endian size, or compressed with two."""
    import lzf

    while reader.peek(1):
        magic, packed, length = struct.unpack(">2sBH", reader.exactly(5))
        if magic != b"ZV" or packed > 1:
            raise ValueError("a chunk has no valid header")
        size = int.from_bytes(reader.exactly(2), "big") if packed else length
        block = reader.exactly(length)
        yield _whole(lzf.decompress(block, size) if packed and block else block, size)


_CODECS: dict[str, tuple[tuple[bytes, ...], Callable[[Reader], Iterator[bytes]]]] = {
    "gzip": ((b"\x1f\x8b",), _gzip),
    "zstd": ((b"\x28\xb5\x2f\xfd",), _zstd),
    "lz4": ((_LZ4,), _lz4),
    "snappy": ((_SNAPPY,), _snappy),
    "lzf": ((b"ZV\0", b"ZV\1"), _lzf),
}
