"""Training jobs as coflows: their ranks put on hosts, and their steps one after another."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pycoflow.errors import InputError, quote, suggest, warn
from pycoflow.formats.settings import Settings
from pycoflow.formats.training.collectives import NOTHING, Flows
from pycoflow.formats.training.ranks import START, After, without_implied
from pycoflow.model.arrays import Ints
from pycoflow.model.draft import Coflow, Draft, same_text
from pycoflow.model.instance import Marker
from pycoflow.model.limits import check_limit


@dataclass(slots=True)
class Transfer:
    name: str
    """Empty for a join, which only waits."""
    flows: Flows
    after: After = field(default_factory=dict)


@dataclass
class Job:
    """One step of it, or as many as its trace holds."""

    name: str
    source: str
    ranks: int
    transfers: list[Transfer] = field(default_factory=list)
    end: After = field(default_factory=dict)


def build_draft(jobs: Sequence[Job], source: str, settings: Settings) -> Draft:
    draft, repeat = Draft(source, "B", "ms"), settings.repeat or 1
    draft.estimates.append(
        "Collectives are taken as rings and direct all-to-alls, with no latency."
    )
    draft.reserve(repeat * sum(len(t.flows[2]) for job in jobs for t in job.transfers), source)
    check_limit("coflows", repeat * sum(len(job.transfers) + 1 for job in jobs), source)
    for job, host in zip(jobs, _hosts(jobs, settings, draft), strict=True):
        _add(draft, job, host, f"{job.name}/" * (len(jobs) > 1), repeat)
    if not draft.num_flows:
        warn(f"{source}: nothing crosses between hosts, so only compute times remain.")
    return draft


def _add(draft: Draft, job: Job, host: Ints, prefix: str, repeat: int) -> None:
    sending, owner = [*(t.flows for t in job.transfers), NOTHING], np.arange(len(job.transfers) + 1)
    owner = owner.repeat([len(flows[2]) for flows in sending])
    src, dst = (
        np.concatenate([flows[end] for flows in sending]).astype(np.int64) for end in (0, 1)
    )
    size = np.concatenate([flows[2] for flows in sending])
    crosses = (host[src] != host[dst]) & (size > 0)
    owner, src, dst, size = owner[crosses], host[src[crosses]], host[dst[crosses]], size[crosses]
    sends = set(owner.tolist())
    afters = [without_implied(t.after, job.transfers) or {START: 0.0} for t in job.transfers]
    awaited = {earlier for after in afters for earlier in after}
    end = dict.fromkeys((n for n in range(len(afters)) if n not in awaited), 0.0) | job.end
    afters.append(without_implied(end, job.transfers) or {START: 0.0})
    start = f"{prefix}start:done"
    draft.add(Coflow(start, job.source, weight=0, job=job.name, marker=Marker.JOB_START))
    for step in range(1, repeat + 1):
        before, first = prefix + f"step {step}/" * (repeat > 1), len(draft.coflows)
        names = [before + (t.name or f"wait {n}:done") for n, t in enumerate(job.transfers)]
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
            if n == len(job.transfers):
                coflow.marker = Marker.STEP_END
            else:
                coflow.marker = Marker.NONE if job.transfers[n].name else Marker.COMPUTE_END
            draft.add(coflow)
        for mark in later.values():
            draft.add(mark)
        draft.add_flows(first + owner, src, dst, size)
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
