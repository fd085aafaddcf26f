"""Running a simulated network to its end.

Each network has a compiled event loop, which returns here only to hand over a batch of segments, to
report progress and to let Ctrl-C through.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal, NamedTuple, Protocol

from pycoflow.engine.online.events import QUEUED, RELEASED, Events, events_of, is_idle
from pycoflow.engine.online.traffic import SEGMENTS, Traffic
from pycoflow.model.arrays import Floats
from pycoflow.model.demand import Demand
from pycoflow.model.problem import Problem
from pycoflow.model.schedule import Schedule, Segments
from pycoflow.progress import Clock

Sink = Callable[[Schedule], None]
"""Takes batches of segments in order of time. A batch holds until the next is taken."""


class Network(Protocol):
    traffic: Traffic

    def run(self, events: Events, now: float) -> float:
        """Go on from this time for a short while. Returns the time then."""

    def flush(self) -> None:
        """Hand over every segment so far."""


class Setup(NamedTuple):
    """What a policy's network is made from."""

    problem: Problem
    demand: Demand
    sink: Sink
    interval: float | Literal["coflows"] | None = None


def hand_over(batch: Segments, traffic: Traffic, setup: Setup) -> None:
    """The caller goes on in its spare batch, so that the sink may work on this one meanwhile."""
    sink, origin = setup.sink, setup.problem.instance.origin
    used, traffic.counts[SEGMENTS] = traffic.counts[SEGMENTS], 0
    sink(Schedule(*batch.first(used), origin))


def simulate(demand: Demand, network: Network, clock: Clock) -> Floats:
    """Run the network to the end. Returns each coflow's completion."""
    events, now, reported = events_of(demand.graph), 0.0, 0
    while events.counts[QUEUED] or not is_idle(events):
        clock.check()
        now = network.run(events, now)
        if (finished := int(events.counts[RELEASED])) >= reported + 16:
            clock.say(f"simulating: {finished:,} of {len(events.ready):,} coflows")
            reported = finished
    network.flush()
    return network.traffic.done
