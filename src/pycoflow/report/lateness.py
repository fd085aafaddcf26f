"""Which deadlines are met, and for each that is not, why."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pycoflow.jit import sized
from pycoflow.model.answer import Answer
from pycoflow.model.arrays import Ints, group, owners, spans
from pycoflow.model.demand import demand_of, heads
from pycoflow.report.network_text import link_text
from pycoflow.report.wording import time_format

_NAMED = 3


class Late(NamedTuple):
    coflow: str
    late_by: float
    cause: str
    port: str | None = None
    direction: str | None = None
    crowded_by: str | None = None

    def text(self) -> str:
        if self.port is None or self.direction is None:
            return self.cause
        return (
            f"{self.cause} at {link_text(self.port, self.direction)}"
            + f" by {self.crowded_by}" * bool(self.crowded_by)
        )


def on_time_text(result: Answer) -> str:
    """Such as "31 of 60 on time; no schedule does better than 31"."""
    instance, share, most = result.instance, result.on_time, result.on_time_bound
    given = np.isfinite(instance.deadline)
    count = f"{np.count_nonzero(given & ~result.late):,} of {given.sum():,} on time"
    if share is None or most is None:
        return count
    if np.ptp(instance.weight[given]) == 0:
        return f"{count}; no schedule does better than {int(most * given.sum() + 1e-6):,}"
    return f"{count}, which is {share:.1%} of their weight; no schedule does better than {most:.1%}"


def why_late(result: Answer, most: int | None = None) -> list[Late]:
    """For the late coflows, heaviest first. Rivals are taken to send evenly while active."""
    instance, problem, done = result.instance, result.details.problem, result.details.done
    late = np.flatnonzero(result.late)
    if not len(late := late[np.argsort(-instance.weight[late], kind="stable")][:most]):
        return []
    with sized(problem.size):
        demand = demand_of(problem.reduction.problem)
        soonest = heads(demand.graph, demand.min_duration)[: len(done)] + result.alone
    loads, show, found = demand.loads, time_format(result), []
    (start, by_port), owner = group(loads.port, demand.num_links), owners(loads.start)
    ready, began = result.ready - instance.origin, result.start - instance.origin
    for k in late.tolist():
        due = instance.deadline[k] - instance.origin
        name, over, release = instance.coflow_ids[k], float(done[k] - due), demand.graph.release[k]
        if due < release:
            found.append(Late(name, over, "its deadline is before its release"))
        elif soonest[k] > problem.due[k]:
            needs, has = (show(time - release) for time in (soonest[k], due))
            found.append(Late(name, over, f"even alone it needs {needs}, and it has {has}"))
        elif ready[k] + result.alone[k] > problem.due[k] and len(preds := instance.predecessors(k)):
            found.append(
                Late(name, over, f"it waits for {instance.coflow_ids[preds[done[preds].argmax()]]}")
            )
        else:
            entries = by_port[spans(start, loads.port[loads.start[k] : loads.start[k + 1]])]
            competitor = owner[entries]
            overlap = np.minimum(done[competitor], due) - np.maximum(began[competitor], ready[k])
            part = np.clip(overlap / np.maximum(done[competitor] - began[competitor], 1e-100), 0, 1)
            sent = loads.load[entries] * np.where(competitor == k, 1, part)
            port = int(np.bincount(loads.port[entries], sent).argmax())
            others = np.flatnonzero((loads.port[entries] == port) & (competitor != k) & (sent > 0))
            names = _names(result, competitor[others[np.argsort(-sent[others], kind="stable")]])
            cause = "crowded out" if names else "its own flows are too slow"
            found.append(Late(name, over, cause, *problem.topology.link_name(port), names or None))
    return found


def _names(result: Answer, coflows: Ints) -> str:
    more = f" and {len(coflows) - _NAMED:,} more" * (len(coflows) > _NAMED)
    return ", ".join(result.instance.coflow_ids[k] for k in coflows[:_NAMED]) + more
