"""What a policy needs to rank the active coflows by their remaining work."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pycoflow.engine.online.active import Indices
from pycoflow.jit import helper
from pycoflow.model.arrays import Floats, Ids, Ints
from pycoflow.model.demand import Loads
from pycoflow.model.objectives import Term
from pycoflow.model.problem import Problem


class Ranking(NamedTuple):
    unit: Ints
    """What each coflow is ranked as: itself or, if the objective counts jobs, its job."""
    weight: Floats
    """Of each unit."""
    capacity: Floats
    """Of each link on a core of speed 1."""


NO_RANKING = Ranking(np.empty(0, np.int64), np.empty(0), np.empty(0))


def ranking_of(problem: Problem) -> Ranking:
    instance, capacity = problem.instance, problem.links.capacity
    if problem.objective.term is Term.JOB:
        return Ranking(problem.group, problem.group_weight, capacity)
    return Ranking(np.arange(instance.num_coflows), instance.weight.copy(), capacity)


@helper
def remaining_loads(
    start: Ints, stop: Ints, listed: Indices | Ints, path: Ids, left: Floats, capacity: Floats
) -> Loads:
    """The loads, by link and over all cores, of the coflows with the flows `listed[start:stop]`."""
    count, room = len(start), 0
    for c in range(count):
        room += min(path.shape[1] * (stop[c] - start[c]), len(capacity))
    loads = Loads(np.zeros(count + 1, np.int64), np.empty(room, np.int64), np.zeros(room), left[:0])
    entry, used = np.zeros(len(capacity), np.int64), 0
    for c in range(count):
        for f in listed[start[c] : stop[c]]:
            for hop in range(path.shape[1]):
                link = path[f, hop]
                if link < 0:
                    break
                if entry[link] <= loads.start[c]:  # Entries count from 1 here.
                    loads.port[used] = link
                    used += 1
                    entry[link] = used
                loads.load[entry[link] - 1] += left[f] / capacity[link]
        loads.start[c + 1] = used
    return loads
