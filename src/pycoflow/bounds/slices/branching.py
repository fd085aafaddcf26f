"""Branch and bound on one slice's covering problem, the weakest branch first."""

from __future__ import annotations

from contextlib import nullcontext
from typing import NamedTuple

import numpy as np

from pycoflow.bounds.slices.simplex import (
    TIGHT,
    WORK,
    Basis,
    Program,
    certified,
    confine,
    optimise,
    slack_basis,
)
from pycoflow.jit import SMALL, hot, kernel, merged, sized
from pycoflow.jit.heap import pop, push
from pycoflow.model.arrays import Floats, Ints

LITTLE_WORK = 2e6
"""So much takes under a second even as plain Python."""
_FRACTIONAL = 1e-6
_MOST_NODES = 2_000_000


class Tree(NamedTuple):
    """The root is node 0. Children come in pairs: odd fixes its column at 0, and even at 1."""

    bound: Floats
    slope: Floats
    """How fast the bound rises if the instant is moved back."""
    parent: Ints
    column: Ints
    """What a node is to branch on, or -1."""
    fraction: Floats
    heap: Ints
    fixed: Ints
    """For each column, the last node on whose path it was."""


class Outcome(NamedTuple):
    bounds: Floats
    """For each of the times asked about."""
    solved: bool
    cost: float
    chosen: Floats
    """With `cost`, the best cover found, if it is below the one known."""
    work: int


def least_cover(
    program: Program,
    gain: Floats,
    history: Floats,
    known: float,
    step: float,
    work: float,
    back: Floats,
) -> Outcome:
    """Bound the least cost of a whole cover, now and at the times `back` from now.

    `gain` is how fast each row's need rises as time goes back. `known` is the cost of some cover,
    and costs are multiples of `step`, if that is not zero. `history` has four numbers for each
    column on what branching there gained, and is brought up to date.
    """
    basis, columns = slack_basis(program), len(program.cost)
    room = int(min(work / (24 * columns + 600), _MOST_NODES)) + 3
    (bound, slope, fraction), (parent, column, heap) = (
        np.empty((3, room)),
        np.empty((3, room), np.int64),
    )
    tree = Tree(bound, slope, parent, column, fraction, heap, np.full(columns, -1))
    best, bounds = np.append(np.zeros(columns), known), np.full(len(back), np.inf)
    least_gain = max(step * (1 - 1e-6), 1e-9 * known)
    with sized(SMALL + 1) if work > LITTLE_WORK else nullcontext():
        solved = _grow(program, basis, tree, gain, history, best, least_gain, work, back, bounds)
    return Outcome(bounds, solved, best[-1], best[:-1], int(basis.counts[WORK]))


@kernel
@hot
def _grow(
    program: Program,
    basis: Basis,
    tree: Tree,
    gain: Floats,
    history: Floats,
    best: Floats,
    least_gain: float,
    work: float,
    back: Floats,
    bounds: Floats,
) -> bool:
    tree.parent[0], tree.heap[0] = -1, 0
    _solve(program, basis, tree, 0, gain, history, best)
    nodes, waiting, solved = 1, 1, True
    while True:
        node = tree.heap[0]
        if tree.column[node] < 0 or tree.bound[node] >= best[-1] - least_gain:
            break
        if basis.counts[WORK] > work or nodes + 2 > len(tree.bound):
            solved = False
            break
        pop(tree.heap, waiting, tree.bound)
        waiting -= 1
        _go_to(program, basis, tree, node)
        column = tree.column[node]
        for up in range(2):
            tree.parent[nodes] = node
            confine(program, basis, column, float(up), float(up))
            _solve(program, basis, tree, nodes, gain, history, best)
            if not tree.bound[nodes] >= tree.bound[node]:
                tree.bound[nodes], tree.slope[nodes] = tree.bound[node], tree.slope[node]
            rise = min(tree.bound[nodes], best[-1]) - tree.bound[node]
            history[column, up] += rise
            history[column, 2 + up] += abs(up - tree.fraction[node])
            push(tree.heap, waiting, tree.bound, nodes)
            nodes, waiting = nodes + 1, waiting + 1
    for at in range(waiting):
        leaf = tree.heap[at]
        for time in range(len(back)):
            bounds[time] = min(bounds[time], tree.bound[leaf] + tree.slope[leaf] * back[time])
    return solved


@merged
def _go_to(program: Program, basis: Basis, tree: Tree, node: int) -> None:
    """Fix the columns on a node's path, and free all others."""
    at = node
    while at > 0:
        column, value = tree.column[tree.parent[at]], float(1 - at % 2)
        confine(program, basis, column, value, value)
        tree.fixed[column], at = node, tree.parent[at]
    for column in range(len(tree.fixed)):
        if basis.low[column] == basis.high[column] and tree.fixed[column] != node:
            confine(program, basis, column, 0.0, 1.0)


@hot
def _solve(
    program: Program,
    basis: Basis,
    tree: Tree,
    node: int,
    gain: Floats,
    history: Floats,
    best: Floats,
) -> None:
    """Bound a node and choose its branching. Its cover, rounded up, is kept if it is the best."""
    feasible = optimise(program, basis)
    tree.bound[node], tree.slope[node], tree.column[node] = certified(program, basis), 0.0, -1
    rounded, promise = 0.0, 0.0
    for at in range(basis.counts[TIGHT]):
        tree.slope[node] += basis.price[at] * gain[basis.tight[at]]
        column = basis.basic[at]
        value, cost = basis.value[column], program.cost[column]
        free = basis.low[column] < basis.high[column]
        if free and _FRACTIONAL < value < 1 - _FRACTIONAL:
            down = value * (history[column, 0] + 0.05 * cost) / (history[column, 2] + 0.1)
            up = (1 - value) * (history[column, 1] + 0.05 * cost) / (history[column, 3] + 0.1)
            if down * up >= promise:
                tree.column[node], tree.fraction[node], promise = column, value, down * up
    for column in range(np.uint64(len(basis.value))):
        rounded += program.cost[column] * (basis.value[column] > _FRACTIONAL)
    if feasible and rounded < best[-1]:
        for other in range(len(basis.value)):
            best[other] = basis.value[other] > _FRACTIONAL
        best[-1] = rounded
    basis.counts[WORK] += (basis.counts[TIGHT] + 16) * len(basis.value) + 600


def common_divisor(weight: Floats) -> float:
    """What every sum of weights is a multiple of, or zero."""
    unit = float(weight[weight > 0].min(initial=np.inf))
    for scale in (1.0, unit):
        whole = weight / scale
        if (whole == np.round(whole)).all() and 0 < whole.sum() < 1e9:
            return scale * float(np.gcd.reduce(whole.astype(np.int64)))
    return 0.0
