"""The flow table and the coflow table."""

from __future__ import annotations

import os
import re
from collections.abc import Container, Iterator
from typing import Any

import numpy as np
import polars as pl

from pycoflow.errors import InputError, quote, suggest, warn
from pycoflow.formats.read_in_subprocess import require_polars
from pycoflow.formats.settings import Settings
from pycoflow.formats.source import Source
from pycoflow.formats.tables.cells import Names, Numbers, names, numbers
from pycoflow.formats.tables.delimited import read_delimited, read_in_place
from pycoflow.formats.tables.frames import frame_table
from pycoflow.formats.tables.layout import FLOWS, Layout, Table
from pycoflow.formats.tables.moments import relative_rows, settle_units
from pycoflow.formats.tables.parquet import read_parquet
from pycoflow.formats.tables.workbook import read_workbook
from pycoflow.formats.text import to_utf8
from pycoflow.model.arrays import Flags
from pycoflow.model.draft import Coflow, Draft, same_text
from pycoflow.model.limits import check_limit
from pycoflow.model.markers import marker_labelled

_NUMERIC = ("release", "weight", "delay", "job_weight")


def open_table(source: Source, layout: Layout, encoding: str | None = None) -> Table:
    require_polars(source.name)
    if (table := read_in_place(source, layout)) is not None:
        return table
    data = source.read()
    if data.startswith(b"PAR1"):
        return frame_table(read_parquet(data, source.name, layout.row_limit), source.name, layout)
    if data.startswith(b"PK\x03\x04"):
        return read_workbook(data, source.name, layout)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source.name}: an old or encrypted Excel file. Save it as .xlsx or CSV.")
    return read_delimited(to_utf8(data, source.name, encoding), source.name, layout)


def given_table(given: Any, layout: Layout, encoding: str | None = None) -> Table:
    """A table from its path, or from a data frame."""
    if isinstance(given, str | os.PathLike):
        return open_table(Source(given), layout, encoding)
    return frame_table(given, layout.unnamed or f"the {layout.name}", layout)


def read_flow_table(source: Source, settings: Settings) -> Draft:
    return read_flows(open_table(source, FLOWS, settings.encoding))


def read_flows(table: Table) -> Draft:
    coflow, src, dst = (names(table, column) for column in ("coflow", "src", "dst"))
    check_limit("coflows", len(coflow.names), table.source)
    _warn_if_empty(table, coflow)
    found = _numbers(table, "size", "port_rate")
    size, unit = found.pop("size")
    draft = Draft(table.source, unit)
    if "port_rate" in found:
        draft.rate = _port_rate(table, found.pop("port_rate"))

    given = {"coflow": coflow.codes >= 0, "src": src.codes >= 0, "dst": dst.codes >= 0}
    given["size"] = ~np.isnan(size)
    is_flow = given["src"] | given["dst"] | given["size"]
    for column, filled in given.items():
        _require(table, column, is_flow & ~filled)
    for coflow_id, row in zip(coflow.names, coflow.first, strict=True):
        draft.add(Coflow(coflow_id, table.place(row)))
    rows = slice(None) if is_flow.all() else is_flow
    draft.ports.update({port: number for number, port in enumerate(src.names)})
    outputs = np.array([draft.port(port) for port in dst.names], np.int32)
    draft.add_flows(coflow.codes[rows], src.codes[rows], outputs[dst.codes[rows]], size[rows])
    _apply(table, draft, coflow, found)
    if not is_flow.all():
        _warn_of_notes(draft, coflow, [is_flow, *(~np.isnan(n.values) for n in found.values())])
    return draft


def _numbers(table: Table, *more: str) -> dict[str, Numbers]:
    try:
        return numbers(table, *more, *_NUMERIC, "deadline")
    except InputError as error:
        found = numbers(table, *more, *_NUMERIC)
        warn(_no_deadlines(error))
        return found


def _no_deadlines(error: InputError) -> str:
    """Tables with a column of this name, whatever it held, were read before deadlines were."""
    return f"{error} The deadlines are ignored."


def _warn_if_empty(table: Table, coflow: Names) -> None:
    if not coflow.names:
        warn(f"{table.source}: the table has a header, but no rows.")


def _warn_of_notes(draft: Draft, coflow: Names, filled: list[Flags]) -> None:
    """A remark under the table looks like a coflow of which nothing at all is said."""
    described = set(np.unique(coflow.codes[np.any(filled, axis=0)]).tolist())
    awaited = {earlier for later in draft.coflows for earlier in later.after}
    for k, bare in enumerate(draft.coflows):
        if not (k in described or bare.after or bare.job or bare.round_trips or bare.id in awaited):
            warn(
                f"{bare.place}: {quote(bare.id)} has no other cells, and is read as an empty "
                "coflow."
            )
            return


def apply_coflow_table(table: Table, draft: Draft) -> None:
    """Override the draft's values with the filled cells of a coflow table."""
    coflow = names(table, "coflow")
    for coflow_id, row in zip(coflow.names, coflow.first, strict=True):
        if draft.index.find(coflow_id) is None:
            raise InputError(
                f"{table.place(row)}: coflow {quote(coflow_id)} is not in {draft.source}."
                f"{suggest(coflow_id, draft.index)}"
            )
    _warn_if_empty(table, coflow)
    spelt = list(draft.index)
    coflow.names[:] = [spelt[draft.index.find(text) or 0] for text in coflow.names]
    _apply(table, draft, coflow, _numbers(table))


