"""List scheduling of pieces of flows, forwards or backwards in time.

A list schedule of coflows sends all of a coflow's flows as early as it can, although only its last
flow decides when it completes. Here each flow is cut into equal pieces, and the pieces of different
coflows may take turns. A flow changes core if it would end much sooner on another.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pycoflow.engine.offline import free_time, mixed_rates
from pycoflow.engine.offline.free_time import SEGMENTS, Timeline, end_time, idle_timeline
from pycoflow.jit import hot, specialised
from pycoflow.model.arrays import Flags, Floats, Ids, Ints, group, offsets, owners
from pycoflow.model.demand import Demand, Flows, Graph, write_lanes
from pycoflow.model.schedule import Segments
from pycoflow.model.topology import Links
from pycoflow.progress import Clock

_NO_FLOW = -1
_PIECES_AT_ONCE = 20_000
"""Pieces that are placed between two looks at the clock."""


class Pieces(NamedTuple):
    """A flow's pieces are consecutive. A coflow that sends nothing has one piece, of no flow."""

    coflow: Ints
    flow: Ints
    work: Floats


def cut(flows: Flows, longest: float) -> Pieces:
    """Each flow in as few equal pieces as are no longer than this."""
    count = np.ceil(flows.duration / longest).astype(np.int64)
    flow = owners(offsets(count))
    empty = np.flatnonzero(np.diff(flows.start) == 0)
    return Pieces(
        np.append(owners(flows.start)[flow], empty),
        np.append(flow, np.full(len(empty), _NO_FLOW)),
        np.append((flows.duration / count)[flow], np.zeros(len(empty))),
    )


class Waits(NamedTuple):
    """Coflow k starts at `release[k]`, and `delay[a]` after `awaited[a]` for each of its arcs a."""

    release: Floats
    start: Ints
    awaited: Ints
    delay: Floats


def forward_waits(graph: Graph) -> Waits:
    return Waits(graph.release, graph.start, graph.pred, graph.delay[owners(graph.start)])


def backward_waits(graph: Graph, due: Floats) -> Waits:
    """With time running back from the last of the coflows' due times."""
    start, arcs = group(graph.pred, len(due))
    successor = owners(graph.start)[arcs]
    return Waits(due.max() - due, start, successor, graph.delay[successor])


class Pass(NamedTuple):
    """The pieces, placed once."""

    start: Floats
    """Of each piece."""
    done: Floats
    core: Ids
    """Of each flow of the demand."""
    segments: Segments


class _Scratch(NamedTuple):
    ready: Floats
    """Negative until a coflow's first piece."""
    movable: Flags
    """Of each flow, until its first piece."""
    path: Ints


def place_pieces(
    demand: Demand,
    pieces: Pieces,
    order: Ints,
    waits: Waits,
    core: Ids,
    margin: float,
    clock: Clock,
) -> Pass:
    """Give each piece in turn all that is free. All pieces that it waits for must be earlier.

    A flow leaves its `core` if that ends it sooner by more than `margin` times its duration.
    """
    flows, links, coflows = demand.flows, demand.links, len(waits.release)
    fill = _place_evenly if links.even else _place_at_mixed_rates
    room = 4 * len(order) + 64
    while True:
        line = idle_timeline(links, len(core) * max(flows.path.shape[1], 4), room)
        placed = Pass(np.empty(len(order)), np.zeros(coflows), core.copy(), Segments.empty(room))
        scratch = _Scratch(
            np.full(coflows, -1.0),
            np.full(len(core), margin < np.inf),
            np.empty(2 * flows.path.shape[1], np.int64),
        )
        for low in range(0, len(order), _PIECES_AT_ONCE):
            clock.check()
            some = order[low : low + _PIECES_AT_ONCE]
            if not fill(flows, links, pieces, some, waits, margin, line, placed, scratch):
                break
        else:
            segments = placed.segments.first(line.used[SEGMENTS])
            if links.even:
                segments = segments._replace(share=links.speed[segments.core])
            return placed._replace(segments=segments)
        room *= 3


@hot
def _choose_core(
    flows: Flows,
    links: Links,
    line: Timeline,
    placed: Pass,
    path: Ints,
    f: int,
    ready: float,
    margin: float,
) -> None:
    own, work, cores = placed.core[f], flows.duration[f], len(links.speed)
    to_beat = np.inf
    for step in range(cores):
        core = (own + step) % cores
        hops = write_lanes(flows, links, f, core, path)
        end = end_time(line, path[: 2 * hops], ready, work, to_beat)
        if end < to_beat:
            placed.core[f] = core
            to_beat = end if step else end - margin * work
        elif step == 0:  # Its end on its own core is not known.
            return


_send = free_time.send


def _place(
    flows: Flows,
    links: Links,
    pieces: Pieces,
    order: Ints,
    waits: Waits,
    margin: float,
    line: Timeline,
    placed: Pass,
    scratch: _Scratch,
) -> bool:
    """Returns False if the segments or the timeline ran out of room."""
    out, done = placed.segments, placed.done
    for p in order:
        k, f = pieces.coflow[p], pieces.flow[p]
        if scratch.ready[k] < 0:
            done[k] = waits.release[k]
            for arc in range(waits.start[k], waits.start[k + 1]):
                done[k] = max(done[k], done[waits.awaited[arc]] + waits.delay[arc])
            scratch.ready[k] = done[k]
        ready = placed.start[p] = scratch.ready[k]
        if f == _NO_FLOW:
            continue
        if scratch.movable[f]:
            scratch.movable[f] = False
            _choose_core(flows, links, line, placed, scratch.path, f, ready, margin)
        used, core = line.used[SEGMENTS], placed.core[f]
        hops = write_lanes(flows, links, f, core, scratch.path)
        end = _send(line, out, scratch.path[: 2 * hops], ready, pieces.work[p])
        if end < 0:
            return False
        placed.start[p] = out.start[used]
        done[k] = max(done[k], end)
        for segment in range(used, line.used[SEGMENTS]):
            out.flow[segment] = flows.number[f]
            out.core[segment] = core
    return True


_place_evenly = specialised(_place, "evenly", _send=free_time.send)
_place_at_mixed_rates = specialised(_place, "mixed_rates", _send=mixed_rates.send)
