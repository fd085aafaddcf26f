"""The segments file, and the order file."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from pycoflow.errors import InputError, quote
from pycoflow.formats.safe_files import escape_formulas, unescape
from pycoflow.formats.source import AnyPath, Source
from pycoflow.formats.text import decode
from pycoflow.model.arrays import Floats, Ids
from pycoflow.model.draft import same_text
from pycoflow.model.instance import Instance
from pycoflow.model.schedule import Schedule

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
    if schedule.spine is None:
        return frame
    return frame.with_columns(pl.Series("spine", schedule.spine).replace(-1, None))


def read_segments(
    segments: Any, instance: Instance, has_spines: bool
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
    if has_spines and "spine" in table.columns:
        table.place, of_kept_rows = place, table.place
        found["spine"] = cells.numbers(table, "spine")["spine"]
        found["spine"] = found["spine"]._replace(
            values=np.nan_to_num(found["spine"].values, nan=-1)
        )
        table.place = of_kept_rows
        spine = column("spine").astype(np.int32)
    schedule = Schedule(
        flow, core, column("start"), column("end"), column("share", 1.0), 0.0, spine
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
