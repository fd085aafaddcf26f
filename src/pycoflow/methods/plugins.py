"""What users can plug in: an order, a core rule and an online policy. Loads nothing heavy."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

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

    A lane is one direction of one port of one core. Every array has one cell for each flow.
    """

    instance: Instance
    now: float
    flow: Ints
    """The position in the input."""
    coflow: Ints
    """An index into `instance.coflow_ids`."""
    sender: Ints
    receiver: Ints
    """With `sender`, the flow's two lanes, both below `lanes`."""
    remaining: Floats
    """In the instance's unit of size."""
    lanes: int


@runtime_checkable
class Policy(Protocol):
    """An online policy. Its class's name, or its `name` if it has one, labels its results."""

    def allocate(self, flows: ActiveFlows) -> ArrayLike:
        """Each flow's share of the port rate. The shares on one lane add up to at most one."""


@dataclass(frozen=True)
class Aalo:
    """Aalo with queues other than the default. Sizes with no unit count as MB."""

    queues: int = 10
    first_mb: float = 10.0
    factor: float = 10.0
