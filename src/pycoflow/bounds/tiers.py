"""The bound from tiers, for coflows that each hold one core.

Taking coflows away makes none of the others later, so the optima of disjoint tiers add up to a
bound. Within a tier, every order of completions and every choice of cores is tried, by subsets.
"""

from __future__ import annotations

import functools
import math
from contextlib import suppress

import numpy as np

from pycoflow.bounds.prover import Prover
from pycoflow.jit import kernel, sized
from pycoflow.model.arrays import Floats, Ints, spans
from pycoflow.model.demand import heads
from pycoflow.progress import Clock, OutOfTime
from pycoflow.threads import in_parallel

_USUAL, _LARGEST = 19, 22
"""Coflows in a tier. Each one more triples the work."""
_PER_SPLIT, _PER_LOAD, _PER_TIER = 1e-9, 5e-10, 2e-4
"""Estimated seconds, for a way to split a set between cores, and for a port's load in a set."""
_AT_ONCE = 1 << 14
"""Sets between two looks at the clock."""
_SMALL = 10
"""The size of the tiers that no effort is left for."""


class Tiers(Prover):
    _size = 0

    def least_effort(self) -> float:
        problem = self.problem
        useful = (
            not problem.splits and problem.cores > 1 and len(problem.group_weight) > problem.cores
        )
        return self._seconds(min(self._size + 1, _LARGEST)) if useful else math.inf

    def usual_effort(self) -> float:
        return 2 * self._seconds(min(len(self.problem.group_weight), _USUAL))

    def _seconds(self, size: int) -> float:
        joins = len(set(_halves(self._speeds(size)))) - 1
        return (
            _PER_SPLIT * joins * 3.0**size / 2
            + _PER_LOAD * 2.0**size * (self.demand.num_links + 4 * size)
            + _PER_TIER
        )

    def _speeds(self, size: int) -> tuple[float, ...]:
        """A tier has no use for more cores than it has coflows."""
        return tuple(sorted(self.demand.links.speed.tolist(), reverse=True)[: max(size, 1)])

    def advance(self, seconds: float, done: Floats, clock: Clock, threads: int) -> None:
        problem, demand = self.problem, self.demand
        head = heads(demand.graph, demand.min_duration)
        floor = problem.group_times(head + demand.min_duration)
        # A job ends no sooner than its largest coflow, which stands for it.
        by_size = np.argsort(-demand.bottleneck, kind="stable")
        members = by_size[np.sort(np.unique(problem.group[by_size], return_index=True)[1])]
        members = members[
            (problem.group_weight[problem.group[members]] > 0) & (demand.bottleneck[members] > 0)
        ]
        bound, first = float((problem.group_weight * floor).sum()), True

        def waiting(tier: Ints) -> float:
            group = problem.group[tier]
            past = floor[group] - head[tier].min()
            with sized(max(problem.size, 3 ** len(tier) // 8)):
                return self._waiting(
                    tier, problem.group_weight[group], past, clock.part(1), threads
                )

        if len(members) > _USUAL and problem.cores < _SMALL:
            with suppress(OutOfTime):  # Releases far apart leave the largest nothing to wait for.
                if self.problem.base and not waiting(members[:_SMALL]):
                    members, self.exhausted = members[:0], True
        while len(members) > problem.cores and seconds > _PER_TIER:
            size = min(len(members), _LARGEST)
            while size > _SMALL and self._seconds(size) > seconds:
                size -= 1
            if first:
                self._size, first = size, False
                self.exhausted = size == min(len(members), _LARGEST)
            tier, members, seconds = (
                members[:size],
                members[size:],
                seconds - self._seconds(size) / 2,
            )
            try:
                bound += waiting(tier)
            except OutOfTime:
                break
        self.bound = max(self.bound, bound * (1 - 1e-13))

    def _waiting(
        self, tier: Ints, weight: Floats, floor: Floats, clock: Clock, threads: int
    ) -> float:
        """The least weighted time past their floors of these coflows, all ready at time zero."""
        loads, size = self.demand.loads, len(tier)
        entries = spans(loads.start, tier)
        # A link inside a host is not slower on a slow core, so it is left out.
        on_core = np.where(self.demand.links.local[loads.port[entries]], 0.0, loads.load[entries])
        ports, port = np.unique(loads.port[entries], return_inverse=True)
        load = np.zeros((size, len(ports)))
        load[np.repeat(np.arange(size), np.diff(loads.start)[tier]), port] = on_core
        fullest = np.zeros(1 << size)
        _fullest_ports(load, np.zeros((size + 1, len(ports))), fullest)

        @functools.cache
        def least(speeds: tuple[float, ...]) -> Floats:
            """For each set, on these cores."""
            table = np.zeros(1 << size)
            if len(speeds) == 1:
                _on_one_core(fullest / speeds[0], weight, floor, table)
                return table
            one, other = map(least, _split(speeds))
            join = functools.partial(_join, one, other, one is other, table)
            for low in range(0, len(table), _AT_ONCE):
                clock.check()
                high = min(low + _AT_ONCE, len(table))
                in_parallel(
                    functools.partial(join, low, high, 0),
                    functools.partial(join, low, high, 1),
                    threads > 1 and size > _SMALL,
                )
            return table

        one, other = map(least, _split(self._speeds(size)))
        return float((one + other[::-1]).min())


def _split(speeds: tuple[float, ...]) -> tuple[tuple[float, ...], ...]:
    return speeds[: len(speeds) // 2], speeds[len(speeds) // 2 :]


def _halves(speeds: tuple[float, ...]) -> list[tuple[float, ...]]:
    """All the sets of several cores that halving meets."""
    return [speeds, *(part for half in _split(speeds) if len(half) > 1 for part in _halves(half))]


@kernel
def _fullest_ports(load: Floats, sums: Floats, fullest: Floats) -> None:
    """`sums[k]` is the load of the set in hand, but for its members below k."""
    size, ports = load.shape
    holder = np.zeros(size + 1, np.int64)
    for k in range(size + 1):
        holder[k] = size
    for members in range(1, len(fullest)):
        k = 0
        while not members >> k & 1:
            k += 1
        rest, own, most = sums[holder[k + 1]], sums[k], 0.0
        for port in range(np.uint64(ports)):
            own[port] = rest[port] + load[k, port]
            most = own[port] if own[port] > most else most
        for below in range(k + 1):
            holder[below] = k
        fullest[members] = most


@kernel
def _on_one_core(drained: Floats, weight: Floats, floor: Floats, table: Floats) -> None:
    for members in range(1, len(table)):
        least = np.inf
        for last in range(len(weight)):
            if members >> last & 1:
                wait = weight[last] * max(drained[members] - floor[last], 0.0)
                least = min(least, table[members ^ 1 << last] + wait)
        table[members] = least


@kernel
def _join(
    one: Floats, other: Floats, alike: bool, table: Floats, low: int, high: int, half: int
) -> None:
    """The best split of each set between two groups of cores. A call does half of the sets."""
    for members in range(low, high):
        if (members ^ members >> 3 ^ members >> 7) & 1 != half:
            continue
        # Where the groups are alike, the lowest member may as well stay with the second.
        free = np.uint64(members & (members - 1) if alike else members)
        whole, part, least = np.uint64(members), free, other[members]
        while part:
            cost = one[part] + other[whole ^ part]
            least = cost if cost < least else least
            part = (part - np.uint64(1)) & free
        table[members] = least
