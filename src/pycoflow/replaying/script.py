"""What the process that holds the network is told. It loads nothing but the standard library."""

from __future__ import annotations

from typing import NamedTuple


class Host(NamedTuple):
    rate: float
    """Bits a second on a core of speed 1, as are all rates here."""
    rack: int | None
    sends_to_itself: bool


class Flow(NamedTuple):
    coflow: int
    src: int
    dst: int
    core: int
    size: int


class Coflow(NamedTuple):
    """Times are seconds on the wire."""

    release: float
    delay: float
    after: list[int]
    rank: int
    """Of the active coflows, the one with the least has the first class."""
    level: int | None = None
    """A class that it keeps, whatever its rank."""


class Script(NamedTuple):
    speeds: list[float]
    hosts: list[Host]
    uplinks: list[float]
    coflows: list[Coflow]
    flows: list[Flow]
    marks: list[int]
    """The DSCP value of each class."""
    patience: float
    """Seconds without a byte, while some are due, after which a transfer has stalled."""
    limit: float
    """Seconds after which the run ends, whatever has happened."""


class WireError(Exception):
    """The network could not be built, or a transfer failed."""
