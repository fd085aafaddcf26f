"""The linear program for the best rates between some consecutive events.

The events keep their order, and each flow keeps its core and what it sends in the window.
"""

from __future__ import annotations

import numpy as np

from pycoflow.highs import Solver
from pycoflow.methods.search.retiming.timetable import Amounts, Timetable
from pycoflow.model.arrays import Floats, Ints, max_by, min_by, offsets, owners, sum_by
from pycoflow.progress import Clock

_MOST_SIMPLEX_COLUMNS = 5000
"""On smaller programs the dual simplex method is faster, and on larger ones the interior point."""
_EARLY_REWARD = 0.05
"""For sending early, against that for completing early. It leaves the next pass room."""
_ROUNDING = 1e-6
"""Of a window's length, how much later than allowed an event may be planned."""


class Window:
    """The spans after the event `low`, up to `high`.

    Flows with the same links and the same choice of spans count as one bundle. A column is the part
    of a bundle that is sent in a span, or the time of an event in lengths of the window.
    """

    def __init__(self, table: Timetable, amounts: Amounts, low: int, high: int) -> None:
        self._table, self.amounts, self._low, self._count = table, amounts, low, high - low
        events = table.events
        self._length = events.time[high] - events.time[low]
        self._flows, own = np.unique(amounts.flow, return_inverse=True)
        self._sent, coflow = sum_by(own, amounts.amount, len(self._flows)), table.owner[self._flows]
        first, stop = (
            np.clip(e[coflow] - low, 0, self._count) for e in (events.ready, events.done)
        )
        kinds = np.column_stack([first, stop, table.lanes[self._flows]])
        self._kinds, bundle = np.unique(kinds, axis=0, return_inverse=True)
        self._bundle = bundle.ravel()
        self.columns = int((self._kinds[:, 1] - self._kinds[:, 0]).sum())

    def solve(self, clock: Clock) -> Amounts:
        """Better amounts, or the old ones if the program finds none."""
        if not (self.columns and self._length > 0) or clock.expired():
            return self.amounts
        start = offsets(self._kinds[:, 1] - self._kinds[:, 0])
        bundle = owners(start)
        span = self._kinds[bundle, 0] + np.arange(self.columns) - start[bundle]
        size = sum_by(self._bundle, self._sent, len(self._kinds)) / self._length
        method = "simplex" if self.columns <= _MOST_SIMPLEX_COLUMNS else "ipm"
        solver = Solver(solver=method, presolve="off")
        self._add_columns(solver, bundle, span, size)
        self._add_rows(solver, bundle, span, size)
        solution = solver.run(clock)
        if solution is None or not solution.optimal:
            return self.amounts
        part = np.maximum(solution.values, 0)[: self.columns]
        return self._shared_out(bundle, span, part)

    def _add_columns(self, solver: Solver, bundle: Ints, span: Ints, size: Floats) -> None:
        table, low, count = self._table, self._low, self._count
        problem, done = table.problem, table.events.done
        last = problem.group_times(done.astype(float)).astype(np.int64)
        # A longer window puts off every later completion, so its last event has all their weight.
        weight = sum_by(np.clip(last - low, 0, count), problem.group_weight, count + 1)[1:]
        windows_to_go = (done[table.owner[self._flows]] - low) / count
        urgency = np.maximum(min_by(self._bundle, windows_to_go, len(size)), 1) ** -0.5
        whole = count + 1 == len(table.events.time)
        reward = _EARLY_REWARD * (not whole) * (size * urgency)[bundle] * span / count
        cost = np.append(reward, weight / (problem.group_weight.mean() or 1))
        earliest, latest = self._limits()
        solver.start(
            cost,
            np.append(np.zeros(self.columns), earliest),
            np.append(np.full(self.columns, np.inf), np.maximum(latest, earliest) + _ROUNDING),
        )

    def _limits(self) -> tuple[Floats, Floats]:
        """On the times of the window's events, from releases and from the events outside it."""
        table, low, high = self._table, self._low, self._low + self._count
        time, (awaited, ready, delay) = table.events.time, table.waits
        earliest = max_by(table.events.ready, table.graph.release, len(time))
        before, beyond = awaited <= low, ready > high
        np.maximum.at(earliest, ready[before], (time[awaited] + delay)[before])
        latest = min_by(awaited[beyond], (time[ready] - delay)[beyond], len(time))
        if high + 1 < len(
            time
        ):  # What follows may wait for a release, so an early end earns nothing.
            earliest[high] = time[high]
        lower, upper = (
            (t[low + 1 : high + 1] - time[low]) / self._length for t in (earliest, latest)
        )
        return np.maximum(lower, 0), upper

    def _add_rows(self, solver: Solver, bundle: Ints, span: Ints, size: Floats) -> None:
        table, count, columns = self._table, self._count, self.columns
        solver.add_rows(bundle, np.arange(columns), np.ones(columns), np.ones(len(size)), 1)

        # On each link, a span's length less its load is not negative. Link 0 stands for none.
        column, hop = np.nonzero(self._kinds[bundle, 2:] >= 0)
        lane = self._kinds[bundle[column], 2 + hop]
        keys, row = np.unique(
            np.append(np.arange(count), (lane + 1) * count + span[column]), return_inverse=True
        )
        own = keys % count
        later = np.flatnonzero(own > 0)
        load = size[bundle[column]] / table.capacity[lane]
        solver.add_rows(
            np.concatenate([row[count:], np.arange(len(keys)), later]),
            np.concatenate([column, columns + own, columns + own[later] - 1]),
            np.concatenate([-load, np.ones(len(keys)), -np.ones(len(later))]),
            np.zeros(len(keys)),
        )

        awaited, ready, delay = table.waits
        awaited, ready = awaited - self._low - 1, ready - self._low - 1
        inside = np.flatnonzero((awaited >= 0) & (awaited < ready) & (ready < count))
        solver.add_rows(
            np.tile(np.arange(len(inside)), 2),
            columns + np.append(ready[inside], awaited[inside]),
            np.repeat([1.0, -1.0], len(inside)),
            delay[inside] / self._length,
        )

    def _shared_out(self, bundle: Ints, span: Ints, part: Floats) -> Amounts:
        """Within a bundle, the flows whose coflows complete first take the first spans."""
        table = self._table
        order = np.lexsort((table.events.done[table.owner[self._flows]], self._bundle))
        by_flow = _ends(self._bundle[order], self._sent[order])
        by_column = _ends(bundle, part)
        cuts = np.union1d(by_flow, by_column)
        cuts = cuts[cuts > 0]
        flow, column = order[np.searchsorted(by_flow, cuts)], np.searchsorted(by_column, cuts)
        piece = np.diff(cuts, prepend=0.0)
        total = sum_by(flow, piece, len(order))
        if not total.all():
            return self.amounts
        amount = piece / total[flow] * self._sent[flow]
        return Amounts(self._low + 1 + span[column], self._flows[flow], amount)


def _ends(bundle: Ints, size: Floats) -> Floats:
    """Where each of these ends, if those of bundle b fill the stretch from b to b + 1 in turn."""
    sums = np.cumsum(size / np.bincount(bundle, size)[bundle])
    ends = np.clip(sums, bundle, bundle + 1)
    last = np.append(bundle[1:] != bundle[:-1], True)
    return np.where(last, bundle + 1.0, ends)
