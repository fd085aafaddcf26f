"""pycoflow's own JSON format."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import numpy as np

from pycoflow.errors import InputError, check_choice, quote, suggest, warn
from pycoflow.formats.documents import expect, maybe, read_json_document, take
from pycoflow.formats.settings import Settings
from pycoflow.formats.source import Source
from pycoflow.model.arrays import Floats, Ids
from pycoflow.model.draft import Coflow, Draft, amount, name, same_text
from pycoflow.model.limits import in_range
from pycoflow.model.markers import marker_labelled
from pycoflow.model.provenance import Placement
from pycoflow.model.units import SIZE_UNITS, duration_ms

FORMAT = 1
_TOP = (
    "format",
    "coflows",
    "jobs",
    "ports",
    "size_unit",
    "time_unit",
    "rate",
    "port_speeds",
    "local_rates",
)
_COFLOW = (
    *("id", "flows", "release", "weight", "after", "delay", "job", "job_weight"),
    *("deadline", "marker", "round_trips"),
)
_WORTH_PACKING = 32


@dataclass
class _Packed:
    """A coflow's checked flows. `ends` holds the sources and the destinations, among `ports`."""

    ports: list[str]
    ends: Ids
    size: Floats


def pack_flows(fields: dict[str, Any]) -> None:
    """Turn a long list of flows into arrays, so that millions are never held as objects.

    A list with anything doubtful in it stays, for `add_coflow` to name the place.
    """
    flows = fields.get("flows")
    if type(flows) is not list or len(flows) < _WORTH_PACKING:
        return
    if set(map(type, flows)) != {list} or set(map(len, flows)) != {3}:
        return
    src, dst, sizes = (list(map(itemgetter(cell), flows)) for cell in range(3))
    if set(map(type, src + dst)) - {str, int} or set(map(type, sizes)) - {int, float}:
        return
    index = {port: number for number, port in enumerate(dict.fromkeys(src + dst))}
    try:
        ports, size = [name(port, "a port", "") for port in index], np.array(sizes, np.float64)
    except (InputError, OverflowError):
        return
    if in_range(size).all():
        ends = np.fromiter(map(index.__getitem__, src + dst), np.int32).reshape(2, -1)
        fields["flows"] = _Packed(ports, ends, size)


def read_json(source: Source, settings: Settings) -> Draft:
    return native_draft(read_json_document(source, settings.encoding, pack_flows), source.name)


def native_draft(document: Any, source: str) -> Draft:
    top = expect(document, dict, source)
    if top.get("format", FORMAT) not in (FORMAT, str(FORMAT)):
        raise InputError(
            f"{source}: this version of pycoflow reads format {FORMAT}, not "
            f"{quote(top['format'])}. Upgrade it, or correct the number."
        )
    coflows = take(top, "coflows", source, list)
    warned: set[str] = set()
    _warn_unknown(top, _TOP, source, warned)
    draft = Draft(source, top.get("size_unit"), top.get("time_unit"))
    for key, known in (("size_unit", SIZE_UNITS), ("time_unit", ["ms"])):
        if top.get(key) is not None:
            check_choice(f"{key} in {source}:", top[key], known)
    if top.get("rate") is not None:
        draft.rate = amount(top["rate"], "rate", source)
    for port in maybe(top, "ports", source, list):
        draft.port(name(port, "a port", f"{source}, ports"))
    for position, fields in enumerate(coflows):
        place = f"{source}, coflows[{position}]"
        _warn_unknown(expect(fields, dict, place), _COFLOW, place, warned)
        if isinstance(flows := fields.get("flows"), _Packed):
            src, dst = np.array([draft.port(port) for port in flows.ports])[flows.ends]
            draft.add_flows(add_coflow(draft, fields, (), place), src, dst, flows.size)
        else:
            add_coflow(draft, fields, take(fields, "flows", place, list), place)

    draft.port_speeds = [
        amount(s, "a port's speed", source) for s in maybe(top, "port_speeds", source, list)
    ]
    if draft.port_speeds and (
        len(draft.port_speeds) != len(draft.ports) or min(draft.port_speeds) < 1e-6
    ):
        raise InputError(f"{source}: port_speeds needs a positive number for each of the ports.")
    if local := maybe(top, "local_rates", source, list):
        _add_local_rates(draft, [amount(rate, "a local rate", source) for rate in local])
    used, listed = {same_text(c.job): c.job for c in draft.coflows if c.job}, set()
    rank_hosts: dict[str, tuple[str, ...]] = {}
    for position, fields in enumerate(maybe(top, "jobs", source, list)):
        place = f"{source}, jobs[{position}]"
        _warn_unknown(expect(fields, dict, place), ("id", "weight", "rank_hosts"), place, warned)
        job = name(take(fields, "id", place), "id", place)
        if job in listed:
            raise InputError(f"{place}: job {quote(job)} is listed twice.")
        listed.add(job)
        if same_text(job) not in used:
            near = suggest(job, used.values())
            warn(f"{place}: job {quote(job)} has no coflow, and is ignored.{near}")
            continue
        if fields.get("weight") is not None:
            draft.weigh_job(job, amount(fields["weight"], "weight", place), place)
        if hosts := _rank_hosts(fields.get("rank_hosts"), draft, place):
            rank_hosts[used[same_text(job)]] = hosts
    if rank_hosts:
        draft.placement = Placement("", rank_hosts)
    return draft


