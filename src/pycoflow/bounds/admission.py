"""The bound on the late weight: on each link, what is due within a window must fit into it.

A window whose load exceeds its length gives a covering row: enough of its coflows must be late to
remove the excess. The least weight that covers all rows is a lower bound. Coflows that share no
window are independent, so each connected component is a small integer program. Leaving out rows or
stopping early only weakens the bound. The manual has the proof.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pycoflow.bounds.linear.relaxation import Entries, by_port
from pycoflow.bounds.proof import Proof, Request
from pycoflow.bounds.prover import Prover
from pycoflow.bounds.slices.branching import LITTLE_WORK, common_divisor, least_cover
from pycoflow.bounds.slices.simplex import Program
from pycoflow.jit import hot, kernel
from pycoflow.jit.sorting import sort_by
from pycoflow.model.arrays import Flags, Floats, Ints, group, owners, spans
from pycoflow.model.demand import Demand, heads
from pycoflow.model.problem import Problem
from pycoflow.progress import Clock

NAME = "deadline windows"
_ROUNDING = 1e-12
_LONGEST = 400
"""A window holds at most so many of a port's coflows, by release."""
_MOST_COLUMNS, _MOST_ROWS = 300, 3000
"""Of one program. A larger component of coflows is cut by time, and its lesser rows are left out.
"""
_NODES = 2500
"""Of HiGHS's tree, in an estimated second."""
_COEFFICIENTS = 40_000
"""The largest program for HiGHS, for each estimated second. No limit on nodes covers its root."""
_OWN_WORK = 3e9
"""Of our own branching, in an estimated second."""
_MOST_OWN_WORK = 2e9
"""Since one call of it cannot be interrupted."""
_MARGIN = 1e-5
"""Ten times HiGHS's tolerance. Rows are eased by it, and the bound is lowered."""
_OPTIONS = {
    "mip_rel_gap": 0.0,
    # On programs this small, its heuristics and strong branching cost ten times what they save.
    **{f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost")},
    "mip_heuristic_effort": 0.0,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
}
USUAL = 0.4
"""Estimated seconds."""


class _Windows(NamedTuple):
    """Each holds the entries from `first` up to `stop` that are due by `end`."""

    first: Ints
    stop: Ints
    end: Floats
    excess: Floats
    component: Ints
    """For each coflow, another in the same windows, as a forest."""


def infeasible(problem: Problem, demand: Demand) -> Flags:
    """The coflows that are late even alone."""
    return (heads(demand.graph, demand.min_duration) + demand.min_duration) * (
        1 - _ROUNDING
    ) > problem.due


def quick_proof(problem: Problem, demand: Demand) -> Proof:
    refused = infeasible(problem, demand)
    return Proof(float(problem.instance.weight[refused].sum()), "paths", refused.astype(float))


def first_bound(problem: Problem, demand: Demand, request: Request, clock: Clock) -> Proof:
    return quick_proof(problem, demand) if request.quick else prove(problem, demand, clock)[0]


def prove(
    problem: Problem, demand: Demand, clock: Clock, seconds: float = USUAL
) -> tuple[Proof, bool]:
    """A bound on the late weight, and whether it is the best of its kind.

    Its point is 1 for the coflows that the best choice found refuses.
    """
    refused, head = infeasible(problem, demand), heads(demand.graph, demand.min_duration)
    quick, due = quick_proof(problem, demand), _latest(problem, demand, refused)
    weight = np.where(np.isfinite(problem.due), problem.instance.weight, 0.0)
    node, time = owners(demand.loads.start), demand.pooled_times(demand.loads)
    kept = (np.isfinite(due) & ~refused)[node]
    entries = by_port(*(c[kept] for c in (demand.loads.port, node, time, time, head[node])))
    earlier, later = demand.graph.pred, owners(demand.graph.start)
    # Where a late predecessor leaves no time, its successor is late too.
    binding = due[earlier] >= due[later] - demand.min_duration[later] - demand.graph.delay[later]
    binding &= (
        np.isfinite(due[earlier]) & np.isfinite(due[later]) & ~refused[earlier] & ~refused[later]
    )
    arcs, bound, best = np.stack([earlier[binding], later[binding]], axis=1), quick.bound, True
    components = list(_components(entries, due, head, arcs))
    total = sum(len(members) ** 2 for members in components)
    for members in components:
        if clock.expired():
            best = False
            break
        program = _program(entries, due, weight, members, arcs)
        least, chosen, solved = _least_refused(program, seconds * len(members) ** 2 / total, clock)
        bound, best, refused[members] = bound + least, best and solved, chosen
    return Proof(bound, NAME if bound > quick.bound else quick.by, refused.astype(float)), best


def _least_refused(program: Program, seconds: float, clock: Clock) -> tuple[float, Flags, bool]:
    """A bound on the program, the best choice found, and whether the two meet."""
    weight, nothing = program.cost[:-1], np.zeros(len(program.need))
    step, history = common_divisor(weight), np.zeros((len(program.cost), 4))
    known = weight.sum() * (1 + 1e-6) + step
    for_highs = np.count_nonzero(program.rows) <= _COEFFICIENTS * max(seconds, USUAL)
    work = LITTLE_WORK if for_highs else min(seconds * _OWN_WORK, _MOST_OWN_WORK)
    found = least_cover(program, nothing, history, known, step, work, np.zeros(1))
    bound, chosen, solved = float(found.bounds[0]), found.chosen[:-1] > 0, found.solved
    if for_highs and not solved and (theirs := _by_highs(program, int(seconds * _NODES), clock)):
        bound, solved = max(bound, theirs[0]), theirs[2]
        chosen = min(chosen, theirs[1], key=lambda refused: weight[refused].sum() or np.inf)
    return max(math.ceil(bound / step - 1e-7) * step if step else bound, 0.0), chosen, solved


def _by_highs(program: Program, nodes: int, clock: Clock) -> tuple[float, Flags, bool] | None:
    """Its cuts solve what branching cannot. This one bound rests on its word, with margins."""
    from pycoflow.highs import Solver

    rows, cost = program.rows[:, :-1], program.cost[:-1]
    unit = max(float(cost[cost > 0].min(initial=1e30)), 1e-6 * cost.max())
    solver = Solver(**_OPTIONS)
    solver.start(cost / unit, 0, 1, integer=True)
    row, column = np.nonzero(rows)
    solver.add_rows(row, column, rows[row, column], program.need - _MARGIN)
    solution = solver.run(clock, nodes=nodes)
    if solution is None or not math.isfinite(bound := solution.integer_bound):
        return None
    return (bound - _MARGIN * (1 + abs(bound))) * unit, solution.values > 0.5, solution.optimal


class Admission(Prover):
    def least_effort(self) -> float:
        return 2 * USUAL

    def usual_effort(self) -> float:
        return 0.0  # The first proof has had it.

    def advance(self, seconds: float, done: Floats, clock: Clock, threads: int) -> None:
        proof, self.exhausted = prove(self.problem, self.demand, clock, seconds)
        self.bound = max(self.bound, proof.bound)


def _latest(problem: Problem, demand: Demand, infeasible: Flags) -> Floats:
    """A coflow's deadline; or if it has none, the last time at which it is of use to any.

    A successor that is late in every schedule passes nothing back. Its deadline would give a
    predecessor a window that closes before it opens, which no choice of late coflows can satisfy.
    """
    graph, given = demand.graph, np.isfinite(problem.due)
    due = np.where(given & ~infeasible, problem.due, -np.inf)
    for k in graph.order[::-1][np.diff(graph.start)[graph.order[::-1]] > 0].tolist():
        preds = graph.pred[graph.start[k] : graph.start[k + 1]]
        preds = preds[~given[preds]]
        due[preds] = np.maximum(due[preds], due[k] - demand.min_duration[k] - graph.delay[k])
    return np.where(due > -np.inf, due, np.inf)


def _windows(entries: Entries, due: Floats, room: int) -> _Windows:
    """The first so many windows, with the components of all."""
    (first, stop), (end, excess) = np.empty((2, room), np.int64), np.empty((2, room))
    found = _Windows(first, stop, end, excess, np.arange(len(due)))
    count = min(_find(entries, due[entries.node], found, np.empty((2, _LONGEST), np.int64)), room)
    return _Windows(first[:count], stop[:count], end[:count], excess[:count], found.component)


def _components(entries: Entries, due: Floats, head: Floats, arcs: Ints) -> Iterator[Ints]:
    """The sets of coflows that crowd each other, each within the size of one program."""
    component = _windows(entries, due, 0).component
    _union(component, arcs)
    crowded = np.zeros(len(due), bool)
    crowded[component[component != np.arange(len(due))]] = True
    start, members = group(component, len(due))
    for root in np.flatnonzero(crowded):
        own = members[start[root] : start[root + 1]]
        own = own[np.argsort(head[own], kind="stable")]
        yield from np.array_split(own, -(-len(own) // _MOST_COLUMNS))


def _program(entries: Entries, due: Floats, weight: Floats, members: Ints, arcs: Ints) -> Program:
    """The covering problem of these coflows, with all others taken away."""
    column = np.full(len(due), -1)
    column[members] = np.arange(len(members))
    own = np.flatnonzero(column[entries.node] >= 0)
    port = np.unique(np.searchsorted(entries.start, own, "right"), return_inverse=True)[1]
    node, time = column[entries.node[own]], entries.time[own]
    part, due = by_port(port, node, time, time, entries.head[own]), due[members]
    found = _windows(part, due, 100 * _MOST_ROWS)
    length = found.end - part.head[found.first]
    kept = np.argsort(-found.excess / (length + found.excess), kind="stable")[:_MOST_ROWS]
    edges = np.stack([found.first[kept], found.stop[kept]], axis=1).ravel()
    entry = spans(edges, 2 * np.arange(len(kept)))
    row = np.repeat(np.arange(len(kept)), (found.stop - found.first)[kept])
    inside = due[part.node[entry]] <= found.end[kept][row]
    arcs = column[arcs][(column[arcs] >= 0).all(axis=1)][:_MOST_ROWS]
    rows, need = (
        np.zeros((len(kept) + len(arcs), len(members) + 1)),
        np.zeros(len(kept) + len(arcs)),
    )
    row, entry = row[inside], entry[inside]
    rows[row, part.node[entry]] = np.minimum(part.time[entry] / found.excess[kept][row], 1)
    rows[: len(kept), -1] = need[: len(kept)] = 1
    rows[len(kept) + np.arange(len(arcs))[:, None], arcs] = -1, 1
    return Program(
        rows, rows.T.copy(), need, np.append(weight[members], 1e4 * weight[members].sum())
    )


@hot
def _root(component: Ints, k: int) -> int:
    while component[k] != k:
        component[k] = component[component[k]]
        k = component[k]
    return k


@kernel
def _union(component: Ints, arcs: Ints) -> None:
    """Join the components at the ends of each arc, and point every coflow at its root."""
    for arc in range(len(arcs)):
        component[_root(component, arcs[arc, 0])] = _root(component, arcs[arc, 1])
    for k in range(len(component)):
        component[k] = _root(component, k)


@kernel
def _find(entries: Entries, due: Floats, found: _Windows, scratch: Ints) -> int:
    """The windows whose excess beats that of every one that opens with them and closes sooner."""
    count = 0
    for port in range(len(entries.start) - 1):
        low, high = entries.start[port], entries.start[port + 1]
        for first in range(low, high):
            opens, stop = entries.head[first], min(high, first + _LONGEST)
            if first > low and opens == entries.head[first - 1] and (first - low) % _LONGEST:
                continue
            order = scratch[0, : stop - first]
            for at in range(len(order)):
                order[at] = first + at
            sort_by(order, due, scratch[1])
            load, record, opened, tied = 0.0, 0.0, False, 0
            for at in range(len(order)):
                e = order[at]
                load, opened = load + entries.time[e], opened or entries.head[e] == opens
                excess = load - max(due[e] - opens, 0.0) - _ROUNDING * (due[e] + load)
                if (
                    opened
                    and excess > record
                    and (at + 1 == len(order) or due[order[at + 1]] > due[e])
                ):
                    if count < len(found.first):
                        found.first[count], found.stop[count] = first, stop
                        found.end[count], found.excess[count] = due[e], excess
                    for other in range(tied, at + 1):
                        root = _root(found.component, entries.node[order[other]])
                        found.component[root] = _root(found.component, entries.node[order[0]])
                    count, record, tied = count + 1, excess, at + 1
    return count
