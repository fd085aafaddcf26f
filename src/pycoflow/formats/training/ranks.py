"""What one rank does, in the same terms whichever trace it came from. Times are in ms."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from pycoflow.model.arrays import Floats

START = -1
"""In place of an operation's number: the start of the step."""
JOIN = "join"
"""The kind of an operation that only waits for others."""

After = dict[int, float]
"""Earlier operations, each with the compute time that follows it."""


class Group(NamedTuple):
    name: str = "0"
    ranks: tuple[int, ...] | None = None
    """None if the file does not list them."""


EVERYONE = Group()


@dataclass(slots=True)
class Operation:
    kind: str
    after: After
    label: str = ""
    """How to find it in the rank's trace."""
    size: float = 0.0
    group: Group = EVERYONE
    peer: int | None = None
    """The other end of a send or a receive, or the root of a collective."""
    tag: object = None
    splits: Sequence[float] = ()
    turn: float = 0.0
    """Operations of a group meet in the order of this."""
    root: int | None = None
    """The root's place in the group, where the trace gives that and not its rank."""
    group_unknown: bool = False
    """Whether the trace names no group for it, so that `group` is only the default."""
    ran: tuple[float, float] | None = None
    """Its recorded start and end, on the rank's clock."""


@dataclass
class Rank:
    source: str
    number: int
    world: int | None = None
    groups: dict[str, tuple[int, ...]] = field(default_factory=dict)
    operations: list[Operation] = field(default_factory=list)
    """Each comes after those that it waits for."""
    end: After = field(default_factory=dict)
    step_ends: list[After] = field(default_factory=list)
    """When each recorded step but the last ends."""
    step_times: list[float] = field(default_factory=list)
    """How long each recorded step took."""
    kernels: Floats | None = None
    """The recorded start and end of each compute kernel; None without a device."""
    unsized: list[tuple[float, float]] = field(default_factory=list)
    """The start and end of each transfer of unknown size. It is modelled as compute."""
    lead: float = 0.0
    """The time from the start of the first step to the rank's first work."""
    span: float = 0.0
    """The time from the start of the first step to the end of all its work."""

    def align_start(self, shortest_span: float) -> None:
        """Ranks end together, so one with a longer span began early. Drop that idle time."""
        if (early := min(self.span - shortest_span, self.lead)) > 0:
            for after in (*(o.after for o in self.operations), *self.step_ends, self.end):
                if START in after:
                    after[START] = max(after[START] - early, 0.0)

    def add(self, operation: Operation) -> int:
        self.operations.append(operation)
        return len(self.operations) - 1


class Waiting(Protocol):
    after: After


def rank_in_name(name: str) -> int | None:
    """The rank that the name of a file or a folder states."""
    found = re.search(r"rank[-_]?(\d{1,9})|(\d{1,6})\.json", name)
    return int(found[1] or found[2]) if found else None


def merge(into: After, after: After, delay: float = 0.0) -> None:
    for earlier, time in after.items():
        if into.get(earlier, -1.0) < time + delay:
            into[earlier] = time + delay


def without_implied(after: After, operations: Sequence[Waiting]) -> After:
    """Drop each wait that a later one in it implies."""
    if len(after) < 2:
        return after
    kept = dict(after)
    for later, time in after.items():
        own = operations[later].after if later != START else {}
        for earlier in own.keys() & kept.keys():
            if own[earlier] + time >= kept[earlier]:
                del kept[earlier]
        if later != START and kept.get(START, -1.0) >= 0 and kept[START] <= time:
            del kept[START]
    return kept
