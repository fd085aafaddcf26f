"""CSV and its relatives, as people and spreadsheets save them."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import BinaryIO, NamedTuple

import numpy as np
import polars as pl

from pycoflow.errors import InputError, quote, warn
from pycoflow.formats.source import Source
from pycoflow.formats.tables.headers import recognise
from pycoflow.formats.tables.layout import HEADER_ROWS, SEGMENTS, Layout, Table, text_type
from pycoflow.formats.text import unix_lines
from pycoflow.model.limits import LIMITS, check_limit

_DELIMITERS = ",;\t| "
_DENSE_NUMBERS = ("size", "flow", "core", "start", "end", "share")
_FENCE = re.compile(rb"(?<![^\r\n])```")
"""Markdown's. One above the header means that the next ends the table."""
_COMMENT = re.compile(rb"(?<=[\r\n])#([ #]|(?=[\r\n]|\Z))?[^\r\n]*")
"""A line that starts with "#". It is surely a comment if a space or another "#" follows."""
_SMALL = 4 << 20
"""Quoted text up to this size goes to the careful reader, which forgives more."""


class _Head(NamedTuple):
    delimiter: str
    headers: list[str]
    line: int
    """The header's line number."""
    size: int
    """Bytes up to the end of that line."""
    complete: bool


def read_delimited(data: bytes, source: str, layout: Layout) -> Table:
    """Read UTF-8 text, finding its delimiter and its header."""
    if not data or data.isspace():
        raise InputError(f"{source}: the file is empty.")
    head = _find_head(data[: 1 << 20], source, layout)
    place, width = f"{source}, line {head.line}", len(head.headers)
    table = _table(source, head)
    if not head.complete:  # A missing column explains more than the ragged rows that follow.
        table.fill(head.headers, [pl.Series([], dtype=pl.String)] * width, layout, place)
    if _FENCE.search(data, 0, head.size) and (closing := _FENCE.search(data, head.size)):
        data = data[: closing.start()]
    if layout is not SEGMENTS:  # Earlier releases wrote ids such as "# 1" there as they were.
        data = _without_comments(data, head, source)
    plain = unix_lines(data)
    check_limit("rows", lines := plain.count(b"\n"), source)
    if lines > LIMITS[layout.row_limit]:
        check_limit(layout.row_limit, _filled_lines([plain]) - head.line, source)
    careful = (len(data) < _SMALL and b'"' in data) or head.size == len(data)
    columns = None if careful else _quickly(plain, head)
    if columns is None:
        body = data[head.size :]
        columns, numbers = _carefully(body, width, head.delimiter, source, head.line + 1)
        table.place = lambda row: f"{source}, line {numbers[row]}"
    return table.fill(head.headers, columns, layout, place)


def read_in_place(source: Source, layout: Layout) -> Table | None:
    """Read a large, clean ASCII file without a copy in memory; for any other, return None."""
    size = source.plain_size()
    if size is None or not _SMALL <= size <= LIMITS["bytes once decompressed"]:
        return None
    lines = 0
    for chunk in source.chunks():
        if not chunk.isascii() or any(odd in chunk for odd in (b"\r", b"\0", b"`", b"#")):
            return None
        lines += int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n")))
    check_limit("rows", lines, source.name)
    head = _find_head(source.head(), source.name, layout)
    if lines > LIMITS[layout.row_limit]:
        check_limit(layout.row_limit, _filled_lines(source.chunks()) - head.line, source.name)
    with source.path.open("rb") as file:
        columns = _quickly(file, head) if head.complete else None
    if columns is None:
        return None
    place = f"{source.name}, line {head.line}"
    return _table(source.name, head).fill(head.headers, columns, layout, place)


def _without_comments(data: bytes, head: _Head, source: str) -> bytes:
    """Empty the comment lines under the header, so that the other lines keep their numbers."""
    if b"#" not in data:
        return data
    pieces, kept_from, counted_to, quotes, warned = [], 0, head.size, 0, False
    for comment in _COMMENT.finditer(data, head.size):
        quotes += data.count(b'"', counted_to, comment.start())
        counted_to = comment.start()
        if quotes % 2:  # The line is part of a quoted cell.
            continue
        is_row = comment[0].count(head.delimiter.encode()) >= max(len(head.headers) - 1, 1)
        if is_row and not warned and not re.match(rb"#\d", comment[0]):
            line = unix_lines(data[: comment.start()]).count(b"\n") + 1
            place, text = f"{source}, line {line}", quote(comment[0].decode())
            warned = True
            if comment[1] is None:
                warn(f'{place}: {text} is read as a row. To skip it, put a space after the "#".')
            else:
                warn(f"{place}: {text} is skipped as a comment.")
        is_note = len(head.headers) > 1 and head.delimiter.encode() not in comment[0]
        if comment[1] is not None or is_note:
            pieces.append(data[kept_from : comment.start()])
            kept_from = counted_to = comment.end()
    return b"".join([*pieces, data[kept_from:]]) if pieces else data


