"""Instances written as JSON, flow tables and Sincronia traces."""

from __future__ import annotations

import gzip
import json
import os
import re
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pycoflow.errors import InputError, printable, quote, warn
from pycoflow.formats.native import FORMAT
from pycoflow.formats.read_in_subprocess import fork_safe
from pycoflow.formats.safe_files import escape_formulas, replacing
from pycoflow.formats.source import AnyPath
from pycoflow.model.arrays import Ints, group
from pycoflow.model.instance import Instance, Marker
from pycoflow.model.markers import marker_implied_by
from pycoflow.model.units import SIZE_UNITS, port_rate

if TYPE_CHECKING:
    import polars as pl


class _Unfit(Exception):
    """The format cannot hold the instance."""


@fork_safe
def write(instance: Instance, path: AnyPath) -> None:
    """Write an instance to a file.

    Args:
        instance: The instance to write.
        path: The file. Its ending selects the format: .json, .csv, .tsv, .parquet or .txt (a
            Sincronia trace), optionally followed by .gz or .zst.

    Raises:
        InputError: The file cannot be written, or its format cannot hold the whole instance.
    """
    writer, codec = writer_for(path)
    with replacing(path) as temporary:
        try:
            if (len(instance.port_speed) or len(instance.local_rate)) and writer is not _write_json:
                raise _Unfit("this format cannot hold ports of different rates")
            writer(instance, temporary)
        except _Unfit as reason:
            raise InputError(
                f"{printable(os.fspath(path))}: {reason}. Write .json instead."
            ) from None
        if codec:
            _compress(temporary, codec)


def writer_for(path: AnyPath) -> tuple[Callable[[Instance, Path], None], str]:
    name = Path(Path(path).name.lower())
    codec = name.suffix if name.suffix in (".gz", ".zst") else ""
    suffix = Path(name.stem).suffix if codec else name.suffix
    if suffix not in _WRITERS:
        raise InputError(
            f"{printable(os.fspath(path))}: the name does not say which format to write. "
            f"End it in one of {', '.join(_WRITERS)}."
        )
    return _WRITERS[suffix], codec


def _compress(path: Path, codec: str) -> None:
    import zstandard

    with replacing(path) as packed, path.open("rb") as plain, packed.open("wb") as out:
        if codec == ".zst":
            zstandard.ZstdCompressor().copy_stream(plain, out)
        else:
            with gzip.GzipFile("", "wb", 6, out, mtime=0) as stream:
                shutil.copyfileobj(plain, stream)


def _coflow_fields(instance: Instance) -> Iterator[dict[str, Any]]:
    """Each coflow's values that are not the default."""
    members = np.bincount(instance.job, minlength=len(instance.job_ids))
    defaults = {
        "release": 0,
        "weight": 1,
        "after": [],
        "delay": 0,
        "job": None,
        "job_weight": 1,
        "deadline": np.inf,
    }
    usual_trips = instance.usual_round_trips()
    for k, coflow_id in enumerate(instance.coflow_ids):
        job = instance.job[k]
        own = members[job] == 1 and instance.job_ids[job] == coflow_id
        fields = {
            "release": float(instance.release[k]),
            "weight": float(instance.weight[k]),
            "after": [instance.coflow_ids[j] for j in instance.predecessors(k)],
            "delay": float(instance.delay[k]),
            "job": None if own else instance.job_ids[job],
            "job_weight": float(instance.job_weight[job]),
            "deadline": float(instance.deadline[k]),
        }
        fields = {key: value for key, value in fields.items() if value != defaults[key]}
        if instance.marker[k] or (not instance.weight[k] and marker_implied_by(coflow_id)):
            fields["marker"] = Marker(instance.marker[k]).label
        if instance.round_trips[k] != usual_trips[k]:
            fields["round_trips"] = float(instance.round_trips[k])
        yield fields


def _flows_by_coflow(instance: Instance) -> Iterator[Ints]:
    start, flows = group(instance.flow_coflow, instance.num_coflows)
    return (flows[start[k] : start[k + 1]] for k in range(instance.num_coflows))


def _write_json(instance: Instance, path: Path) -> None:
    units = {"size_unit": instance.size_unit, "time_unit": instance.time_unit}
    top = {
        "format": FORMAT,
        **units,
        "rate": instance.rate,
        "port_speeds": instance.port_speed.tolist(),
        "local_rates": instance.local_rate.tolist(),
    }
    ports, jobs = np.array(instance.port_names, object), {}
    with path.open("w", encoding="utf-8") as file:
        file.write(json.dumps({key: value for key, value in top.items() if value})[:-1])
        file.write(f',\n "ports": {json.dumps(instance.port_names)},\n "coflows": [')
        rows = zip(_coflow_fields(instance), _flows_by_coflow(instance), strict=True)
        for k, (fields, flows) in enumerate(rows):
            if "job" in fields:
                jobs[fields["job"]] = fields.pop("job_weight", 1)
            src, dst = ports[instance.flow_src[flows]], ports[instance.flow_dst[flows]]
            fields["flows"] = list(zip(src, dst, instance.flow_size[flows].tolist(), strict=True))
            file.write(
                f"{',' if k else ''}\n  {json.dumps({'id': instance.coflow_ids[k], **fields})}"
            )
        listed = [{"id": job, "weight": weight} for job, weight in jobs.items()]
        if (placement := instance.provenance.placement) is not None:
            for job in listed:
                if hosts := placement.rank_hosts.get(job["id"]):
                    job["rank_hosts"] = hosts
        file.write(f'],\n "jobs": {json.dumps(listed)}}}\n')


