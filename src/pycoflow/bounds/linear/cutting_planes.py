"""Solving a relaxation with HiGHS, by adding link inequalities as they are violated.

The paper's programs have a row for every set of coflows on a link (Queyranne's inequalities), but
few of them are tight. Each round solves the rows so far and adds the most violated sets. The bound
never rests on the solver: its multipliers are checked by `lagrangian.certify`. Work is limited in
simplex iterations, so a run stops at the same point on every machine.
"""

from __future__ import annotations

import math

import numpy as np

from pycoflow.bounds.linear.lagrangian import Estimate, Split, certify
from pycoflow.bounds.linear.relaxation import Relaxation, lift, push
from pycoflow.bounds.linear.separation import Cuts, cut_size, scan_cost, separate
from pycoflow.highs import Solver
from pycoflow.model.arrays import Floats, Ints, max_by, offsets, owners, spans, sum_by
from pycoflow.progress import Clock

_PULL = 0.3
"""Cuts are sought this far from the feasible point towards the LP's, which steadies them."""
_MOST_AT_ONCE = 1e9
"""Work in one call of HiGHS, after which the bound so far is certified."""
_PATIENCE = 3
"""Rounds that a row may stay slack before it is dropped."""
_FIRST = 0.7
"""The first cuts are those that the known point would violate if it shrank by this factor."""
_ROUNDS = 10
"""The LP is given up unless the work allowed would pay for this many rounds like the first."""
_OVERHEAD = 40
"""What a call of HiGHS costs before it pivots, in pivots."""
_ADDING = 250
"""The work of adding one coefficient."""


class _Program:
    """The rows so far. Columns are (x − floor) / unit, since HiGHS's tolerances are absolute."""

    def __init__(self, relaxation: Relaxation, unit: Floats) -> None:
        self.relaxation, self.unit = relaxation, unit
        nodes = relaxation.nodes
        self.solver = Solver(
            presolve="off",
            solver="simplex",
            simplex_scale_strategy=0,
            simplex_dual_edge_weight_strategy=1,
            primal_feasibility_tolerance=1e-9,
            dual_feasibility_tolerance=1e-9,
        )
        cost = nodes.weight * unit
        self.solver.start(cost / (float(cost.max()) / 100 or 1.0), 0, np.inf)
        arcs = len(nodes.pred)
        self.arc_factor = self._add_rows(
            np.arange(arcs + 1) * 2,
            np.stack([owners(nodes.start), nodes.pred], axis=1).ravel(),
            np.tile([1.0, -1.0], arcs),
            nodes.length,
        )
        self.start, self.entry = np.zeros(1, np.int64), np.empty(0, np.int64)
        self.factor, self.idle = np.empty(0), np.empty(0, np.int64)
        self.work, self.pivots, self.finished = 0.0, 0, False

    def _add_rows(self, start: Ints, node: Ints, coefficient: Floats, least: Floats) -> Floats:
        """Add rows over x, and return the factor by which each was scaled."""
        row, rows = owners(start), len(least)
        least = least - sum_by(row, coefficient * self.relaxation.nodes.floor[node], rows)
        value = coefficient * self.unit[node]
        factor = 1 / max_by(row, np.abs(value), rows)
        self.solver.add_rows(row, node, value * factor[row], least * factor)
        return factor

    def add(self, cuts: Cuts) -> None:
        entries, row, rows = self.relaxation.entries, owners(cuts.start), len(cuts.least)
        time = entries.time[cuts.entry]
        total = sum_by(row, time, rows)
        least = cuts.least * total + sum_by(row, time * entries.offset[cuts.entry], rows)
        factor = self._add_rows(cuts.start, entries.node[cuts.entry], time, least)
        self.start = np.concatenate([self.start, self.start[-1] + cuts.start[1:]])
        self.entry = np.concatenate([self.entry, cuts.entry])
        self.factor = np.concatenate([self.factor, factor])
        self.idle = np.concatenate([self.idle, np.zeros(rows, np.int64)])

    def solve(self, clock: Clock, work: float) -> tuple[Floats, Split] | None:
        """The optimum over the rows so far and its multipliers, or what HiGHS had when it stopped.

        Its status does not matter: the caller proves the bound and tests the point itself.
        """
        size = len(self.entry) + 20 * (len(self.unit) + len(self.arc_factor) + len(self.idle))
        solution = self.solver.run(clock, work / size)
        if solution is None:
            return None
        self.pivots, self.finished = self.solver.iterations, not solution.stopped_early
        self.work += size * (self.pivots + _OVERHEAD)
        nodes, entries = self.relaxation
        arcs = len(self.arc_factor)
        dual = np.maximum(solution.row_duals, 0)
        price = np.repeat(dual[arcs:] * self.factor, np.diff(self.start))
        split = Split(
            np.maximum(solution.column_duals, 0) / self.unit,
            dual[:arcs] * self.arc_factor,
            sum_by(self.entry, price, len(entries.node)) * entries.time,
        )
        self.idle = np.where(dual[arcs:] > 0, 0, self.idle + 1)
        return nodes.floor + solution.values * self.unit, split

    def drop_idle_rows(self) -> None:
        arcs = len(self.arc_factor)
        stale = self.idle >= _PATIENCE
        if stale.any():
            stale &= self.solver.rows_with_basic_slack()[arcs:]
            self.solver.remove_rows(arcs + np.flatnonzero(stale))
            kept = np.flatnonzero(~stale)
            self.entry = self.entry[spans(self.start, kept)]
            self.start = offsets(np.diff(self.start)[kept])
            self.factor, self.idle = self.factor[kept], self.idle[kept]