def _rank_hosts(given: Any, draft: Draft, place: str) -> tuple[str, ...]:
    """A wrong value only warns, since earlier releases ignored a field of this name."""
    if isinstance(given, list) and all(type(host) is str and host in draft.ports for host in given):
        return tuple(given)
    if given is not None:
        warn(f"{place}: rank_hosts is ignored, since it is not a list of the input's ports.")
    return ()


def _add_local_rates(draft: Draft, rates: list[float]) -> None:
    if len(rates) != len(draft.ports):
        raise InputError(f"{draft.source}: local_rates needs a number for each of the ports.")
    draft.local_rates = {port: rate for port, rate in enumerate(rates) if rate}


def add_coflow(
    draft: Draft, fields: dict[str, Any], flows: Iterable[Any], place: str, strict: bool = False
) -> int:
    """Check a coflow's fields and flows, and only then add them. Returns its index."""
    coflow = Coflow(name(take(fields, "id", place), "id", place), place)
    written = fields.get("deadline")
    coflow.deadline_is_relative = isinstance(written, str) and written.strip().startswith("+")
    times = {key: _milliseconds(fields.get(key)) for key in ("release", "delay", "deadline")}
    fields = fields | {key: time for key, time in times.items() if time is not None}
    for key in ("release", "weight", "delay", "job_weight"):
        if fields.get(key) is not None:
            setattr(coflow, key, amount(fields[key], key, place))
    if fields.get("deadline") not in (None, math.inf):
        try:
            coflow.deadline = amount(fields["deadline"], "deadline", place)
        except InputError as error:
            if strict:
                raise
            warn(f"{error} This deadline is ignored.")  # Any value was, before deadlines counted.
    if fields.get("round_trips") is not None:
        try:
            coflow.round_trips = amount(fields["round_trips"], "round_trips", place)
        except InputError as error:
            if strict:
                raise
            draft.ignore_round_trips(error)
    if fields.get("marker") is not None:
        coflow.marker = marker_labelled(fields["marker"], place)
    if fields.get("job") is not None:
        coflow.job = name(fields["job"], "job", place)
    after = fields.get("after")
    if after is not None:
        listed = isinstance(after, Iterable) and not isinstance(after, str | dict)
        coflow.after = [name(j, "a predecessor", place) for j in (after if listed else [after])]

    checked = [
        flow if _plain(flow, draft) else _flow(flow, f"{place}, flows[{position}]")
        for position, flow in enumerate(flows)
    ]
    draft.reserve(len(checked), place)
    draft.check_new(coflow)
    if coflow.job is not None and coflow.job_weight is not None:
        draft.weigh_job(coflow.job, coflow.job_weight, place)
    if any(time is not None for time in times.values()):
        draft.time_unit = "ms"
    draft.add_named_flows(index := draft.add(coflow), checked)
    return index


def _milliseconds(value: Any) -> float | None:
    """A time that is written with its unit, as in "500ms" or "+5s"."""
    return duration_ms(value.strip().removeprefix("+")) if isinstance(value, str) else None


def _plain(flow: Any, draft: Draft) -> bool:
    """A quick test that passes most flows of a large file."""
    if type(flow) is not list or len(flow) != 3:
        return False
    src, dst, size = flow
    named = type(src) is type(dst) is str and src in draft.ports and dst in draft.ports
    return named and type(size) in (int, float) and in_range(size)


def _flow(flow: Any, place: str) -> tuple[str, str, float]:
    if isinstance(flow, str | dict) or not hasattr(flow, "__len__") or len(flow) != 3:
        raise InputError(f"{place}: a flow is [source, destination, size], not {quote(flow)}.")
    src, dst, size = flow
    return name(src, "a port", place), name(dst, "a port", place), amount(size, "size", place)


def _warn_unknown(
    fields: Iterable[str], known: Sequence[str], place: str, warned: set[str]
) -> None:
    for key in fields:
        if key not in known and key not in warned:
            warned.add(key)
            warn(f"{place}: unknown key {quote(key)} is ignored.{suggest(key, known)}")
