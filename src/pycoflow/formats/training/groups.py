"""Process groups that a trace does not spell out: unnamed ones, and those of untraced ranks."""

from __future__ import annotations

import functools
from collections import deque
from collections.abc import Set

import numpy as np

from pycoflow.errors import InputError, warn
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


def completed_group(first: list[int], size: int, last: int | None) -> tuple[list[int], bool]:
    """All ranks of a group of which the profiler lists only the first and the last.

    The distances between the first ranks are repeated, with the shortest period that leads to the
    last rank. Also returns whether there is such a period. If not, the rest are spaced evenly.
    """
    distances = np.diff(first)
    for period in range(1, len(distances) + 1):
        repeated = np.resize(distances[:period], max(size - 1, len(distances)))
        ranks: list[int] = np.cumsum([first[0], *repeated]).tolist()
        repeats = period == 1 or last is not None or 2 * period <= len(distances)
        if repeats and ranks[: len(first)] == first and last in (None, ranks[-1]):
            if len(set(ranks)) == size and min(ranks) >= 0:
                return ranks, True
            break
    missing = max(size - len(first), 0)
    rest = np.linspace(first[-1], first[-1] + missing if last is None else last, missing + 1)
    return list(dict.fromkeys([*first, *rest.round().astype(int).tolist()])), False


def represented_shifts(members: tuple[int, ...], world: int, traced: Set[int]) -> list[int]:
    """How far from this group lie the groups that it stands for, itself included.

    Groups of its shape tile the ranks. The tiles with no traced rank are dealt out to the others.
    """
    if len(traced) == world:
        return [0]
    shifts = _tiling(members, world)
    seen = [s for s in shifts if any(member + s in traced for member in members)]
    unseen = sorted(set(shifts) - set(seen))
    return sorted([0, *unseen[seen.index(0) :: len(seen)]])


def _tiling(members: tuple[int, ...], world: int) -> list[int]:
    """The shifts with which the group covers every rank once; or only 0, if there are none."""
    shifts = []
    covered: set[int] = set()
    lowest = min(members)
    for rank in range(world):
        if rank not in covered:
            shifts.append(rank - lowest)
            covered.update(member + shifts[-1] for member in members)
    exact = len(shifts) * len(members) == world == len(covered) and len(members) > 1
    return shifts if exact and 0 in shifts else [0]


def resolve_peers(rank: Rank, groups: dict[str, tuple[int, ...]], world: int) -> None:
    """Give a send or a receive that names no peer the other rank of its group."""
    for operation in rank.operations:
        if operation.kind in (SEND, RECEIVE) and operation.peer is None:
            members = members_of(operation, groups, world) or ()
            if len(members) != 2 or rank.number not in members:
                raise InputError(
                    f"{rank.source}, {operation.label}: the {operation.kind} does not say which "
                    "rank is at the other end, and its group is not one of two ranks. Chakra's "
                    "converter leaves that out, so give the profiler's traces of the run instead."
                )
            operation.peer = members[1 - members.index(rank.number)]


def members_of(
    operation: Operation, groups: dict[str, tuple[int, ...]], world: int
) -> tuple[int, ...] | None:
    name, listed = operation.group
    return listed or groups.get(name) or (_everyone(world) if name == "0" else None)


@functools.lru_cache(1)
def _everyone(world: int) -> tuple[int, ...]:
    return tuple(range(world))