def coflow_table(instance: Instance) -> pl.DataFrame:
    """A row for each coflow, with the columns in which any differs from the default."""
    import polars as pl

    from pycoflow.formats.tables.layout import COFLOW_COLUMNS
    from pycoflow.formats.tables.workload import split_after

    for text in (*instance.coflow_ids, *instance.port_names, *instance.job_ids):
        if text != text.rstrip() or "\0" in text:
            raise _Unfit(f"a table cannot hold the name {quote(text)} exactly")
    rows, ids = list(_coflow_fields(instance)), set(instance.coflow_ids)
    for k in np.flatnonzero(np.bincount(instance.flow_coflow, minlength=len(rows)) == 0):
        rows[k] = rows[k] or {"weight": 1.0}  # An id alone on its row would look like a remark.
    for fields in rows:
        if after := fields.get("after"):
            fields["after"] = "|".join(after)
            if split_after(fields["after"], ids) != after:
                raise _Unfit(f"a table cannot list the predecessors {quote(after)}")
    columns = [pl.Series("coflow", instance.coflow_ids, pl.String)]
    for key in COFLOW_COLUMNS:
        timed = key in ("release", "delay", "deadline") and instance.time_unit
        if any(key in fields for fields in rows) or (timed and key == "release"):
            kind = pl.String if key in ("after", "job", "marker") else pl.Float64
            cells = [fields.get(key) for fields in rows]
            columns.append(pl.Series(f"{key}_ms" if timed else key, cells, kind))
    return pl.DataFrame(columns)


def _flow_table(instance: Instance, escape: bool) -> pl.DataFrame:
    """A coflow's own values stand on its first row. One with no flows gets a row of its own."""
    import polars as pl

    coflows, ports = coflow_table(instance), pl.Series(instance.port_names, dtype=pl.String)
    if escape:
        ports = escape_formulas(ports)
        coflows = coflows.with_columns(escape_formulas(c) for c in coflows if c.dtype == pl.String)
    elif padded := [t for t in (*coflows["coflow"], *ports, *instance.job_ids) if t != t.strip()]:
        raise _Unfit(f"a table cannot hold the name {quote(padded[0])} exactly")
    count, owner = instance.num_flows, instance.flow_coflow
    empty = np.flatnonzero(np.bincount(owner, minlength=instance.num_coflows) == 0)
    before = np.searchsorted(np.maximum.accumulate(owner), empty)
    rows = pl.Series(np.insert(owner, before, empty))
    flow = pl.Series(np.insert(np.arange(count), before, -1)).replace(-1, None)
    first = rows.set(~rows.is_first_distinct(), None)
    unit = {None: "", "B": "_bytes"}.get(instance.size_unit, f"_{instance.size_unit}".lower())
    columns = {
        "coflow": coflows["coflow"].gather(rows),
        "src": ports.gather(pl.Series(instance.flow_src).gather(flow)),
        "dst": ports.gather(pl.Series(instance.flow_dst).gather(flow)),
        f"size{unit}": pl.Series(instance.flow_size).gather(flow),
    } | {column.name: column.gather(first) for column in coflows.drop("coflow")}
    if instance.rate != port_rate(None, instance.size_unit) and len(rows):
        columns["port_rate"] = pl.Series([instance.rate]).extend_constant(None, len(rows) - 1)
    return pl.DataFrame(columns)


def _write_sincronia(instance: Instance, path: Path) -> None:
    """Ports are numbered from 0, and sizes are in MB."""
    if any(fields.keys() - {"release"} for fields in _coflow_fields(instance)):
        raise _Unfit("a Sincronia trace cannot hold weights, precedence, delays, jobs or deadlines")
    if instance.size_unit is None or instance.rate != port_rate(None, instance.size_unit):
        raise _Unfit("a Sincronia trace needs sizes with a unit, and ports of 1 Gbit/s")
    if spaced := [text for text in instance.coflow_ids if text.split() != [text] or ":" in text]:
        raise _Unfit(f"a Sincronia trace cannot hold the id {quote(spaced[0])}")
    commented = [text for text in instance.coflow_ids if re.fullmatch(r"#+\d*#*", text)]
    if 0 < len(commented) < instance.num_coflows:
        warn(
            f"in a Sincronia trace, the line of coflow {quote(commented[0])} will be read as a "
            "comment. Write .json to keep it."
        )
    size = instance.flow_size * (SIZE_UNITS[instance.size_unit] / 1e6)
    with path.open("w", encoding="utf-8") as file:
        file.write(f"{instance.num_ports} {instance.num_coflows}\n")
        for k, flows in enumerate(_flows_by_coflow(instance)):
            src, dst = instance.flow_src[flows].tolist(), instance.flow_dst[flows].tolist()
            numbers = [instance.release[k].item(), len(flows), len(set(src)), len(set(dst))]
            numbers += [
                n for flow in zip(src, dst, size[flows].tolist(), strict=True) for n in flow
            ]
            words = (repr(number).removesuffix(".0") for number in numbers)
            file.write(f"{instance.coflow_ids[k]} {' '.join(words)}\n")


_WRITERS: dict[str, Callable[[Instance, Path], None]] = {
    ".json": _write_json,
    ".csv": lambda instance, path: _flow_table(instance, True).write_csv(path),
    ".tsv": lambda instance, path: _flow_table(instance, True).write_csv(path, separator="\t"),
    ".parquet": lambda instance, path: _flow_table(instance, False).write_parquet(path),
    ".txt": _write_sincronia,
}
