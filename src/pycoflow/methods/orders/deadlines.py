"""Orders for deadlines: earliest deadline first, CS-MHA (Luo et al.) and DCoflow (Luu et al.).

The last two estimate completion times from link loads, as if all coflows were released at once, and
move the coflows that would be late to the end. Deadlines are first passed back to predecessors, and
every order is made topological. EDF and CS-MHA cost a sort, and DCoflow is quadratic in the
coflows.
"""

from __future__ import annotations

import heapq

import numpy as np

from pycoflow.jit import kernel
from pycoflow.methods.orders.topological import topological
from pycoflow.model.arrays import Flags, Floats, Ints, group, owners, sum_by
from pycoflow.model.demand import Demand, Loads, pass_deadlines_back
from pycoflow.model.problem import Problem


def due_of(problem: Problem, demand: Demand, wanted: Flags | None = None) -> Floats:
    """When each coflow must complete, for it and its `wanted` successors to be on time."""
    due = problem.due.copy() if wanted is None else np.where(wanted, problem.due, np.inf)
    if len(demand.graph.pred):
        pass_deadlines_back(demand.graph, demand.min_duration, due)
    return due


def edf(problem: Problem, demand: Demand) -> Ints:
    return topological(demand.graph, due_of(problem, demand), demand.min_duration)


def cs_mha(problem: Problem, demand: Demand) -> Ints:
    """Moore and Hodgson's rule on each port; of equal loads, the later is dropped.

    What no port drops goes first, by deadline.
    """
    loads, due = demand.loads, due_of(problem, demand)
    owner, dropped = owners(loads.start), np.isinf(due)
    entries = np.lexsort((due[owner], loads.port))
    columns = (
        loads.port[entries],
        owner[entries],
        demand.pooled_times(loads)[entries],
        due[owner[entries]],
    )
    current, load, kept = -1, 0.0, list[tuple[float, float, int]]()
    for port, k, time, deadline in zip(*(column.tolist() for column in columns), strict=True):
        if port != current:
            current, load, kept = port, 0.0, []
        heapq.heappush(kept, (-time, -deadline, k))
        if (load := load + time) > deadline:
            longest, _, other = heapq.heappop(kept)
            load, dropped[other] = load + longest, True
    need = np.where(np.isinf(due), np.inf, demand.bottleneck / np.maximum(due, 1e-100))
    return topological(demand.graph, dropped, np.where(dropped, need, due), demand.min_duration)


def dcoflow(problem: Problem, demand: Demand) -> Ints:
    """Luu et al.'s order, in its weighted form. What it rejects goes last."""
    due, count = due_of(problem, demand), len(demand.min_duration)
    owner, time = owners(demand.loads.start), demand.pooled_times(demand.loads)
    loads = demand.loads._replace(load=np.where(np.isfinite(due)[owner], time, 0.0))
    start, entries = group(loads.port, demand.num_links)
    place, rejected = np.where(np.isinf(due), count, -1), np.zeros(count, bool)
    total, weight = sum_by(loads.port, loads.load, demand.num_links), problem.instance.weight.copy()
    _from_the_back(loads, start, owner[entries], due, weight, total, place, rejected)
    _second_look(loads, np.argsort(place, kind="stable"), due, np.zeros(demand.num_links), rejected)
    return topological(demand.graph, rejected | np.isinf(due), place, demand.min_duration)


@kernel
def _from_the_back(
    loads: Loads,
    start: Ints,
    owner: Ints,
    due: Floats,
    weight: Floats,
    total: Floats,
    place: Ints,
    marked: Flags,
) -> None:
    position = len(due) - 1
    while len(total):
        fullest = 0
        for port in range(len(total)):
            fullest = port if total[port] > total[fullest] else fullest
        if total[fullest] == -np.inf:
            return
        last = worst = -1
        least = np.inf
        for at in range(start[fullest], start[fullest + 1]):
            k = owner[at]
            if place[k] < 0 and (last < 0 or due[k] > due[last]):
                last = k
        if last < 0:
            total[fullest] = -np.inf
            continue
        for at in range(start[fullest], start[fullest + 1] if due[last] < total[fullest] else 0):
            k, harm = owner[at], 0.0
            for e in range(loads.start[k], loads.start[k + 1] if place[k] < 0 else 0):
                harm += min(0.0, loads.load[e] * (due[k] - total[loads.port[e]]))
            if place[k] < 0 and harm / max(weight[k], 1e-100) < least:
                worst, least = k, harm / max(weight[k], 1e-100)
        if worst >= 0:
            last, marked[worst] = worst, True
        place[last], position = position, position - 1
        for e in range(loads.start[last], loads.start[last + 1]):
            total[loads.port[e]] -= loads.load[e]


@kernel
def _second_look(loads: Loads, order: Ints, due: Floats, total: Floats, marked: Flags) -> None:
    """A marked coflow stays if it fits behind those that are kept."""
    for k in order:
        fits = True
        for e in range(loads.start[k], loads.start[k + 1]):
            fits = fits and total[loads.port[e]] + loads.load[e] <= due[k]
        marked[k] = marked[k] and not fits
        for e in range(loads.start[k], 0 if marked[k] else loads.start[k + 1]):
            total[loads.port[e]] += loads.load[e]