def split_after(cell: str, ids: Container[str]) -> list[str]:
    """The ids in a cell. A name that exists is kept whole, spaces and all."""
    if cell in ids:
        return [cell]
    found = []
    for part in (part.strip() for part in cell.split("|")):
        if part in ids:
            found.append(part)
            continue
        for word in part.split():
            listed = [item for item in re.split("[,;]", word) if item]
            found += listed if word not in ids and all(item in ids for item in listed) else [word]
    return found


def _port_rate(table: Table, cells: Numbers) -> float | None:
    rates = np.unique(cells.values[~np.isnan(cells.values)])
    if len(rates) > 1 or 0 in rates:
        raise InputError(f"{table.source}: port_rate must be one positive number for all rows.")
    return float(rates[0]) if len(rates) else None


def _require(table: Table, column: str, lacking: Flags) -> None:
    if lacking.any():
        raise InputError(
            f"{table.place(int(lacking.argmax()))}: the {column} cell is empty. "
            "Fill it in, or remove the row."
        )


def _values(table: Table, column: str, coflow: Names, cells: Any, filled: Flags) -> Iterator[int]:
    """For each coflow with a filled cell, its first such row. All the others must agree."""
    _require(table, "coflow", filled & (coflow.codes < 0))
    rows = np.flatnonzero(filled)
    owner = coflow.codes[rows]
    first = np.full(len(coflow.names), len(filled))
    np.minimum.at(first, owner, rows)
    differs = cells[rows] != cells[first[owner]]
    if differs.any():
        k = owner[differs.argmax()]
        raise InputError(
            f"{table.place(int(rows[differs.argmax()]))}: coflow {quote(coflow.names[k])} has "
            f"another {column} at {table.place(int(first[k]))}. Give it one value."
        )
    yield from first[first < len(filled)].tolist()


def _apply(table: Table, draft: Draft, coflow: Names, found: dict[str, Numbers]) -> None:
    def target(row: int) -> Coflow:
        return draft.coflows[draft.index[coflow.names[coflow.codes[row]]]]

    if "job" in table.columns:
        job = names(table, "job")
        for row in _values(table, "job", coflow, job.codes, job.codes >= 0):
            target(row).job = job.names[job.codes[row]]
    if "round_trips" in table.columns:
        try:
            trips = numbers(table, "round_trips")["round_trips"].values
            for row in list(_values(table, "round_trips", coflow, trips, ~np.isnan(trips))):
                target(row).round_trips = float(trips[row])
        except InputError as error:
            draft.ignore_round_trips(error)
    if "marker" in table.columns:
        labels = names(table, "marker")
        for label, first in zip(labels.names, labels.first, strict=True):
            if (marker := marker_labelled(label, table.place(first))) is None:
                break
            labelled = (labels.codes == labels.codes[first]) & (coflow.codes >= 0)
            for row in np.flatnonzero(labelled).tolist():
                target(row).marker = marker
    if "after" in table.columns:
        for k, (row, ids) in _predecessors(table, draft, coflow).items():
            later = draft.coflows[draft.index[coflow.names[k]]]
            later.after, later.place = ids, table.place(row)
    weighed: dict[str, int] = {}
    due: list[Coflow] = []
    for column, (values, unit) in found.items():
        try:
            rows = list(_values(table, column, coflow, values, ~np.isnan(values)))
        except InputError as error:
            if column != "deadline":
                raise
            warn(_no_deadlines(error))
            continue
        draft.time_unit = draft.time_unit or unit
        if column == "deadline":
            due = [target(row) for row in rows]
            for each, relative in zip(due, relative_rows(table)[rows].tolist(), strict=True):
                each.deadline_is_relative = relative
        for row in rows:
            setattr(target(row), column, float(values[row]))
            if column == "job_weight" and (job_id := target(row).job) is not None:
                if values[weighed.setdefault(job_id, row)] != values[row]:
                    raise InputError(
                        f"{table.place(row)}: job {quote(job_id)} has another job_weight at "
                        f"{table.place(weighed[job_id])}. Give it one value."
                    )
                draft.job_weights[same_text(job_id)] = float(values[row])
    settle_units(table, draft, found, due)


def _predecessors(table: Table, draft: Draft, coflow: Names) -> dict[int, tuple[int, list[str]]]:
    """For each coflow that names any, the first row that does and the ids on all its rows."""
    cells = table.columns["after"]
    if isinstance(cells.dtype, pl.List) and not cells.dtype.inner.is_nested():
        table.columns["after"] = cells.cast(pl.List(pl.String)).list.join("|")
    after = names(table, "after")
    _require(table, "coflow", (after.codes >= 0) & (coflow.codes < 0))
    rows = np.flatnonzero(after.codes >= 0)
    pairs = coflow.codes[rows].astype(np.int64) * len(after.names) + after.codes[rows]
    found: dict[int, tuple[int, list[str]]] = {}
    for row in rows[pl.Series(pairs).arg_unique().to_numpy()].tolist():
        ids = found.setdefault(int(coflow.codes[row]), (row, []))[1]
        ids += split_after(after.names[after.codes[row]], draft.index)
    return found