def _filled_lines(chunks: Iterable[bytes]) -> int:
    """Count lines that are not empty, in little memory."""
    count, after_newline = 0, True
    for chunk in chunks:
        cells = np.frombuffer(chunk, np.uint8)
        for at in range(0, len(cells), _SMALL):
            newline = np.append(after_newline, cells[at : at + _SMALL] == ord("\n"))
            count += int(np.count_nonzero(newline[:-1] & ~newline[1:]))
            after_newline = bool(newline[-1])
    return count


def _table(source: str, head: _Head) -> Table:
    return Table(source, lambda row: f"{source}, line {head.line + 1 + row}", True, head.delimiter)


def _find_head(start: bytes, source: str, layout: Layout) -> _Head:
    lines = start.splitlines(keepends=True)[:HEADER_ROWS]
    texts = [line[:100_000].decode(errors="replace").strip("\r\n") for line in lines]
    rows = {d: [next(_reader([text], d), []) for text in texts] for d in _DELIMITERS}
    fits = {d: layout.find_header(rows[d]) for d in _DELIMITERS}
    delimiter = max(_DELIMITERS, key=lambda d: fits[d][0])
    score, row = fits[delimiter]
    check_limit("columns", len(rows[delimiter][row]), f"{source}, line {row + 1}")
    size, complete = sum(map(len, lines[: row + 1])), score > 10 * len(layout.required)
    return _Head(delimiter, rows[delimiter][row], row + 1, size, complete)


def _reader(lines: list[str] | io.StringIO, delimiter: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _quickly(data: bytes | BinaryIO, head: _Head) -> list[pl.Series] | None:
    """With Polars: numbers as numbers if they are all plain, and else as text."""
    if head.delimiter == " ":
        return None
    dense = [bool((h := recognise(text)) and h.column in _DENSE_NUMBERS) for text in head.headers]
    # With semicolons a point may group thousands, which only the text shows.
    for number in (pl.Float64(), pl.String())[head.delimiter == ";" :]:
        schema = {str(c): number if is_dense else pl.String() for c, is_dense in enumerate(dense)}
        texts = [pl.nth(c).cast(text_type()) for c, is_dense in enumerate(dense) if not is_dense]
        if not isinstance(data, bytes):
            data.seek(0)
        try:
            rows = pl.scan_csv(
                data,
                has_header=False,
                separator=head.delimiter,
                skip_lines=head.line,
                schema=schema,
            )
            return rows.with_columns(texts).collect(engine="streaming").get_columns()
        except pl.exceptions.PolarsError:
            continue
    return None


def _carefully(
    data: bytes, width: int, delimiter: str, source: str, first_line: int
) -> tuple[list[pl.Series], list[int]]:
    """Row by row, with each row's line number."""
    text = io.StringIO(data.decode(), newline="")
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True)
    numbers: list[int] = []
    line = first_line

    def rows() -> Iterator[list[str]]:
        nonlocal line
        for row in reader:
            if any(cell.strip() for cell in row[width:]):
                raise InputError(
                    f"{source}, line {line}: the row has {len(row):,} cells, but the header has "
                    f"{width}. Put quotes around a cell that holds the delimiter."
                )
            if any(row):
                numbers.append(line)
                yield row[:width] + [""] * (width - len(row))
            line = first_line + reader.line_num

    columns, remaining = [pl.Series([], dtype=pl.String) for _ in range(width)], rows()
    try:
        while batch := list(itertools.islice(remaining, 100_000)):
            for column, cells in zip(columns, zip(*batch, strict=True), strict=True):
                column.append(pl.Series(cells, dtype=pl.String))
    except csv.Error as error:
        raise InputError(f"{source}, line {line}: {error}. Is a quote left open?") from None
    if numbers and data.count(b'"') % 2 and any("\n" in column[-1] for column in columns):
        raise InputError(f"{source}, line {numbers[-1]}: a quote is opened and never closed.")
    return columns, numbers
