"""The segments file, and the order file."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numpy as np

from pycoflow.errors import InputError, quote
from pycoflow.formats.safe_files import escape_formulas, unescape
from pycoflow.formats.source import AnyPath, Source
from pycoflow.formats.text import decode
from pycoflow.model.arrays import Floats, Ids, Ints, distinct
from pycoflow.model.draft import same_text
from pycoflow.model.instance import Instance
from pycoflow.model.limits import check_limit
from pycoflow.model.schedule import Routes, Schedule

if TYPE_CHECKING:
    import polars as pl

    from pycoflow.formats.tables.layout import Table


def segment_frame(instance: Instance, schedule: Schedule, escape: bool = False) -> pl.DataFrame:
    import polars as pl

    def named(names: tuple[str, ...], index: Ids) -> pl.Series:
        texts = pl.Series(names, dtype=pl.String)
        return (escape_formulas(texts) if escape else texts).gather(index[schedule.flow])

    frame = pl.DataFrame(
        {
            "coflow": named(instance.coflow_ids, instance.flow_coflow),
            "flow": schedule.flow,
            "src": named(instance.port_names, instance.flow_src),
            "dst": named(instance.port_names, instance.flow_dst),
            "core": schedule.core,
            "start": schedule.start + schedule.origin,
            "end": schedule.end + schedule.origin,
            "share": schedule.share,
        }
    )
    if schedule.spine is not None:
        frame = frame.with_columns(pl.Series("spine", schedule.spine).replace(-1, None))
    if schedule.route is not None:
        frame = frame.with_columns(_route_texts(schedule.route, escape).alias("route"))
    return frame


def _route_texts(routes: Routes, escape: bool) -> pl.Series:
    """Each segment's switches, joined by ">"; null if it crosses none."""
    import polars as pl

    used, row = distinct(routes.row.astype(np.int64))
    names = pl.Series([*routes.names, None], dtype=pl.String)
    hops = [names.gather(column) for column in routes.switches[used].T]
    joined = pl.select(pl.concat_str(hops, separator=">", ignore_nulls=True)).to_series()
    return (escape_formulas(joined) if escape else joined).replace("", None).gather(row)


def _read_routes(table: Table, rows: Ints) -> Routes:
    from pycoflow.formats.tables import cells

    texts = cells.names(table, "route")
    width = 1 + max((text.count(">") for text in texts.names), default=0)
    check_limit("links on a route", width - 1, table.source)
    check_limit("flows × links on a route", len(rows) * width, table.source)
    switches = np.full((len(texts.names) + 1, width), -1, np.int32)  # The last is for empty cells.
    number: dict[str, int] = {}
    for row, text in enumerate(texts.names):
        hops = [number.setdefault(name.strip(), len(number)) for name in text.split(">")]
        switches[row, : len(hops)] = hops
    return Routes(texts.codes[rows] % np.int32(len(switches)), switches, list(number))


def read_segments(
    segments: Any, instance: Instance, route_columns: Collection[str]
) -> tuple[Schedule, Table, list[str]]:
    """The schedule in a file or frame, its table, and the rows that misname their flow."""
    from pycoflow.formats.tables import cells, workload
    from pycoflow.formats.tables.layout import SEGMENTS

    table = workload.given_table(segments, SEGMENTS)
    found = cells.numbers(table, "flow", "core", "start", "end", "share", signed=True)
    rows = np.flatnonzero(np.any([~np.isnan(values) for values, _ in found.values()], axis=0))
    place = table.place
    table.place = lambda row: place(int(rows[row]))

    def column(name: str, default: float = 0.0) -> Floats:
        values = found[name].values[rows] if name in found else np.full(len(rows), default)
        whole = name in ("flow", "core", "spine")
        wrong = (values != np.floor(values)) | (abs(values) >= 2**31) if whole else np.isnan(values)
        if wrong.any():
            kind = "whole number" if whole else "number"
            raise InputError(f"{table.place(int(wrong.argmax()))}: {name} must be a {kind}.")
        return values

    flow, core = column("flow").astype(np.int32), column("core").astype(np.int32)
    spine = None
    if "spine" in route_columns and "spine" in table.columns:
        table.place, of_kept_rows = place, table.place
        found["spine"] = cells.numbers(table, "spine")["spine"]
        found["spine"] = found["spine"]._replace(
            values=np.nan_to_num(found["spine"].values, nan=-1)
        )
        table.place = of_kept_rows
        spine = column("spine").astype(np.int32)
    has_routes = "route" in route_columns and "route" in table.columns
    schedule = Schedule(
        flow,
        core,
        column("start"),
        column("end"),
        column("share", 1.0),
        spine=spine,
        route=_read_routes(table, rows) if has_routes else None,
    )
    exists, misnamed = np.flatnonzero((flow >= 0) & (flow < instance.num_flows)), []
    for name, names, index in (
        ("coflow", instance.coflow_ids, instance.flow_coflow),
        ("src", instance.port_names, instance.flow_src),
        ("dst", instance.port_names, instance.flow_dst),
    ):
        if name in table.columns:
            written = cells.names(table, name)
            code = {_loosely(text): n for n, text in enumerate(written.names)}
            given = np.array([*(code[_loosely(text)] for text in written.names), -1])
            given = given[written.codes[rows[exists]]]
            expected = np.array([code.get(_loosely(text), -2) for text in names], np.int64)
            for row in exists[(given != -1) & (given != expected[index[flow[exists]]])][:2]:
                misnamed.append(
                    f"{table.place(row)}: flow {flow[row]} has the {name} "
                    f"{quote(names[index[flow[row]]])} in the input, not "
                    f"{quote(written.names[written.codes[rows[row]]])}"
                )
    return schedule, table, misnamed


def _loosely(name: str) -> str:
    """A name without what a trip through a table can change."""
    return " ".join(same_text(unescape(name)).lstrip("'").split())


def read_order(path: AnyPath) -> tuple[str, list[tuple[str, str]]]:
    """The file's name, and each id in it with its place."""
    source = Source(path)
    lines = decode(source.read(), source.name).split("\n")
    places = ((line.strip(), f"{source.name}, line {n}") for n, line in enumerate(lines, 1))
    return source.name, [(text, place) for text, place in places if text]
