"""The ranks' operations as one job: a collective meets its like, and a send its receive."""

from __future__ import annotations

import functools
import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pycoflow.errors import InputError, quote, warn
from pycoflow.formats.training.collectives import (
    ALIKE_IN_SIZE,
    NOTHING,
    RECEIVE,
    SEND,
    Collective,
    Flows,
    count_flows,
    in_each,
)
from pycoflow.formats.training.groups import (
    infer_groups,
    members_of,
    represented_shifts,
    resolve_peers,
)
from pycoflow.formats.training.jobs import Job, Transfer
from pycoflow.formats.training.ranks import (
    JOIN,
    START,
    After,
    Group,
    Operation,
    Rank,
    merge,
)
from pycoflow.formats.training.recorded_times import recorded_times
from pycoflow.model.limits import check_limit

_Matched = list[tuple[Rank, Operation]]


class _Key(NamedTuple):
    """What the partners of a transfer have in common."""

    is_send: bool
    name: object
    """Of the group, or the tag of a send."""
    ranks: tuple[int, ...]
    """The group's members, or the sender and the receiver."""
    turn: int = 0


def job_of(
    name: str, source: str, ranks: list[Rank], groups: dict[str, tuple[int, ...]], world: int | None
) -> Job:
    """`groups` and `world` are what is known besides the ranks' own files."""
    ranks = sorted(ranks, key=lambda rank: rank.number)
    world = _world(source, ranks, groups, world)
    job = Job(name, source, world)
    present = {rank.number for rank in ranks}
    infer_groups(source, ranks, world)
    shifts_of = functools.cache(lambda members: represented_shifts(members, world, present))
    shortest = min((rank.span for rank in ranks if rank.span), default=0.0)
    matches: dict[_Key, _Matched] = defaultdict(list)
    for rank in ranks:
        rank.align_start(shortest)
        known = groups | rank.groups
        resolve_peers(rank, known, world)
        for key, operation in _keyed(rank, known, world):
            matches[key].append((rank, operation))
    job.step_ends = [{} for _ in range(min(len(rank.step_ends) for rank in ranks))]
    job.recorded = recorded_times(ranks, ([o for _, o in met] for met in matches.values()))
    numbers: dict[int, int] = {}
    lacking = []
    senders: set[int] = set()
    flows = 0
    for key, met in matches.items():
        rank, first = met[0]
        if key.is_send:
            members = members_of(first, groups | rank.groups, world) or ()
            stands_for_others = len(members) < world and set(key.ranks).issubset(members)
            shifts = shifts_of(members) if stands_for_others else [0]
            transfer = _send(key, met, shifts)
            senders.update(np.add.outer(shifts, list(present & set(key.ranks))).ravel().tolist())
            flows += len(shifts)
        else:
            shifts = shifts_of(key.ranks)
            flows += count_flows(first.kind, len(key.ranks)) * len(shifts)
            check_limit("flows", flows, source)
            transfer = _collective(key, met, world, shifts)
        if len(met) < len(present.intersection(key.ranks)):
            lacking.append(met[0])
        numbers |= {id(operation): len(job.transfers) for _, operation in met}
        job.transfers.append(transfer)
    if len(ranks) < world:
        left_out = senders and len(senders | present) < world
        warn(
            f"{source}: it has the traces of {len(ranks):,} of {world:,} ranks. "
            "The others are assumed to behave alike"
            + (", but sends between them are left out. Trace every rank." if left_out else ".")
        )
    if lacking:
        rank, operation = lacking[0]
        warn(
            f"{rank.source}: its {operation.kind} ({operation.label}) and "
            f"{len(lacking) - 1:,} more "
            "lack a partner in some rank's trace. They are still sent."
        )
    joins: dict[object, int] = {}
    for rank in ranks:
        _connect(job, rank, numbers, joins, present)
    return job


def _world(
    source: str, ranks: list[Rank], groups: dict[str, tuple[int, ...]], given: int | None
) -> int:
    for one, other in itertools.pairwise(ranks):
        if one.number == other.number:
            raise InputError(
                f"{other.source}: it is the trace of rank {one.number}, as is {one.source}. "
                "Put each recording in a folder of its own."
            )
    stated = {rank.world: rank for rank in ranks if rank.world is not None}
    if len(stated) > 1:
        (a, one), (b, other), *_ = stated.items()
        raise InputError(f"{other.source}: it is one of {b} ranks, but {one.source} is one of {a}.")
    named = [r for listed in groups.values() for r in listed]
    named += [r for rank in ranks for listed in rank.groups.values() for r in listed]
    named += [
        r
        for rank in ranks
        for o in rank.operations
        for r in (o.peer or 0, *(o.group.ranks or ())[-1:])
    ]
    least = 1 + max(ranks[-1].number, *named, 0)
    world = given or next(iter(stated), least)
    if world < least:
        raise InputError(f"{source}: it names rank {least - 1}, but there are only {world} ranks.")
    whole = any(
        o.group == Group() and o.kind not in (JOIN, SEND, RECEIVE) for o in ranks[0].operations
    )
    if len(ranks) == 1 and not (given or stated or groups) and whole:
        raise InputError(
            f"{source}: it is one rank's trace, and does not say how many ranks there are. "
            "Give the others' files too, or their number with --ranks N."
        )
    check_limit("ports", world, source)
    return world


