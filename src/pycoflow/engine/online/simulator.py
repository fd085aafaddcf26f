"""Running a simulated network to its end.

Each network has a compiled event loop, which returns here only to ask the policy, to hand over a
batch of segments, to report progress and to let Ctrl-C through.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Literal, NamedTuple

from pycoflow.engine.online.events import QUEUED, RELEASED, events_of, is_idle
from pycoflow.engine.online.traffic import SEGMENTS, idle_traffic
from pycoflow.model.answer import ClassChange
from pycoflow.model.arrays import Floats, Ids
from pycoflow.model.demand import Demand
from pycoflow.model.problem import Problem
from pycoflow.model.schedule import Schedule, Segments
from pycoflow.progress import Clock

Sink = Callable[[Schedule], None]
"""Takes batches of segments in order of time. A batch holds until the next is taken."""


class Setup(NamedTuple):
    """What a policy's network is made from."""

    problem: Problem
    demand: Demand
    sink: Sink
    interval: float | Literal["coflows"] | None = None
    classes: int | None = None
    """If given, only so many priority classes enforce the policy's order."""
    noted: bool = False
    """Whether to list each change of class."""
    cores: Ids | None = None
    """Of each flow of the demand. By default they are chosen on arrival."""


class Network(ABC):
    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.traffic = idle_traffic(setup.demand)
        self.events = events_of(setup.demand.graph)
        self.now = 0.0
        self.changes: list[ClassChange] = []

    @abstractmethod
    def run(self) -> None:
        """Go on for a short while."""

    @abstractmethod
    def flush(self) -> None:
        """Hand over every segment so far."""

    @property
    @abstractmethod
    def exact(self) -> bool:
        """False if rates were held past the end of a flow."""

    @property
    @abstractmethod
    def work(self) -> int:
        """About how many rates it has computed, as a measure of its cost."""

    @property
    def done(self) -> bool:
        return not self.events.counts[QUEUED] and is_idle(self.events)

    def hand_over(self, batch: Segments) -> None:
        """The caller goes on in a spare batch, so that the sink may work on this one meanwhile."""
        used = self.traffic.counts[SEGMENTS]
        self.traffic.counts[SEGMENTS] = 0
        self.setup.sink(Schedule(*batch.first(used), self.setup.problem.instance.origin))


def simulate(demand: Demand, network: Network, clock: Clock) -> Floats:
    """Run the network to the end. Returns each coflow's completion."""
    reported = 0
    while not network.done:
        clock.check()
        network.run()
        if (finished := int(network.events.counts[RELEASED])) >= reported + 16:
            clock.say(f"simulating: {finished:,} of {len(demand.longest):,} coflows")
            reported = finished
    network.flush()
    return network.traffic.done
