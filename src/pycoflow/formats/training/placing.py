"""Training jobs as coflows: their ranks put on hosts, and their steps one after another."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pycoflow.errors import InputError, warn
from pycoflow.formats.read_in_subprocess import fork_safe
from pycoflow.formats.settings import is_table
from pycoflow.formats.training.collectives import NOTHING, round_trips
from pycoflow.formats.training.jobs import Cluster, Job
from pycoflow.formats.training.rank_hosts import placement_of
from pycoflow.formats.training.ranks import START, without_implied
from pycoflow.model.arrays import Floats, Ints
from pycoflow.model.draft import Coflow, Draft
from pycoflow.model.instance import Instance, Marker
from pycoflow.model.limits import check_limit, whole_number
from pycoflow.model.provenance import Recording


def build_draft(cluster: Cluster, placement: Any, seed: int) -> Draft:
    """`placement` is "packed", "random" or a table. None means packed."""
    jobs = cluster.jobs
    draft = Draft(cluster.source, "B", "ms")
    draft.estimates.append("Collectives are taken as rings and direct all-to-alls.")
    draft.recording = _recording(cluster)
    if unsized := max(draft.recording.unsized_time.values(), default=0.0):
        draft.estimates.append(
            f"Transfers of unknown size take up to {unsized:,.4g} ms a step. They count as "
            "compute, so the network costs more than this model shows."
        )
    flows = sum(job.repeat * len(t.flows[2]) for job in jobs for t in job.transfers)
    draft.reserve(flows, cluster.source)
    check_limit("coflows", sum(job.repeat * (len(job.transfers) + 1) for job in jobs), draft.source)
    draft.placement = placement_of(cluster, "packed" if placement is None else placement, seed)
    if is_table(placement) and isinstance(placement, str | os.PathLike):
        draft.files.append(os.path.abspath(placement))  # noqa: PTH100
    for host in cluster.hosts:  # An idle host is a port too, so that racks are the real ones.
        draft.port(host)
    ports = [
        np.array([draft.port(host) for host in draft.placement.rank_hosts[job.name]], np.int64)
        for job in jobs
    ]
    for job, host_of_rank in zip(jobs, ports, strict=True):
        prefix = cluster.prefix(job)
        _add(draft, job, _traffic(draft, job, host_of_rank, prefix), prefix)
        draft.weigh_job(job.name, job.weight, cluster.source)
    if not draft.num_flows and not unsized:
        warn(f"{cluster.source}: nothing crosses between hosts, so only compute times remain.")
    elif any(job.local_rate for job in jobs) and not draft.local_rates:
        warn(
            f"{cluster.source}: --local-rate has no effect, since no rank sends to another on its "
            "host. Say how many share a host with --ranks-per-host."
        )
    return draft


@fork_safe
def place(instance: Instance, placement: Any, seed: int = 0) -> Instance:
    """The same jobs on other hosts. The rate, the split and a coflow table's values are kept."""
    before = instance.provenance
    if before.placement is None or before.placement.cluster is None:
        raise InputError(
            f"{before.name}: --placement applies only to cluster files and training traces, and "
            "this input is neither."
        )
    draft = build_draft(before.placement.cluster, placement, whole_number("the seed", seed, 0))
    moved = draft.build(instance.rate).split(before.parts)
    # By default a coflow weighs 1 if it sends, which depends on where its ranks are.
    default_weight = instance.weight == instance.usual_round_trips()
    files = tuple(dict.fromkeys((*before.files, *draft.files)))
    return replace(
        instance,
        port_names=moved.port_names,
        local_rate=moved.local_rate,
        flow_coflow=moved.flow_coflow,
        flow_src=moved.flow_src,
        flow_dst=moved.flow_dst,
        flow_size=moved.flow_size,
        round_trips=moved.round_trips,
        weight=np.where(default_weight, moved.weight, instance.weight),
        provenance=before._replace(placement=draft.placement, files=files),
    )


def _recording(cluster: Cluster) -> Recording:
    recorded = {job.name: job.recorded for job in cluster.jobs}
    return Recording(
        {name: times.step for name, times in recorded.items() if times.step},
        collective_time={
            name: times.collectives for name, times in recorded.items() if times.collectives
        },
        exposed_time={
            name: times.exposed for name, times in recorded.items() if times.exposed is not None
        },
        unsized_time={name: times.unsized for name, times in recorded.items() if times.unsized},
    )


class _Traffic(NamedTuple):
    """A job's flows between ports. `owner` and `round_trips` go by its transfers."""

    owner: Ints
    src: Ints
    dst: Ints
    size: Floats
    round_trips: list[float]


def _traffic(draft: Draft, job: Job, host: Ints, prefix: str) -> _Traffic:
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
    kept = (size > 0) & (crosses | ((src != dst) & (job.local_rate > 0)))
    local = np.zeros(job.ranks, np.int64)
    for rank in np.union1d(src[kept & ~crosses], dst[kept & ~crosses]).tolist():
        local[rank] = port = draft.port(f"{prefix}rank-{rank} (local)")
        draft.local_rates[port] = job.local_rate
    src, dst = (np.where(crosses, host[end], local[end])[kept] for end in (src, dst))
    return _Traffic(owner[kept], src, dst, size[kept], trips)


def _add(draft: Draft, job: Job, traffic: _Traffic, prefix: str) -> None:
    sends = set(traffic.owner.tolist())
    count = len(job.transfers)
    afters = [without_implied(t.after, job.transfers) or {START: 0.0} for t in job.transfers]
    awaited = {earlier for after in afters for earlier in after}
    end = dict.fromkeys((n for n in range(count) if n not in awaited), 0.0) | job.end
    afters += [without_implied(at, job.transfers) or {START: 0.0} for at in (*job.step_ends, end)]
    start = f"{prefix}start:done"
    draft.add(Coflow(start, job.source, weight=0, job=job.name, marker=Marker.JOB_START))
    for turn in range(1, job.repeat + 1):
        before = f"{prefix}step {turn}/" if job.repeat > 1 else prefix
        first = len(draft.coflows)
        names = [before + (t.name or f"wait {n}:done") for n, t in enumerate(job.transfers)]
        names += [f"{before}{n + 1}/end of step:done" for n in range(len(job.step_ends))]
        names += [before + "end of step:done", start]  # START counts from the back.
        later: dict[tuple[int, float], Coflow] = {}
        for n, after in enumerate(afters):
            # A coflow has one delay for all that it waits for. Markers make up the differences.
            least = min(after.values())
            preds = []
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