def _keyed(
    rank: Rank, groups: dict[str, tuple[int, ...]], world: int
) -> Iterator[tuple[_Key, Operation]]:
    turns = Counter[tuple[_Key, bool]]()
    for operation in sorted(rank.operations, key=lambda operation: operation.turn):
        if operation.kind == JOIN:
            continue
        if operation.kind in (SEND, RECEIVE):
            assert operation.peer is not None
            ends = (rank.number, operation.peer)
            key = _Key(True, operation.tag, ends if operation.kind == SEND else ends[::-1])
        else:
            name = operation.group.name
            if (members := members_of(operation, groups, world)) is None:
                raise InputError(
                    f"{rank.source}, {operation.label}: nothing says which ranks are in the group "
                    f"{quote(name)}. Put a JSON file beside the traces that does, such as "
                    '{"1": [0, 1], "2": [2, 3]}.'
                )
            if rank.number not in members:
                raise InputError(
                    f"{rank.source}, {operation.label}: rank {rank.number} is not in its group "
                    f"{quote(name)}."
                )
            key = _Key(False, name, members)
        turns[key, operation.kind == RECEIVE] += 1
        yield key._replace(turn=turns[key, operation.kind == RECEIVE]), operation


def _send(key: _Key, met: _Matched, shifts: list[int]) -> Transfer:
    src, dst = key.ranks
    rank, operation = max(met, key=lambda each: each[1].kind == SEND)
    if len({other.size for _, other in met}) > 1:
        raise _disagreement(met[0], met[1], f"send {key.turn} from rank {src} to {dst}")
    flows: Flows = np.array([src]), np.array([dst]), np.array([float(operation.size)])
    label = f"send {src}>{dst} #{key.turn} (rank {rank.number}, {operation.label})"
    return Transfer(label, in_each(flows, shifts))


def _collective(key: _Key, met: _Matched, world: int, shifts: list[int]) -> Transfer:
    _, name, members, turn = key
    rank, first = met[0]
    for other in met[1:]:
        if other[1].kind != first.kind or (
            first.kind in ALIKE_IN_SIZE and other[1].size != first.size
        ):
            unnamed = first.group_unknown and world > 2
            raise _disagreement(met[0], other, f"collective {turn} of group {quote(name)}", unnamed)
    own = {each.number: operation for each, operation in met}
    sizes = [own.get(member, first).size for member in members]
    splits = [
        own[m].splits if m in own and len(own[m].splits) == len(members) else () for m in members
    ]
    root = members.index(first.peer) if first.peer in members and first.kind != "all-to-all" else 0
    if first.root is not None and {o.root for o in own.values()} == {first.root}:
        root = first.root if first.root < len(members) else root
    if first.kind == "scatter" and not any(sizes):
        warn(
            f"{rank.source}, {first.label}: only the root records a scatter's size. It is left out."
        )
    collective = Collective(first.kind, members, sizes, splits, root, shifts)
    group = "" if len(members) == world else f" of group {name}"
    label = f"{first.kind} #{turn}{group} (rank {rank.number}, {first.label})"
    return Transfer(label, collective.flows(), collective=collective)


def _disagreement(
    one: tuple[Rank, Operation], other: tuple[Rank, Operation], what: str, unnamed: bool = False
) -> InputError:
    first, second = (
        f"{o.kind} of {o.size:,.0f} B in {rank.source} ({o.label})" for rank, o in (one, other)
    )
    cause = (
        "So the ranks use different groups, which this older trace does not record. Profile again "
        "with PyTorch 2.4 or later."
        if unnamed
        else "Are the traces from one run, and of the same steps?"
    )
    return InputError(f"the ranks disagree on {what}: it is {first}, but {second}. {cause}")


def _connect(
    job: Job, rank: Rank, numbers: dict[int, int], joins: dict[object, int], present: set[int]
) -> None:
    """Add what a rank waits for. A send does not wait for its receiver, as if it were buffered."""
    places, taken = {START: START}, set[int]()

    def placed(after: After) -> After:
        waits: After = {}
        for earlier, delay in after.items():
            merge(waits, {places[earlier]: delay})
        return waits

    for position, operation in enumerate(rank.operations):
        waits = placed(operation.after)
        if operation.kind == RECEIVE and operation.peer in present:
            merge(waits, {numbers[id(operation)]: 0.0})
        elif operation.kind != JOIN:
            places[position] = numbers[id(operation)]
            merge(job.transfers[places[position]].after, waits)
            continue
        key = frozenset(waits.items()) if operation.kind == RECEIVE else frozenset(waits)
        if key not in joins or joins[key] in taken:  # Ranks that wait alike share one join.
            joins[key] = len(job.transfers)
            job.transfers.append(Transfer("", NOTHING))
        places[position] = joins[key]
        taken.add(joins[key])
        merge(job.transfers[joins[key]].after, waits)
    merge(job.end, placed(rank.end))
    for step_end, own in zip(job.step_ends, rank.step_ends, strict=False):
        merge(step_end, placed(own))
