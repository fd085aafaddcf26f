"""Running any policy on the simulator."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pycoflow.engine.online.sending import SAME_RATE
from pycoflow.engine.online.simulator import Network, Setup, Sink, simulate
from pycoflow.lazy import load
from pycoflow.methods.plugins import Aalo, Policy, RankingPolicy
from pycoflow.methods.table import TABLE
from pycoflow.model.answer import ClassChange
from pycoflow.model.arrays import Floats, Ints
from pycoflow.model.schedule import Schedule, Segments, segments_of
from pycoflow.progress import Clock

MOST_SEGMENTS = 8_000_000
"""A longer schedule is checked and summed up, but not kept."""


class SegmentStore:
    """A sink that keeps segments. Once they are too many, it hands them all to `overflow`."""

    def __init__(self, overflow: Sink | None = None, wanted: bool = True) -> None:
        self._overflow = overflow
        self._parts: list[Schedule] = []
        self._kept = wanted
        self.segments = 0

    def __call__(self, part: Schedule) -> None:
        self.segments += len(part)
        self._kept &= self.segments <= MOST_SEGMENTS
        if self._kept:
            self._parts += [part.copy()] if len(part) else []
            return
        if self._overflow is not None:
            for held in (*self._parts, part):
                self._overflow(held)
        self._parts.clear()

    def schedule(self, origin: float) -> Schedule | None:
        """The segments that only the end of a batch had cut are whole again in it."""
        if not self._kept:
            return None
        parts = self._parts
        for later in range(len(parts) - 1, 0, -1):
            parts[later] = _continued(parts[later - 1], parts[later])
        self._parts = [Schedule.join(parts, origin)]
        self.segments = len(self._parts[0])
        return self._parts[0]


def _continued(earlier: Schedule, later: Schedule) -> Schedule:
    """Extend the earlier batch's segments by those that continue them. Returns the other ones."""
    cut = later.start.min(initial=np.inf)
    tails, heads = np.flatnonzero(earlier.end == cut), np.flatnonzero(later.start == cut)
    _, tail, head = np.intersect1d(earlier.flow[tails], later.flow[heads], return_indices=True)
    tail, head = tails[tail], heads[head]
    same = np.isclose(earlier.share[tail], later.share[head], rtol=SAME_RATE, atol=0)
    earlier.end[tail[same]] = later.end[head[same]]
    kept = np.ones(len(later), np.bool_)
    kept[head[same]] = False
    return Schedule(*Segments._make(column[kept] for column in segments_of(later)), later.origin)


class Run(NamedTuple):
    done: Floats
    """Each coflow's completion."""
    exact: bool
    """False if rates were held past the end of a flow."""
    changes: Sequence[ClassChange]
    work: int
    """About how many rates were computed, as a measure of the cost."""


def simulate_policy(
    policy: str | Aalo | Policy | RankingPolicy | Ints,
    setup: Setup,
    clock: Clock,
    classes: int | None = None,
    noted: bool = True,
) -> Run:
    """Run a policy, or serve the coflows in a fixed order. The segments go to the sink.

    With `classes`, only so many priority classes enforce the order. If `noted`, the run lists each
    change of class.
    """
    setup = setup._replace(classes=classes, noted=noted and classes is not None)
    if isinstance(policy, str):
        network = load(TABLE[policy].code)(setup)
    elif isinstance(policy, Aalo):
        network = load(TABLE["aalo"].code)(setup, policy)
    elif isinstance(policy, np.ndarray):
        network = load("methods.policies.sincronia:in_order")(setup, policy)
    else:
        network = load("methods.policies.users:network")(setup, policy)
    return _run(network, clock)


def run_job_classes(job_class: Ints, setup: Setup, clock: Clock) -> Run:
    return _run(load("methods.policies.fair:by_job_class")(setup, job_class), clock)


def _run(network: Network, clock: Clock) -> Run:
    simulate(network.setup.demand, network, clock)
    return run_of(network)


def run_of(network: Network) -> Run:
    """Of a network that is done."""
    return Run(network.traffic.done, network.exact, network.changes, network.work)