def affordable(relaxation: Relaxation, known: Estimate, work: float) -> bool:
    """Whether even a first round with few pivots would be. Only trying tells how many it needs."""
    nodes, entries = relaxation
    rows = len(nodes.floor) + len(nodes.pred)
    spare = work / _ROUNDS - 2 * scan_cost(entries) - 20 * rows * _OVERHEAD
    point = nodes.floor + _FIRST * (known.point - nodes.floor)
    return spare > 0 and cut_size(entries, point) * (_OVERHEAD + _ADDING) <= spare


def cut(
    relaxation: Relaxation, known: Estimate, accuracy: float, work: float, clock: Clock
) -> Estimate:
    """Narrow an estimate to a relative `accuracy`, or until `work` or the clock runs out.

    Work is simplex iterations times the size of the matrix, so that stopping is repeatable.
    """
    nodes, entries = relaxation
    bound, inside = known
    horizon = float(inside.max(initial=0.0))
    unit = np.maximum(inside - nodes.floor, nodes.scale)
    tolerance = 1e-9 * unit
    base = relaxation.value(nodes.floor - nodes.scale)
    cuts = separate(entries, nodes.floor + _FIRST * (inside - nodes.floor), tolerance)[0]
    program = _Program(relaxation, unit)
    best, stalled, scan = inside, 0, scan_cost(entries)
    while relaxation.value(best) - bound > accuracy * (bound - base) and program.work < work:
        first = not program.work
        program.add(cuts)
        program.work += _ADDING * len(cuts.entry)
        allowed = work / _ROUNDS if first else work - program.work
        at_once = min(allowed, _MOST_AT_ONCE)
        answer = program.solve(clock, at_once)
        if answer is None or (first and at_once == allowed and not program.finished):
            break
        # Cuts that move HiGHS no further are within its tolerance, and would come back for ever.
        stalled = 0 if program.pivots else stalled + 1
        if stalled > _PATIENCE:
            break
        bound = max(bound, certify(relaxation, answer[1]))
        outside = lift(nodes, push(nodes, answer[0]), horizon)
        cuts, shortfall = separate(entries, outside, tolerance)
        best = min(best, outside + shortfall, key=relaxation.value)
        if not len(cuts.least):
            break
        for _ in range(math.ceil(math.log(1e-3, 1 - _PULL))):
            program.work += 2 * scan
            between = inside + _PULL * (outside - inside)
            deeper, shortfall = separate(entries, between, tolerance)
            best = min(best, between + shortfall, key=relaxation.value)
            if len(deeper.least):
                cuts = deeper
                break
            inside = between
        program.drop_idle_rows()
    return Estimate(bound, push(nodes, best))
