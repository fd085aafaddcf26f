"""Saath (Jajoo, Gandhi, Hu and Koh, CoNEXT 2017) as a policy that sets rates.

Like Aalo, Saath needs no sizes and keeps coflows in queues. It differs in three ways:

1. A coflow changes queue when one of its flows has sent its even part of the queue's limit.
2. Within a queue, the coflow that contends with the fewest others goes first.
3. A coflow is served only if all its links have room, and all its flows then get one rate.

The coflows that were passed over share what is left. The paper's deadlines against starvation are
left out.
"""

import functools
from pathlib import Path

import numpy as np

import pycoflow

FULL = 1e-9


@functools.lru_cache(maxsize=1)
def widths(instance: pycoflow.Instance) -> np.ndarray:
    return np.bincount(instance.flow_coflow, minlength=instance.num_coflows)


class Saath:
    name = "saath"

    def __init__(self, first_limit: float = 10.0, factor: float = 10.0, queues: int = 10) -> None:
        """The first limit is in the instance's unit of size, which is MB in the public traces."""
        self.first_limit = first_limit
        self.limits = np.append(first_limit * factor ** np.arange(queues - 1), np.inf)

    def allocate(self, flows: pycoflow.ActiveFlows) -> pycoflow.Allocation:
        instance = flows.instance
        first = np.flatnonzero(np.diff(flows.coflow, prepend=-1))
        stop = np.append(first[1:], len(flows.flow))
        # Short paths are filled up with -1. Here that becomes a lane 0 without a limit.
        links = np.ascontiguousarray(flows.links.T) + 1
        free = np.append(np.inf, flows.capacity)
        paths = [links[:, low:high] for low, high in zip(first, stop, strict=True)]
        users = np.array([np.bincount(path.ravel(), minlength=len(free)) for path in paths])
        users[:, 0] = 0

        sent = instance.flow_size[flows.flow] - flows.remaining
        width = widths(instance)[flows.coflow[first]]
        progress = np.maximum.reduceat(sent, first) * width
        queue = np.searchsorted(self.limits, progress * (1 + 1e-9), side="right")
        uses = np.minimum(users, 1).astype(float)
        contention = np.count_nonzero(uses @ uses.T, axis=1)

        shares, passed_over = np.zeros(len(flows.flow)), []
        for c in np.lexsort((contention, queue)):
            own = users[c] > 0
            if free[own].min() < FULL:
                passed_over.append(c)
                continue
            shares[first[c] : stop[c]] = rate = (free[own] / users[c, own]).min()
            free -= rate * users[c]
        for c in passed_over:
            shares[first[c] : stop[c]] = share_evenly(paths[c], free)

        # Ask to be called again when the first flow reaches its part of its queue's limit.
        to_go = np.repeat(self.limits[queue] / width, stop - first) - sent
        reaches = (shares > 0) & (to_go < flows.remaining)
        wait = (to_go[reaches] / (shares[reaches] * instance.rate)).min(initial=np.inf)
        return pycoflow.Allocation(shares, max(flows.now + wait, np.nextafter(flows.now, np.inf)))


def share_evenly(path: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Take from `free` an even share for each flow with room on all its lanes, one in each row."""
    has_room = (free >= FULL)[path].all(axis=0)
    shares, lanes = np.zeros(len(has_room)), path[:, has_room]
    users = np.maximum(np.bincount(lanes.ravel(), minlength=len(free)), 1)
    shares[has_room] = given = (free / users)[lanes].min(axis=0)
    free -= np.bincount(lanes.ravel(), np.tile(given, len(path)), len(free))
    return shares


if __name__ == "__main__":
    instance = pycoflow.read(Path(__file__).with_name("pipeline.json"))
    print(pycoflow.compare(instance, [Saath(), "aalo", "varys"], against="aalo").summary())
