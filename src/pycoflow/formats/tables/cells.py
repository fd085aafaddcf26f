"""Cells as names, and as numbers with their decimal marks and units."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np
import polars as pl

from pycoflow.errors import InputError, quote, warn
from pycoflow.formats.safe_files import unescape
from pycoflow.formats.tables.headers import MOMENTS, TIMES
from pycoflow.formats.tables.layout import Table, text_type
from pycoflow.model.arrays import Floats, Ids
from pycoflow.model.draft import Index, amount
from pycoflow.model.limits import LARGEST_NUMBER, in_range
from pycoflow.model.units import SIZE_UNITS, milliseconds, size_unit

_NUMBER = r"^([-+]?[0-9.,]+(?:[ '’\u00a0\u202f][0-9]{3}[0-9.,]*)*(?:[eE][-+]?[0-9]+)?)\s*(\p{L}*)$"
_EITHER = r"^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$"
_DATE = r"^[0-9]{4}-[0-9]{2}-[0-9]{2}"
_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
_BLOCK = 1 << 17


def _written_with(mark: str) -> str:
    """The pattern of a number with this decimal mark, whose thousands the other may group."""
    groups = "[.]" if mark == "," else ","
    whole = rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:{groups}[0-9]{{3}})+)"
    return rf"^[-+]?{whole}(?:[{mark}][0-9]*)?(?:[eE].*)?$"


class Names(NamedTuple):
    """A column as its distinct names, in order of appearance, and each row's index or -1."""

    names: list[str]
    codes: Ids
    first: list[int]
    """The row where each name first stands."""


class Numbers(NamedTuple):
    """NaN stands for an empty cell."""

    values: Floats
    unit: str | None


def _distinct(table: Table, column: str) -> tuple[pl.Series, Ids, list[int]]:
    """The distinct cells as text, which of them each row holds, and their first rows."""
    cells = table.columns[column]
    try:
        if cells.dtype.is_float() and (cells == cells.floor()).all():
            cells = cells.cast(pl.Int64)
        if not isinstance(cells.dtype, pl.Categorical):
            cells = cells.cast(pl.String).cast(text_type())
    except pl.exceptions.PolarsError:
        raise InputError(f"{table.source}: cannot read {column} from {cells.dtype}.") from None
    index, first = _by_appearance(cells.to_physical())
    return cells.gather(first).cast(pl.String).fill_null(""), index, first


def _by_appearance(codes: pl.Series) -> tuple[Ids, list[int]]:
    """Renumber codes from 0 as they first appear. Blocks that fit the cache spare whole copies."""
    empty = cast(int, codes.max() or 0) + 1
    known, index = np.full(empty + 1, -1, np.int32), np.empty(len(codes), np.int32)
    first: list[int] = []
    for start in range(0, len(codes), _BLOCK):
        block = codes.slice(start, _BLOCK).fill_null(empty).to_numpy()
        numbers = known.take(block, out=index[start : start + _BLOCK], mode="clip")
        if numbers.min() < 0:
            rows = np.flatnonzero((numbers < 0) & np.append(True, block[1:] != block[:-1]))
            rows = rows[pl.Series(block[rows]).arg_unique().to_numpy()]
            known[block[rows]] = len(first) + np.arange(len(rows))
            known.take(block, out=numbers, mode="clip")
            first += (start + rows).tolist()
    return index, first


def names(table: Table, column: str) -> Names:
    texts, index, first = _distinct(table, column)
    known = Index()

    def number(text: str) -> int:
        found = known.find(text)
        return known.setdefault(text, len(known)) if found is None else found

    cleaned = [unescape(text.strip()) if table.escaped else text.strip() for text in texts]
    if all(cleaned) and "".join(cleaned).isascii() and len(set(cleaned)) == len(cleaned):
        return Names(cleaned, index, first)
    merged = np.array([number(text) if text else -1 for text in cleaned], "i4")
    codes, earliest = np.unique(merged, return_index=True)
    rows = [first[text] for text in earliest[codes >= 0]]
    return Names(list(known), index if len(known) == len(texts) else merged[index], rows)


class _Text(NamedTuple):
    """A column of numbers written as text."""

    cells: pl.Series
    digits: pl.Series
    units: pl.Series
    codes: Ids
    place: Callable[[int], str]


def numbers(table: Table, *columns: str, signed: bool = False) -> dict[str, Numbers]:
    """Those of the columns that the table has, checked. Times are in ms if they have a unit."""
    present = [column for column in columns if column in table.columns]
    texts = {c: _split(table, c) for c in present if not _typed(table.columns[c])}
    mark = _decimal_mark(table, list(texts.values()))
    found = {}
    for column in present:
        if column in texts:
            values, unit = _parse(texts[column], column, table.units[column], mark)
            filled = ~np.isnan(values)
        else:
            values, unit = _convert(table, column)
            filled = table.columns[column].is_not_null().to_numpy()
        wrong = filled & ~(abs(values) <= LARGEST_NUMBER if signed else in_range(values))
        if wrong.any():
            amount(float(values[wrong.argmax()]), column, table.place(int(wrong.argmax())))
        found[column] = Numbers(values, unit)
    return found


def _typed(cells: pl.Series) -> bool:
    return cells.dtype.is_numeric() or cells.dtype in (pl.Datetime, pl.Date, pl.Duration)


def _convert(table: Table, column: str) -> Numbers:
    cells, unit = table.columns[column], table.units[column]
    if cells.dtype.is_temporal():
        lasting = cells.dtype == pl.Duration
        if column not in (TIMES if lasting else MOMENTS):
            raise InputError(f"{table.source}: {column} must hold numbers, not {cells.dtype}.")
        ticks = cells.dt.total_microseconds() if lasting else cells.dt.epoch("us")
        return Numbers(ticks.to_numpy() / 1000, "ms")
    values = cells.cast(pl.Float64).to_numpy(writable=True)
    if unit and column in TIMES:
        return Numbers(values * (milliseconds(unit) or 1), "ms")
    return Numbers(values, unit)


