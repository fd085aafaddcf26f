"""Running any policy on the simulator."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pycoflow.engine.online.simulator import Setup, Sink, simulate
from pycoflow.lazy import load
from pycoflow.methods.plugins import Aalo, Policy, RankingPolicy
from pycoflow.methods.table import TABLE
from pycoflow.model.answer import ClassChange
from pycoflow.model.arrays import Floats, Ints, ranks
from pycoflow.model.schedule import Schedule
from pycoflow.progress import Clock

MOST_SEGMENTS = 8_000_000
"""A longer schedule is checked and summed up, but not kept."""


class SegmentStore:
    """A sink that keeps segments. Once they are too many, it hands them all to `overflow`."""

    def __init__(self, overflow: Sink | None = None, wanted: bool = True) -> None:
        self._most = MOST_SEGMENTS if wanted else -1
        self._overflow, self._parts, self.segments = overflow, list[Schedule](), 0

    def __call__(self, part: Schedule) -> None:
        self.segments += len(part)
        if self.segments <= self._most:
            self._parts.append(part.copy())
            return
        if self._overflow is not None:
            for held in (*self._parts, part):
                self._overflow(held)
        self._parts.clear()

    def schedule(self, origin: float) -> Schedule | None:
        return Schedule.join(self._parts, origin) if self.segments <= self._most else None


class Run(NamedTuple):
    done: Floats
    """Each coflow's completion."""
    exact: bool
    """False if rates were held past the end of a flow."""
    changes: Sequence[ClassChange] = ()
    work: int = 0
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
    return _counted(lambda own: _simulate_policy(policy, own, clock, classes, noted), setup)


def _counted(play: Callable[[Setup], Run], setup: Setup) -> Run:
    sizes = []

    def sink(part: Schedule) -> None:
        sizes.append(len(part))
        setup.sink(part)

    run = play(setup._replace(sink=sink))
    return run._replace(work=sum(sizes))


def _simulate_policy(
    policy: str | Aalo | Policy | RankingPolicy | Ints,
    setup: Setup,
    clock: Clock,
    classes: int | None,
    noted: bool,
) -> Run:
    if classes is not None:
        assert isinstance(policy, str | np.ndarray)
        return _in_classes(policy, classes, setup, clock, noted)
    if isinstance(policy, np.ndarray):
        from pycoflow.methods.policies.sincronia import in_order

        network = in_order(setup, ranks(policy).astype(float))
        return Run(simulate(setup.demand, network, clock), _is_exact(setup))
    return Run(run_policy(policy, setup, clock), _is_exact(setup))


def _is_exact(setup: Setup) -> bool:
    small = len(setup.demand.flows.duration) < 10_000
    return setup.interval == 0 or (small and setup.interval in (None, "coflows"))


def run_policy(policy: str | Aalo | Policy | RankingPolicy, setup: Setup, clock: Clock) -> Floats:
    """Each coflow's completion. The segments go to the sink."""
    if isinstance(policy, str):
        network = load(TABLE[policy].code)(setup)
    elif isinstance(policy, Aalo):
        network = load(TABLE["aalo"].code)(setup, policy)
    else:
        network = load("methods.policies.users:network")(setup, policy)
    return simulate(setup.demand, network, clock)


def run_job_classes(job_class: Ints, setup: Setup, clock: Clock) -> Run:
    from pycoflow.methods.policies.job_classes import network

    def play(own: Setup) -> Run:
        return Run(simulate(own.demand, network(own, job_class), clock), _is_exact(own))

    return _counted(play, setup)


def run_in_classes(
    order: str | Ints, classes: int, setup: Setup, clock: Clock
) -> Sequence[ClassChange]:
    return _in_classes(order, classes, setup, clock, True).changes


def _in_classes(order: str | Ints, classes: int, setup: Setup, clock: Clock, noted: bool) -> Run:
    """Enforce a fixed order, or the named policy's. The segments go to the sink."""
    from pycoflow.methods.policies.classes import InClasses

    if isinstance(order, str):
        keys = load(TABLE[order].order or "")(setup.problem, setup.demand)
        network = InClasses(setup, keys, 1 if order == "fair" else classes, noted)
    else:
        network = InClasses(setup, ranks(order).astype(float), classes, noted)
    return Run(simulate(setup.demand, network, clock), _is_exact(setup), network.changes)
