"""A table from any source, with its columns recognised and its cells not yet interpreted."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import polars as pl

from pycoflow.errors import InputError, quote, suggest, warn
from pycoflow.formats.tables.headers import (
    Header,
    is_transport_port,
    known_columns,
    may_mean_bits,
    recognise,
)
from pycoflow.model.limits import check_limit

HEADER_ROWS = 100
"""How far down a header is looked for."""


class Layout(NamedTuple):
    name: str
    required: tuple[str, ...]
    optional: tuple[str, ...]
    unnamed: str = ""
    """What messages call a data frame of this layout."""
    row_limit: str = "rows"
    """The entry of `LIMITS` that its filled rows count against."""
    synonyms: Mapping[str, str] = {}
    """Columns of other layouts that stand for one of this layout."""

    def recognise(self, text: str) -> Header | None:
        """The column of this layout that a header names, if any."""
        if (header := recognise(text)) is None:
            return None
        column = self.synonyms.get(header.column, header.column)
        return header._replace(column=column) if column in self.required + self.optional else None

    def known_columns(self, cells: Sequence[str | None]) -> set[str]:
        """Which columns a row would name, if it were the header."""
        found = known_columns(cells, (*self.required, *self.optional, *self.synonyms))
        return {self.synonyms.get(column, column) for column in found}

    def find_header(self, rows: Sequence[Sequence[str | None]]) -> tuple[int, int]:
        """How well the best row fits as the header, and which it is."""
        best = (-1, 0)
        for position, row in enumerate(rows):
            found = self.known_columns(row)
            score = 10 * len(found & set(self.required)) + len(found) if any(row) else -1
            if score > best[0]:
                best = (score, position)
            if found >= set(self.required) and len(found) > 1:
                break
        return best


COFLOW_COLUMNS = (
    "release",
    "weight",
    "after",
    "delay",
    "job",
    "job_weight",
    "deadline",
    "marker",
    "round_trips",
)
FLOWS = Layout(
    "flow table",
    ("coflow", "src", "dst", "size"),
    (*COFLOW_COLUMNS, "port_rate"),
    row_limit="flows",
)
COFLOWS = Layout("coflow table", ("coflow",), COFLOW_COLUMNS, "the coflow frame")
HOSTS = Layout("hosts table", ("host",), ("rate", "rack", "pod"))
CABLES = Layout(
    "table of cables", ("a", "b"), ("rate",), row_limit="cables", synonyms={"src": "a", "dst": "b"}
)
PLACEMENT = Layout("placement table", ("job", "host"), ("rank",))
SEGMENTS = Layout(
    "segments file",
    ("flow", "start", "end"),
    ("core", "share", "spine", "route", "coflow", "src", "dst"),
    "the segments",
)


@dataclass
class Table:
    source: str
    place: Callable[[int], str]
    """Where a row is, for messages."""
    escaped: bool = False
    """Whether names may carry the apostrophe that keeps a spreadsheet from running them."""
    delimiter: str = ""
    columns: dict[str, pl.Series] = field(default_factory=dict)
    units: dict[str, str | None] = field(default_factory=dict)

    def fill(
        self, headers: Sequence[str], columns: Sequence[pl.Series], layout: Layout, place: str
    ) -> Table:
        """Recognise the columns. `place` is where the header is."""
        check_limit("columns", len(headers), place)
        wanted, named, unknown = layout.required + layout.optional, dict[str, str](), []
        for position, (text, cells) in enumerate(zip(headers, columns, strict=True)):
            header = layout.recognise(text)
            if header is None:
                if text.strip():
                    unknown.append(text.strip())
                elif position and cells.cast(pl.String).str.strip_chars().ne("").any():
                    warn(f"{place}: column {position + 1} has no header, and is ignored.")
            elif header.column in named and is_transport_port(text, named[header.column]):
                continue
            elif header.column in named and not is_transport_port(named[header.column], text):
                raise InputError(
                    f"{place}: the columns {quote(named[header.column])} and {quote(text)} "
                    f"both mean {quote(header.column)}. Rename or remove one."
                )
            else:
                named[header.column] = text
                self.columns[header.column], self.units[header.column] = cells, header.unit
        if missing := [column for column in layout.required if column not in named]:
            found = ", ".join(quote(text.strip()) for text in headers[:12] if text.strip())
            raise InputError(
                f"{place}: a {layout.name} needs the columns {', '.join(layout.required)}, but "
                f"{', '.join(missing)} {'is' if len(missing) == 1 else 'are'} missing. "
                f"The header has {found or 'nothing'}."
            )
        if unit := may_mean_bits(named.get("size", "")):
            warn(
                f"{place}: {quote(unit)} in {quote(named['size'])} is read as bytes, but may mean "
                f'bits. Write "{unit[:-1]}B" for bytes, or "{unit[0]}bit" for bits.'
            )
        for text in unknown:
            warn(
                f"{place}: unknown column {quote(text)} is ignored.{suggest(text.lower(), wanted)}"
            )
        return self


def text_type() -> pl.Categorical:
    """Text stored once for each distinct value."""
    return pl.Categorical(pl.Categories.random())
