"""Why a schedule takes as long as it does."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from pycoflow.errors import InputError, quote, suggest
from pycoflow.model.answer import Answer
from pycoflow.model.arrays import Floats, Ints, sum_by
from pycoflow.model.limits import whole_number
from pycoflow.model.objectives import Term
from pycoflow.model.usage import link_times
from pycoflow.report.lateness import Late, why_late

_ROUNDING = 1e-9
_PORTS = {"port": pl.String, "direction": pl.String, "busy": pl.Float64, "utilisation": pl.Float64}
_COFLOWS = {
    "coflow": pl.String,
    "weighted_wait": pl.Float64,
    "predecessor_wait": pl.Float64,
    "network_wait": pl.Float64,
    "predecessor": pl.String,
    "port": pl.String,
    "direction": pl.String,
    "blocker": pl.String,
}
_LATE: dict[str, Any] = dict.fromkeys(Late._fields, pl.String) | {"late_by": pl.Float64}


@dataclass(frozen=True)
class Explanation:
    """What `Result.explain` returns: where and why coflows wait."""

    ports: pl.DataFrame
    """The busiest links: time sending on an average core, and share of the run."""
    coflows: pl.DataFrame
    """The coflows with the most weighted waiting, which is CCT less the time alone and compute.

    `predecessor` is the one that completed last. `port` is where the coflow's last flow met the
    most other traffic, and `blocker` the coflow that sent most of that.
    """
    critical_path: list[str]
    """The coflow that completes last, after the chain of predecessors that each completed last."""
    late: pl.DataFrame = field(default_factory=lambda: pl.DataFrame(schema=_LATE))
    """Every late coflow with its cause and, if it is crowded out, on which link and by which."""


def explain(result: Answer, count: int, waits: Floats | None = None) -> Explanation:
    """The coflows are ranked by `waits`, which by default is their weighted waiting."""
    count, instance = whole_number("count", count, 0), result.instance
    busy, span = link_times(result.details.problem), result.makespan - instance.origin
    link_name = result.details.problem.topology.link_name
    ports = [
        (*link_name(int(p)), busy[p], min(busy[p] / span, 1.0) if span else 1.0)
        for p in np.argsort(-busy, kind="stable")[:count]
        if busy[p] > 0
    ]
    waits = weighted_waits(result) if waits is None else waits
    worst = [k for k in np.argsort(-waits, kind="stable")[:count] if waits[k] > 0]
    owner = None if result.schedule is None else instance.flow_coflow[result.schedule.flow]
    coflows = [(instance.coflow_ids[k], waits[k], *_causes(result, k, owner)) for k in worst]
    path = critical_path(result, np.arange(instance.num_coflows))
    return Explanation(
        pl.DataFrame(ports, _PORTS, orient="row"),
        pl.DataFrame(coflows, _COFLOWS, orient="row"),
        [instance.coflow_ids[k] for k in path if not instance.markers[k]],
        pl.DataFrame(why_late(result), _LATE, orient="row"),
    )


def job_number(result: Answer, job: str) -> int:
    names = result.instance.job_ids
    if job not in names:
        raise InputError(f"job {quote(job)} does not exist.{suggest(job, names)}")
    return names.index(job)


def unmarked(result: Answer, coflows: Ints) -> Ints:
    """The coflows, with what each marker last waited for in its place, where there is such."""
    instance, steps = result.instance, coflows.copy()
    for at in np.flatnonzero(instance.markers[coflows]):
        while instance.markers[steps[at]] and len(preds := instance.predecessors(steps[at])):
            steps[at] = preds[result.completion[preds].argmax()]
    return steps


def network_waits(result: Answer) -> Floats:
    """What each coflow takes once it is ready, beyond its time alone."""
    wait = result.completion - result.ready - result.alone
    rounding = _ROUNDING * result.details.done + 4 * np.spacing(result.completion)
    return np.where(wait > rounding, wait, 0.0)


def weighted_waits(result: Answer) -> Floats:
    instance, wait = result.instance, result.cct - result.alone - result.details.compute
    wait[(wait <= _ROUNDING * result.details.done) | (result.alone == 0)] = 0
    if result.details.objective.term is Term.JOB:
        return instance.job_weight[instance.job] * wait
    return instance.weight * wait if result.details.objective.term is not Term.ALL else wait


def critical_path(result: Answer, among: Ints) -> list[int]:
    path: list[int] = []
    while len(among):
        last = among[result.completion[among] == result.completion[among].max()]
        path.append(int(last[result.instance.depth[last].argmax()]))
        among = result.instance.predecessors(path[-1])
    return path[::-1]


def _causes(result: Answer, k: int, owner: Any) -> tuple[Any, ...]:
    instance, schedule = result.instance, result.schedule
    before = float(result.ready[k] - instance.release[k] - result.details.compute[k])
    network = float(result.completion[k] - result.ready[k] - result.alone[k])
    rounding = _ROUNDING * result.details.done[k] + 4 * np.spacing(result.completion[k])
    before, network = (wait if wait > rounding else 0.0 for wait in (before, network))
    preds = instance.predecessors(k)
    predecessor = (
        instance.coflow_ids[unmarked(result, preds)[result.completion[preds].argmax()]]
        if before > 0
        else None
    )
    if schedule is None or not network or not (own := owner == k).any():
        return before, network, predecessor, None, None, None

    last = np.flatnonzero(own)[schedule.end[own].argmax()]
    ready, done = result.ready[k] - schedule.origin, schedule.end[last]
    competitor = (
        (schedule.core == schedule.core[last]) & (schedule.end > ready) & (schedule.start < done)
    )
    rows = np.flatnonzero(competitor & ~own)
    flows, sent = schedule.flow[rows], []
    links = result.details.problem.links
    topology = result.details.problem.topology
    paths = topology.paths()
    path = [link for link in paths[schedule.flow[last]].tolist() if link >= 0]
    for link in path:
        met = rows[(paths[flows] == link).any(axis=1)]
        overlap = np.minimum(schedule.end[met], done) - np.maximum(schedule.start[met], ready)
        time = overlap * schedule.share[met] / links.capacity[link]
        sent.append(sum_by(owner[met], time, instance.num_coflows))
    fullest = int(np.sum(sent, axis=1).argmax())
    blocker = instance.coflow_ids[sent[fullest].argmax()] if sent[fullest].any() else None
    return before, network, predecessor, *topology.link_name(path[fullest]), blocker
