"""Process groups that a trace does not spell out: unnamed ones, and those of untraced ranks."""

from __future__ import annotations

from collections import deque
from collections.abc import Set

from pycoflow.errors import warn
from pycoflow.formats.training.collectives import ALIKE_IN_SIZE, RECEIVE, SEND
from pycoflow.formats.training.ranks import Group, Operation, Rank


def infer_groups(source: str, ranks: list[Rank], world: int) -> None:
    """Give each collective that names no group the listed group in which its partners match.

    A group fits if the next such collective of all its traced members has the same kind and size.
    Of several that fit, the largest is taken, with a warning.
    """
    choices = {rank.number: _groups_of(rank, world) for rank in ranks}
    if all(len(groups) < 2 for groups in choices.values()):
        return
    pending = {
        rank.number: deque(
            sorted(
                (o for o in rank.operations if o.group_unknown and o.kind not in (SEND, RECEIVE)),
                key=lambda operation: operation.turn,
            )
        )
        for rank in ranks
    }
    ambiguous, progressed = 0, True
    while progressed:
        progressed = False
        for number, queue in pending.items():
            fitting = [
                group for group in choices[number] if queue and _fits(group, queue[0], pending)
            ]
            if fitting:
                ambiguous += len(fitting) > 1
                progressed = True
                for member in pending.keys() & set(fitting[0].ranks or ()):
                    pending[member].popleft().group = fitting[0]
    if ambiguous:
        warn(
            f"{source}: {ambiguous:,} of its collectives name no group, and several of the groups "
            "in pg_config fit their sizes. Each is taken to run in the largest that fits."
        )


def _groups_of(rank: Rank, world: int) -> list[Group]:
    """The rank's distinct groups, the largest first."""
    names = {tuple(range(world)): "0"}
    for name, members in rank.groups.items():
        if len(members) > 1 and rank.number in members:
            names.setdefault(members, name)
    return [Group(names[members], members) for members in sorted(names, key=len, reverse=True)]


def _fits(group: Group, first: Operation, pending: dict[int, deque[Operation]]) -> bool:
    return all(
        queue
        and queue[0].kind == first.kind
        and (first.kind not in ALIKE_IN_SIZE or queue[0].size == first.size)
        for queue in (pending[member] for member in group.ranks or () if member in pending)
    )


def represented_shifts(members: tuple[int, ...], world: int, traced: Set[int]) -> list[int]:
    """How far from this group lie the groups that it stands for, itself included.

    Evenly spaced groups tile the ranks. The tiles with no traced rank are dealt out to the others.
    """
    shifts = _tiling(members, world)
    seen = [s for s in shifts if any(member + s in traced for member in members)]
    unseen = sorted(set(shifts) - set(seen))
    return sorted([0, *unseen[seen.index(0) :: len(seen)]])


def _tiling(members: tuple[int, ...], world: int) -> list[int]:
    stride = members[1] - members[0] if len(members) > 1 else 0
    span = stride * len(members)
    if stride <= 0 or world % span or members[0] % span >= stride:
        return [0]
    if members != tuple(range(members[0], members[0] + span, stride)):
        return [0]
    return [
        block + first - members[0] for block in range(0, world, span) for first in range(stride)
    ]
