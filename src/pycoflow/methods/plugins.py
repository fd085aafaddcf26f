"""What users can plug in: an order, a core rule and an online policy. Loads nothing heavy."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from pycoflow.model.arrays import Floats, Ints
from pycoflow.model.instance import Instance

OrderRule = Callable[[Instance], Iterable[str | int]]
"""Returns every coflow's id, the most urgent first."""

CoreRule = Callable[[Instance, Ints, int], ArrayLike]
"""From the instance, the coflows' indices in order, and the number of cores: each flow's core."""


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
    """For each flow, the lanes out of its sender's rack and into its receiver's, or two -1."""


@runtime_checkable
class Policy(Protocol):
    """An online policy. Its class's name, or its `name` if it has one, labels its results."""

    def allocate(self, flows: ActiveFlows) -> ArrayLike:
        """Choose the rates of the active flows.

        Args:
            flows: The flows that are ready and unfinished.

        Returns:
            Each flow's share of the port rate. The shares on a lane must not exceed its capacity.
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
