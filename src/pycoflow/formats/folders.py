"""The files behind an input: those that a pattern matches, or that a folder or an archive holds."""

from __future__ import annotations

import glob
import os
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

from pycoflow.errors import InputError, printable, warn
from pycoflow.formats.compression import Reader
from pycoflow.formats.source import AnyPath, Source
from pycoflow.model.host_names import natural
from pycoflow.model.limits import check_limit

_UNPACKED = "bytes of Spark events"
_HEAD = 1 << 14
"""What is kept of each member's start, so that telling its kind needs no second pass."""
_DAMAGE = (
    zipfile.BadZipFile,
    tarfile.TarError,
    zlib.error,
    EOFError,
    RuntimeError,
    OSError,
    ValueError,
)


def matching(path: AnyPath) -> list[Source]:
    """The path, or the files that it matches if it is a pattern that no shell has expanded."""
    source = Source(path)
    if os.path.lexists(source.path) or not set("*?[") & set(str(source.path)):
        return [source]
    found = sorted(glob.glob(str(source.path), recursive=True), key=natural)  # noqa: PTH207
    return [Source(match) for match in found] or [source]


class Member(Source):
    """A file inside an archive, streamed from it whenever it is read."""

    def __init__(self, archive: Source, inner: str, raw: Callable[[], Iterator[bytes]]) -> None:
        super().__init__(archive.path / inner.lstrip("/"))
        self.name, self._raw = f"{archive.name}: {printable(inner)}", raw
        self._head: bytes | None = None

    def raw(self) -> Iterator[bytes]:
        try:
            yield from self._raw()
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(f"{self.name}: cannot unpack it ({error}).") from None

    def head(self, size: int = _HEAD) -> bytes:
        if self._head is None:
            self._head = super().head(_HEAD)[:_HEAD]
        return self._head

    def read(self) -> bytes:
        return self.read_expanding()


def is_archive(source: Source) -> bool:
    """Whether it is a tar, or a zip that is no workbook."""
    head = source.head(600)
    if head[257:262] == b"ustar":
        return True
    if head.startswith(b"PK"):
        with suppress(*_DAMAGE), source.open() as file:
            names = zipfile.ZipFile(file).namelist()
            return not any(
                name == "[Content_Types].xml" or name.startswith("xl/") for name in names
            )
    return False


def files_in(source: Source) -> Iterator[Source]:
    """Every file at any depth but hidden ones; those of an archive in its own order."""
    for count, file in enumerate(_walk(source, set()), 1):
        check_limit("files", count, source.name)
        yield file


def _walk(source: Source, seen: set[Path]) -> Iterator[Source]:
    if not source.path.is_dir():
        try:
            packed = is_archive(source)
        except InputError:
            packed = False  # Whoever reads it will say why it cannot be read.
        if not packed:
            yield source
            return
        try:
            members = _zipped(source) if source.head(2).startswith(b"PK") else _tarred(source)
            yield from (member for member in members if not _hidden(member, source))
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(f"{source.name}: the archive is damaged ({error}).") from None
    elif (real := source.path.resolve()) not in seen:
        seen.add(real)
        try:
            entries = sorted(source.path.iterdir())
        except OSError as error:
            if len(seen) == 1:
                raise InputError(
                    f"{source.name}: cannot list the folder: {error.strerror}."
                ) from None
            warn(f"{source.name}: cannot list the folder, so it is ignored: {error.strerror}.")
            return
        for path in entries:
            if not path.name.startswith(".") and (path.is_dir() or path.is_file()):
                yield from _walk(Source(path), seen)


def _hidden(member: Source, archive: Source) -> bool:
    parts = member.path.parts[len(archive.path.parts) :]
    return any(part == "__MACOSX" or (part.startswith(".") and part != "..") for part in parts)


def _zipped(source: Source) -> Iterator[Member]:
    def raw(entry: zipfile.ZipInfo) -> Iterator[bytes]:
        with source.open() as file, zipfile.ZipFile(file).open(entry) as inner:
            yield from iter(lambda: inner.read(1 << 16), b"")

    with source.open() as file:
        entries = [entry for entry in zipfile.ZipFile(file).infolist() if not entry.is_dir()]
    check_limit(_UNPACKED, sum(entry.file_size for entry in entries), source.name)
    return (Member(source, entry.filename, partial(raw, entry)) for entry in entries)


class _Tape:
    """A source's expanded bytes as a file. Going back means starting again."""

    def __init__(self, source: Source) -> None:
        self._source, self._reader, self._at = source, Reader(source.chunks()), 0

    def tell(self) -> int:
        return self._at

    def seek(self, position: int) -> None:
        check_limit(_UNPACKED, position, self._source.name)
        if position < self._at:
            self._reader, self._at = Reader(self._source.chunks()), 0
        while self._at < position and self.read(min(position - self._at, 1 << 20)):
            pass

    def read(self, size: int) -> bytes:
        check_limit("bytes in a line", size, self._source.name)  # A header says how long it is.
        piece = self._reader.read(size)
        self._at += len(piece)
        return piece


def _tarred(source: Source) -> Iterator[Member]:
    tape = _Tape(source)

    def raw(entry: tarfile.TarInfo) -> Iterator[bytes]:
        for offset in range(0, entry.size, _HEAD):
            tape.seek(entry.offset_data + offset)
            if len(piece := tape.read(size := min(_HEAD, entry.size - offset))) < size:
                raise EOFError("the archive is cut short")
            yield piece

    for entry in tarfile.open(fileobj=_Tape(source), mode="r:"):  # type: ignore[call-overload]  # noqa: SIM115
        if entry.isfile():
            member = Member(source, entry.name, partial(raw, entry))
            with suppress(InputError):
                member.head()
            yield member
