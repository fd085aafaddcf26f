"""Training jobs as coflows: their ranks put on hosts, and their steps one after another."""

from __future__ import annotations

import graphlib
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pycoflow.errors import InputError, quote, suggest, warn
from pycoflow.formats.settings import Settings
from pycoflow.formats.training.collectives import NOTHING, Collective, Flows, round_trips
from pycoflow.formats.training.ranks import START, After, without_implied
from pycoflow.model.arrays import Floats, Ints
from pycoflow.model.draft import Coflow, Draft, same_text
from pycoflow.model.instance import Marker
from pycoflow.model.limits import check_limit
from pycoflow.model.provenance import Placement, Recording
from pycoflow.model.units import port_rate, warn_if_bare


@dataclass(slots=True)
class Transfer:
    name: str
    """Empty for a join, which only waits."""
    flows: Flows
    after: After = field(default_factory=dict)
    collective: Collective | None = None
    """What the flows come from, unless they are plain sends."""
    count: int = 1
    """How many such collectives in a row it stands for."""


@dataclass
class Job:
    """One step of it, or as many as its trace holds."""

    name: str
    source: str
    ranks: int
    transfers: list[Transfer] = field(default_factory=list)
    end: After = field(default_factory=dict)
    step_ends: list[After] = field(default_factory=list)
    """When each step but the last ends."""
    recorded: float | None = None
    """The time that its trace records for a step."""
    collective_time: float | None = None
    """For how long in a step its trace records at least one collective."""

    def has_cycle(self) -> bool:
        waits = {n: transfer.after.keys() - {START} for n, transfer in enumerate(self.transfers)}
        try:
            graphlib.TopologicalSorter(waits).prepare()
        except graphlib.CycleError:
            return True
        return False


def build_draft(jobs: Sequence[Job], source: str, settings: Settings) -> Draft:
    draft, repeat = Draft(source, "B", "ms"), settings.repeat or 1
    draft.estimates.append("Collectives are taken as rings and direct all-to-alls.")
    draft.recording = Recording(
        {job.name: job.recorded for job in jobs if job.recorded},
        collective_time={job.name: job.collective_time for job in jobs if job.collective_time},
    )
    local_rate = 0.0 if settings.local_rate is None else port_rate(settings.local_rate, "B")
    warn_if_bare(settings.local_rate, "B", "--local-rate")
    draft.reserve(repeat * sum(len(t.flows[2]) for job in jobs for t in job.transfers), source)
    check_limit("coflows", repeat * sum(len(job.transfers) + 1 for job in jobs), source)
    for job, host in zip(jobs, _hosts(jobs, settings, draft), strict=True):
        prefix = f"{job.name}/" * (len(jobs) > 1)
        _add(draft, job, _traffic(draft, job, host, prefix, local_rate), prefix, repeat)
    if not draft.num_flows:
        warn(f"{source}: nothing crosses between hosts, so only compute times remain.")
    return draft


class _Traffic(NamedTuple):
    """A job's flows between ports. `owner` and `round_trips` go by its transfers."""

    owner: Ints
    src: Ints
    dst: Ints
    size: Floats
    round_trips: list[float]


def _traffic(draft: Draft, job: Job, host: Ints, prefix: str, local_rate: float) -> _Traffic:
    """Flows inside a host are dropped, or with a local rate go between ports of their ranks."""
    interleaved = np.count_nonzero(np.diff(host)) >= len(np.unique(host))
    sending = [
        t.collective.flows(host) if t.collective and interleaved else t.flows for t in job.transfers
    ]
    owner = np.arange(len(sending)).repeat([len(flows[2]) for flows in sending])
    src, dst, size = map(np.concatenate, zip(*sending, NOTHING, strict=True))
    src, dst = src.astype(np.int64), dst.astype(np.int64)
    crosses = host[src] != host[dst]
    trips = np.sign(np.bincount(owner[crosses], minlength=len(sending))).astype(float).tolist()
    for n, transfer in enumerate(job.transfers):
        if (collective := transfer.collective) and (trips[n] or collective.crosses_hosts(host)):
            trips[n] = transfer.count * round_trips(collective.kind, len(collective.group))
    kept = (size > 0) & (crosses | ((src != dst) & (local_rate > 0)))
    local = np.zeros(job.ranks, np.int64)
    for rank in np.union1d(src[kept & ~crosses], dst[kept & ~crosses]).tolist():
        local[rank] = port = draft.port(f"{prefix}rank-{rank} (local)")
        draft.local_rates[port] = local_rate
    src, dst = (np.where(crosses, host[end], local[end])[kept] for end in (src, dst))
    return _Traffic(owner[kept], src, dst, size[kept], trips)


