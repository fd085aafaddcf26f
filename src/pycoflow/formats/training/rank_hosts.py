"""Which host each rank runs on: packed, scattered by a seed, or as a table says."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pycoflow.errors import InputError, quote, suggest, warn
from pycoflow.formats.settings import PLACEMENTS, is_table
from pycoflow.formats.slurm_host_lists import expand_host_list
from pycoflow.formats.training.jobs import Cluster, Job
from pycoflow.model.draft import same_text
from pycoflow.model.provenance import Placement

_RankHosts = dict[str, tuple[str, ...]]
"""By job name, the host of each rank."""


def placement_of(cluster: Cluster, how: Any, seed: int) -> Placement:
    """`how` is "packed", "random" or a table. Jobs that have their own hosts stay on them."""
    own = {job.name: _fill(job, job.hosts) for job in cluster.jobs if job.hosts}
    free = [job for job in cluster.jobs if not job.hosts]
    if is_table(how):
        if isinstance(how, str) and not Path(how).exists() and (near := suggest(how, PLACEMENTS)):
            raise InputError(f"unknown placement {quote(how)}, and no table has that name.{near}")
        name = Path(how).name if isinstance(how, str | os.PathLike) else "table"
        chosen = _from_table(cluster, how)
    else:
        name = how
        hosts = _free_hosts(cluster, free)
        if how == "random":
            hosts = [hosts[n] for n in np.random.default_rng(seed).permutation(len(hosts))]
        chosen = _in_turn(cluster, free, hosts)
    placed = chosen | own
    placement = Placement(name, {job.name: placed[job.name] for job in cluster.jobs}, cluster)
    _warn_if_overfull(cluster, placement)
    return placement


def _fill(job: Job, hosts: Sequence[str]) -> tuple[str, ...]:
    return tuple(hosts[rank // job.ranks_per_host] for rank in range(job.ranks))


def _free_hosts(cluster: Cluster, jobs: Sequence[Job]) -> list[str]:
    """Without a list of hosts, there are just enough, and each is named after a job."""
    if not cluster.hosts:
        return [f"{cluster.prefix(job)}host-{n}" for job in jobs for n in range(job.hosts_needed)]
    taken = {host for job in cluster.jobs for host in job.hosts}
    return [host for host in cluster.hosts if host not in taken]


def _in_turn(cluster: Cluster, jobs: Sequence[Job], hosts: Sequence[str]) -> _RankHosts:
    """Each job takes the next whole hosts."""
    placed: _RankHosts = {}
    used = 0
    for job in jobs:
        if job.hosts_needed > (left := len(hosts) - used):
            raise InputError(
                f"{cluster.source}: too few hosts for job {quote(job.name)}. Its {job.ranks:,} "
                f"ranks need {job.hosts_needed:,} hosts at {job.ranks_per_host:,} on each, but "
                f"{left:,} of the cluster's {len(cluster.hosts):,} are free. "
                "Add hosts, or check ranks_per_host."
            )
        placed[job.name] = _fill(job, hosts[used : used + job.hosts_needed])
        used += job.hosts_needed
    return placed


def _warn_if_overfull(cluster: Cluster, placement: Placement) -> None:
    if not cluster.hosts:
        return
    room = max(cluster.ranks_per_host, *(job.ranks_per_host for job in cluster.jobs))
    counts = Counter(host for hosts in placement.rank_hosts.values() for host in hosts)
    host, ranks = counts.most_common(1)[0]
    if ranks > room:
        jobs = [quote(job) for job, hosts in placement.rank_hosts.items() if host in hosts]
        warn(
            f"{cluster.source}: host {quote(host)} runs {ranks:,} ranks of {' and '.join(jobs[:4])}"
            f", but ranks_per_host is {room:,}. They share its network port, and each computes at "
            "full speed."
        )


def _from_table(cluster: Cluster, given: Any) -> _RankHosts:
    """A row gives one rank its host. Without a rank, it gives the job its next hosts."""
    from pycoflow.formats.tables import cells, layout, workload

    table = workload.given_table(given, layout.PLACEMENT, cluster.encoding)
    job_cells = cells.names(table, "job")
    host_cells = cells.names(table, "host")
    ranks = cells.numbers(table, "rank")["rank"].values if "rank" in table.columns else None
    if ranks is not None and not cluster.hosts and cluster.jobs[0].ranks_per_host > 1:
        raise InputError("--placement and --ranks-per-host both say where ranks run. Drop one.")
    jobs = {same_text(job.name): job for job in cluster.jobs}
    known_hosts = {same_text(host): host for host in cluster.hosts}
    by_rank: dict[str, dict[int, str]] = {job.name: {} for job in cluster.jobs}
    in_order: dict[str, list[str]] = {job.name: [] for job in cluster.jobs}
    for row, (job_code, host_code) in enumerate(
        zip(job_cells.codes, host_cells.codes, strict=True)
    ):
        place = table.place(row)
        filled = [job_code >= 0, host_code >= 0, *([] if ranks is None else [ranks[row] >= 0])]
        if not any(filled):
            continue
        if not all(filled):
            needed = "job and its host" if ranks is None else "job, its rank and its host"
            raise InputError(f"{place}: a row needs its {needed}.")
        job = _job_named(job_cells.names[job_code], jobs, place)
        text = host_cells.names[host_code]
        if ranks is None:
            listed = expand_host_list(text, place)
            in_order[job.name] += [known_host(host, known_hosts, place) for host in listed]
            continue
        rank = float(ranks[row])
        twice = rank in by_rank[job.name]
        if twice or not rank.is_integer() or rank >= job.ranks:
            fault = "is listed twice" if twice else f"is not from 0 to {job.ranks - 1}"
            raise InputError(f"{place}: rank {rank:g} of job {quote(job.name)} {fault}.")
        by_rank[job.name][int(rank)] = known_host(text, known_hosts, place)
    placed: _RankHosts = {}
    for job in cluster.jobs:
        if job.hosts:
            if by_rank[job.name] or in_order[job.name]:
                warn(
                    f"{table.source}: job {quote(job.name)} has its own hosts in "
                    f"{cluster.source}, so its rows are ignored."
                )
        elif ranks is None:
            check_host_count(job, in_order[job.name], f"{table.source}: job {quote(job.name)}")
            placed[job.name] = _fill(job, in_order[job.name])
        else:
            placed[job.name] = _every_rank(job, by_rank[job.name], table.source)
    return placed


def _job_named(name: str, jobs: dict[str, Job], place: str) -> Job:
    if (job := jobs.get(same_text(name))) is None:
        raise InputError(
            f"{place}: there is no job {quote(name)}.{suggest(name, jobs)} The jobs have the names "
            f"of their folders, or those in the cluster file: {', '.join(list(jobs)[:8])}."
        )
    return job


def _every_rank(job: Job, hosts: dict[int, str], source: str) -> tuple[str, ...]:
    if missing := [rank for rank in range(job.ranks) if rank not in hosts]:
        raise InputError(
            f"{source}: rank {missing[0]} of job {quote(job.name)} has no host. List every rank."
        )
    return tuple(hosts[rank] for rank in range(job.ranks))


def known_host(host: str, known: dict[str, str], place: str) -> str:
    """The cluster's spelling of it. `known` is by `same_text`, and empty if any host will do."""
    if known and same_text(host) not in known:
        raise InputError(
            f"{place}: host {quote(host)} is not among the cluster's hosts.{suggest(host, known)}"
        )
    return known.get(same_text(host), host)


def check_host_count(job: Job, hosts: Sequence[str], place: str) -> None:
    need = f"Its {job.ranks:,} ranks need {job.hosts_needed:,} at {job.ranks_per_host:,} on each"
    if len(hosts) < job.hosts_needed:
        raise InputError(
            f"{place} has too few hosts: {len(hosts):,}. {need}. "
            "Add hosts, or check ranks_per_host."
        )
    if len(hosts) > job.hosts_needed:
        warn(f"{place} has {len(hosts):,} hosts. {need}, so the others stay idle.")