def _split(table: Table, column: str) -> _Text:
    cells, index, first = _distinct(table, column)
    cells = cells.str.strip_chars()
    parts = cells.str.replace("^−", "-").str.extract_groups(_NUMBER).struct.unnest()
    digits = parts[:, 0].str.replace_all("[ '’\u00a0\u202f]", "")
    return _Text(cells, digits, parts[:, 1], index, lambda c: table.place(first[c]))


def _decimal_mark(table: Table, texts: list[_Text]) -> str:
    """The mark that the table's unambiguous numbers use."""
    seen: dict[str, tuple[str, str]] = {}
    for text in texts:
        point, comma = (text.digits.str.contains(_written_with(mark)) for mark in ".,")
        either = text.digits.str.contains(_EITHER)
        for kind, cells in {
            ".": point & ~comma,
            ",": comma & ~point,
            "1,234": either & text.digits.str.contains(",", literal=True),
            "1.234": either & text.digits.str.contains(".", literal=True),
        }.items():
            if kind not in seen and cells.any():
                first = cells.arg_true()[0]
                seen[kind] = (text.place(first), quote(text.cells[first]))
    if "." in seen and "," in seen:
        raise InputError(
            f"{seen[','][0]}: {seen[','][1]} has a decimal comma, but {seen['.'][1]} "
            f"({seen['.'][0]}) has a decimal point. Use one mark throughout."
        )
    if "." in seen or "," in seen:
        return "." if "." in seen else ","
    if "1,234" in seen:
        raise InputError(
            f"{seen['1,234'][0]}: {seen['1,234'][1]} is ambiguous, since its comma may mark "
            "decimals or thousands. Write it with a decimal point, or with no separator."
        )
    if "1.234" in seen and table.delimiter == ";":
        warn(f"{seen['1.234'][0]}: the point in {seen['1.234'][1]} is read as a decimal point.")
    return "."


def _parse(text: _Text, column: str, header_unit: str | None, mark: str) -> Numbers:
    plain = text.digits.str.replace_all("." if mark == "," else ",", "", literal=True)
    number = plain.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    values = number.to_numpy(writable=True)
    values[~text.digits.str.contains(_written_with(mark)).fill_null(False).to_numpy()] = np.nan
    dated = text.cells.str.contains(_DATE).to_numpy() & (column in MOMENTS)
    unread = np.isnan(values) & (text.cells != "").to_numpy() & ~dated
    if unread.any():
        first = int(unread.argmax())
        dates = ' or an ISO time such as "2024-05-01T12:00:00Z"' if column in MOMENTS else ""
        raise InputError(
            f"{text.place(first)}: {column} must be a finite number{dates}, "
            f"not {quote(text.cells[first])}."
        )

    units = text.units.fill_null("")
    words = [word for word in units.unique(maintain_order=True) if word]
    bare = (units == "").to_numpy() & ~np.isnan(values)
    if (words or dated.any()) and not header_unit and (bare & (values != 0)).any():
        first = int((bare & (values != 0)).argmax())
        raise InputError(
            f"{text.place(first)}: {column} {quote(text.cells[first])} has no unit, while other "
            "cells of its column have. Give it one, or put the unit in the header."
        )
    if column in TIMES:
        unit = "ms" if header_unit or words or dated.any() else None
        values[bare] *= milliseconds(header_unit or "ms") or 1
    else:
        unit = header_unit or ("B" if words else None)
    for word in words:
        has = (units == word).to_numpy()
        values[has] *= _factor(word, column, unit, text.place(int(has.argmax())))
    values[dated] = _timestamps(text, [int(cell) for cell in np.flatnonzero(dated)])
    return Numbers(values[text.codes], unit)


def _factor(word: str, column: str, unit: str | None, place: str) -> float:
    if column in TIMES and (factor := milliseconds(word)) is not None:
        return factor
    if column == "size" and unit and (standard := size_unit(word)) is not None:
        if re.fullmatch("[KMGTP]i?b", word):
            raise InputError(
                f"{place}: {quote(word)} may mean bits or bytes. "
                f'Write "{word[:-1]}B" or "{word[0]}bit".'
            )
        return SIZE_UNITS[standard] / SIZE_UNITS[unit]
    known = "B, KB, MB, GB, KiB, MiB, GiB" if column == "size" else "ns, us, ms, s, min, h"
    cure = f"Use one of {known}." if column in ("size", *TIMES) else "Write a plain number."
    raise InputError(f"{place}: {quote(word)} is not a unit of {column}. {cure}")


def _timestamps(text: _Text, cells: list[int]) -> list[float]:
    """Milliseconds since 1970. Times with no zone are taken as UTC, and cannot mix with others."""
    times, zoned = [], set()
    for cell in cells:
        written = text.cells[cell]
        try:
            moment = dt.datetime.fromisoformat(re.sub(r"\s*(UTC|z)$", "Z", written))
        except ValueError:
            raise InputError(f"{text.place(cell)}: {quote(written)} is no ISO time.") from None
        zoned.add(moment.tzinfo is not None)
        if len(zoned) > 1:
            raise InputError(
                f"{text.place(cell)}: {quote(written)} mixes times with and without a time zone. "
                "Give every release a zone, or none."
            )
        since = moment.replace(tzinfo=moment.tzinfo or dt.UTC) - _EPOCH
        times.append(since / dt.timedelta(milliseconds=1))
    return times