def _add(draft: Draft, job: Job, traffic: _Traffic, prefix: str, repeat: int) -> None:
    sends, count = set(traffic.owner.tolist()), len(job.transfers)
    afters = [without_implied(t.after, job.transfers) or {START: 0.0} for t in job.transfers]
    awaited = {earlier for after in afters for earlier in after}
    end = dict.fromkeys((n for n in range(count) if n not in awaited), 0.0) | job.end
    afters += [without_implied(at, job.transfers) or {START: 0.0} for at in (*job.step_ends, end)]
    start = f"{prefix}start:done"
    draft.add(Coflow(start, job.source, weight=0, job=job.name, marker=Marker.JOB_START))
    for turn in range(1, repeat + 1):
        before, first = prefix + f"step {turn}/" * (repeat > 1), len(draft.coflows)
        names = [before + (t.name or f"wait {n}:done") for n, t in enumerate(job.transfers)]
        names += [f"{before}{n + 1}/end of step:done" for n in range(len(job.step_ends))]
        names += [before + "end of step:done", start]  # START counts from the back.
        later: dict[tuple[int, float], Coflow] = {}
        for n, after in enumerate(afters):
            # A coflow has one delay for all that it waits for. Markers make up the differences.
            least, preds = min(after.values()), []
            for earlier, delay in after.items():
                if (extra := delay - least) > 0:
                    marker = f"{names[earlier]} + compute {len(later)}:done"
                    mark = Coflow(marker, job.source, 0, 0, extra, [names[earlier]], job.name)
                    mark.marker = Marker.COMPUTE_END
                    preds.append(later.setdefault((earlier, extra), mark).id)
                else:
                    preds.append(names[earlier])
            coflow = Coflow(names[n], job.source, 0, float(n in sends), least, preds, job.name)
            if n >= count:
                coflow.marker = Marker.STEP_END
            else:
                coflow.marker = Marker.NONE if job.transfers[n].name else Marker.COMPUTE_END
                coflow.round_trips = traffic.round_trips[n]
            draft.add(coflow)
        for mark in later.values():
            draft.add(mark)
        draft.add_flows(first + traffic.owner, traffic.src, traffic.dst, traffic.size)
        start = names[-2]


def _hosts(jobs: Sequence[Job], settings: Settings, draft: Draft) -> list[Ints]:
    """For each job, the port of each rank."""
    if settings.placement is None:
        size = settings.ranks_per_host or 1
        prefixes = [f"{job.name}/" * (len(jobs) > 1) for job in jobs]
        named = [
            [f"{p}host-{r // size}" for r in range(job.ranks)]
            for p, job in zip(prefixes, jobs, strict=True)
        ]
    elif settings.ranks_per_host is not None:
        raise InputError("--placement and --ranks-per-host both say where ranks run. Drop one.")
    else:
        named = _placed(jobs, settings, draft)
    rank_hosts = {job.name: tuple(hosts) for job, hosts in zip(jobs, named, strict=True)}
    draft.placement = Placement("packed" if settings.placement is None else "table", rank_hosts)
    return [np.array([draft.port(host) for host in hosts], np.int64) for hosts in named]


def _placed(jobs: Sequence[Job], settings: Settings, draft: Draft) -> list[list[str]]:
    from pycoflow.formats.tables import cells, layout, workload

    if isinstance(settings.placement, str | os.PathLike):
        draft.files.append(os.path.abspath(settings.placement))  # noqa: PTH100
    table = workload.given_table(settings.placement, layout.PLACEMENT, settings.encoding)
    job, host = (cells.names(table, column) for column in ("job", "host"))
    hosts: dict[str, dict[Any, str]] = {same_text(each.name): {} for each in jobs}
    sizes = {same_text(each.name): each.ranks for each in jobs}
    for row, rank in enumerate(cells.numbers(table, "rank")["rank"].values.tolist()):
        filled = (job.codes[row] >= 0, not np.isnan(rank), host.codes[row] >= 0)
        if not any(filled):
            continue
        if not all(filled):
            raise InputError(f"{table.place(row)}: a row needs its job, its rank and its host.")
        name = same_text(job.names[job.codes[row]])
        if name not in hosts:
            raise InputError(
                f"{table.place(row)}: there is no job {quote(name)}.{suggest(name, hosts)} "
                f"A job is named after its folder: {', '.join(list(hosts)[:8])}."
            )
        if not rank.is_integer() or rank >= sizes[name] or rank in hosts[name]:
            fault = (
                "is listed twice" if rank in hosts[name] else f"is not from 0 to {sizes[name] - 1}"
            )
            raise InputError(f"{table.place(row)}: rank {rank:g} of job {quote(name)} {fault}.")
        hosts[name][rank] = host.names[host.codes[row]]
    for name, placed in hosts.items():
        if missing := [rank for rank in range(sizes[name]) if rank not in placed]:
            raise InputError(
                f"{table.source}: rank {missing[0]} of job {quote(name)} has no host. List "
                "every rank."
            )
    return [[placed[rank] for rank in range(len(placed))] for placed in hosts.values()]
