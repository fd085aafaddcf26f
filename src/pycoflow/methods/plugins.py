"""What users can plug in: an order, a core rule and an online policy. Loads nothing heavy."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from pycoflow.model.arrays import Floats, Ints
from pycoflow.model.instance import Instance

OrderRule = Callable[[Instance], Iterable[str | int]]
"""Returns every coflow's id, the most urgent first."""

CoreRule = Callable[..., ArrayLike]
"""From the instance, the coflows' indices in order, and the number of cores: each flow's core.

A rule with a parameter named `speeds` also gets the speed of each core.
"""


@dataclass(frozen=True)
class ActiveFlows:
    """The flows that are ready and unfinished, coflow by coflow in order of arrival.

    A lane is one link on one core. All arrays except `capacity` have an entry for each flow.
    """

    instance: Instance
    now: float
    """The current time."""
    flow: Ints
    """The position in the input."""
    coflow: Ints
    """An index into `instance.coflow_ids`."""
    sender: Ints
    """The lane of each flow's source port."""
    receiver: Ints
    """The lane of each flow's destination port."""
    remaining: Floats
    """In the instance's unit of size."""
    lanes: int
    """The number of lanes."""
    capacity: Floats = field(default_factory=lambda: np.empty(0))
    """For each lane, the most that its shares may add up to. On the paper's fabric, 1."""
    uplinks: Ints = field(default_factory=lambda: np.empty((0, 2), np.int64))
    """The columns of `links` after the ports, and at least two. With racks and spines alone, they
    are the lanes out of the sender's rack and into the receiver's.
    """
    links: Ints = field(default_factory=lambda: np.empty((0, 2), np.int64))
    """For each flow, a row of all its lanes, filled up with -1. The two ports come first."""


@dataclass(frozen=True)
class ActiveCoflows:
    """The coflows that are ready and unfinished, in order of arrival.

    Each array has an entry for each of them. Sizes are in the instance's unit.
    """

    instance: Instance
    now: float
    """The current time."""
    coflow: Ints
    """An index into `instance.coflow_ids`."""
    sent: Floats
    """What it has sent so far. At one of the policy's thresholds, this is not below it."""
    remaining: Floats
    """What it has still to send."""
    width: Ints
    """The number of its unfinished flows."""
    _measure_bottlenecks: Callable[[], Floats] = field(repr=False, compare=False)

    @cached_property
    def bottleneck(self) -> Floats:
        """The most that it has left on any one lane, divided by that lane's capacity."""
        return self._measure_bottlenecks()


@dataclass(frozen=True)
class ArrivingCoflow:
    """A coflow that has become ready, and whose flows need their cores."""

    instance: Instance
    now: float
    """The current time."""
    coflow: int
    """An index into `instance.coflow_ids`."""
    flow: Ints
    """The position in the input of each of its flows that has something to send."""
    size: Floats
    """Of each of those flows, in the instance's unit."""
    links: Ints
    """`links[core, i]` is the row of lanes that flow i would use on a core, filled up with -1."""
    speeds: Floats
    """Of each core."""
    capacity: Floats
    """For each lane, the most that its shares may add up to."""
    backlog: Floats
    """For each lane, the size that earlier coflows have still to send on it."""


class Allocation(NamedTuple):
    """A policy's answer, with a time by which the policy is asked again."""

    shares: ArrayLike
    """What `allocate` or `rank` would otherwise return. All shares may be zero."""
    until: float
    """A time after `now`. An arrival or the end of a flow may bring the next call sooner."""


@runtime_checkable
class Policy(Protocol):
    """An online policy that sets rates. Its `name`, or else its class's name, labels its results.

    It may also have a method `choose_cores(arriving)`, which gets an `ArrivingCoflow` and returns
    one core for the whole coflow or one for each flow.
    """

    def allocate(self, flows: ActiveFlows) -> ArrayLike | Allocation:
        """Choose the rates of the active flows.

        Args:
            flows: The flows that are ready and unfinished.

        Returns:
            Each flow's share of the port rate. The shares on a lane must not exceed its capacity.
        """


@runtime_checkable
class RankingPolicy(Protocol):
    """An online policy that ranks coflows, and leaves their rates to the simulator.

    Its attribute `sharing` says how a coflow uses what those before it leave: "even", "madd",
    "greedy" (the default) or "fair". If it has `thresholds`, it is also asked whenever a coflow has
    sent one of those sizes. It may have `name` and `choose_cores`, as a `Policy` may.
    """

    def rank(self, coflows: ActiveCoflows) -> ArrayLike | Allocation:
        """Choose the order of the active coflows.

        Args:
            coflows: The coflows that are ready and unfinished.

        Returns:
            A key for each coflow. The lowest is served first, and ties go by arrival.
        """


@dataclass(frozen=True)
class Aalo:
    """Aalo with queues other than the default. Sizes with no unit count as MB."""

    queues: int = 10
    """The number of queues."""
    first_mb: float = 10.0
    """A coflow leaves the first queue once it has sent this many MB."""
    factor: float = 10.0
    """Each later queue's limit is this many times the one before."""
