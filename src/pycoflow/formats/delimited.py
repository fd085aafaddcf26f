"""CSV and its relatives, as people and spreadsheets save them."""

from __future__ import annotations

import csv
import io
import itertools
from collections.abc import Iterator

import polars as pl

from pycoflow.errors import InputError
from pycoflow.formats.headers import recognise
from pycoflow.formats.table import HEADER_ROWS, Layout, Table, text_type
from pycoflow.formats.text import unix_lines
from pycoflow.model.limits import LIMITS, check_limit

_DELIMITERS = ",;\t| "
_DENSE_NUMBERS = ("size", "flow", "core", "start", "end", "share")
_SMALL = 4 << 20
"""Quoted text up to this size goes to the careful reader, which forgives more."""


def read_delimited(data: bytes, source: str, layout: Layout) -> Table:
    """Read UTF-8 text, finding its delimiter and its header."""
    start = len(data) - len(data[: 1 << 20].lstrip()) if len(data) <= 1 << 20 else 0
    if start == len(data):
        raise InputError(f"{source}: the file is empty.")
    lines = data[: 1 << 20].splitlines(keepends=True)[:HEADER_ROWS]
    texts = [line[:100_000].decode(errors="replace").strip("\r\n") for line in lines]
    rows = {d: [next(_reader([text], d), []) for text in texts] for d in _DELIMITERS}
    fits = {d: layout.find_header(rows[d]) for d in _DELIMITERS}
    delimiter = max(_DELIMITERS, key=lambda d: fits[d][0])
    skipped = fits[delimiter][1]
    headers, place = rows[delimiter][skipped], f"{source}, line {skipped + 1}"
    check_limit("columns", len(headers), place)
    if len(data) > LIMITS["flows"] and layout.name != "segments file":
        check_limit("flows", data.count(b"\n") - skipped - 1, source)
    above = sum(len(line) for line in lines[: skipped + 1])

    table = Table(source, lambda row: f"{source}, line {skipped + 2 + row}", True, delimiter)
    careful = delimiter == " " or (len(data) < _SMALL and b'"' in data) or above == len(data)
    columns = None if careful else _quickly(unix_lines(data), headers, delimiter, skipped + 1)
    if columns is None:
        # A missing column explains more than the ragged rows that follow from it.
        if fits[delimiter][0] < 10 * len(layout.required):
            table.fill(headers, [pl.Series([], dtype=pl.String)] * len(headers), layout, place)
        columns, numbers = _carefully(data[above:], len(headers), delimiter, source, skipped + 2)
        table.place = lambda row: f"{source}, line {numbers[row]}"
    return table.fill(headers, columns, layout, place)


def _reader(lines: list[str] | io.StringIO, delimiter: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _quickly(data: bytes, headers: list[str], delimiter: str, skip: int) -> list[pl.Series] | None:
    """With Polars: numbers as numbers if they are all plain, and else as text."""
    dense = [bool((h := recognise(text)) and h.column in _DENSE_NUMBERS) for text in headers]
    # With semicolons a point may group thousands, which only the text shows.
    for number in (pl.Float64(), pl.String())[delimiter == ";" :]:
        schema = {str(c): number if is_dense else text_type() for c, is_dense in enumerate(dense)}
        try:
            return pl.read_csv(
                data, has_header=False, separator=delimiter, skip_lines=skip, schema=schema
            ).get_columns()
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
