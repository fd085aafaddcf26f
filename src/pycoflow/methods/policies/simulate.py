"""Running any policy on the simulator."""

from __future__ import annotations

from pycoflow.engine.online.simulator import Setup, Sink, simulate
from pycoflow.lazy import load
from pycoflow.methods.plugins import Aalo, Policy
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


def run_policy(policy: str | Aalo | Policy, setup: Setup, clock: Clock) -> Floats:
    """Each coflow's completion. The segments go to the sink."""
    if isinstance(policy, str):
        network = load(TABLE[policy].code)(setup)
    elif isinstance(policy, Aalo):
        network = load(TABLE["aalo"].code)(setup, policy)
    else:
        network = load("methods.policies.users:network")(setup, policy)
    return simulate(setup.demand, network, clock)


def run_job_classes(job_class: Ints, setup: Setup, clock: Clock) -> None:
    from pycoflow.methods.policies.job_classes import network

    simulate(setup.demand, network(setup, job_class), clock)


def run_in_classes(
    order: str | Ints, classes: int, setup: Setup, clock: Clock
) -> list[ClassChange]:
    """Enforce a fixed order, or the named policy's. The segments go to the sink."""
    from pycoflow.methods.policies.classes import InClasses

    if isinstance(order, str):
        keys = load(TABLE[order].order or "")(setup.problem, setup.demand)
        network = InClasses(setup, keys, 1 if order == "fair" else classes, noted=True)
    else:
        network = InClasses(setup, ranks(order).astype(float), classes, noted=True)
    simulate(setup.demand, network, clock)
    return network.changes
