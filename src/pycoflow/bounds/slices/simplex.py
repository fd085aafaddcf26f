"""A dual simplex for small dense programs: minimise cost·u, with rows·u ≥ need and u in a box.

Few rows are tight at a time, so only their part of the basis is inverted. A change of the box keeps
the multipliers feasible, and so one basis serves a whole tree of branches.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pycoflow.jit import hot, inline, merged
from pycoflow.jit.heap import pop, push
from pycoflow.model.arrays import Floats, Ints

_MOST_TIGHT = 200
"""With more rows tight a pivot is too dear. The multipliers so far still prove a bound."""
_FEASIBLE, _PIVOT = 1e-9, 1e-7
"""What counts as no violation, and as no coefficient. Rows are scaled to about one."""
_PIVOTS = 400
"""For one program, in case it cycles."""

# Cells of `Basis.counts`.
TIGHT, WORK = range(2)


class Program(NamedTuple):
    rows: Floats
    columns: Floats
    """The same coefficients, column by column."""
    need: Floats
    cost: Floats


class Basis(NamedTuple):
    low: Floats
    high: Floats
    value: Floats
    """Of each column. One that is not basic is at an end of its box."""
    reduced: Floats
    position: Ints
    """Each column's place in `basic`, or -1."""
    covered: Floats
    """What the columns that are not basic give each row."""
    tight: Ints
    basic: Ints
    price: Floats
    """The multiplier of each tight row."""
    inverse: Floats
    counts: Ints
    effect: Floats
    ratio: Floats
    heap: Ints
    slack: Floats
    by_row: Floats
    by_column: Floats


def slack_basis(program: Program) -> Basis:
    rows, columns = program.rows.shape
    most = min(rows, columns, _MOST_TIGHT) + 1
    low, value, effect, ratio = np.zeros((4, columns))
    (covered, slack), (price, by_row, by_column) = np.zeros((2, rows)), np.zeros((3, most))
    (tight, basic), (position, heap) = np.zeros((2, most), np.int64), np.full((2, columns), -1)
    return Basis(
        low, np.ones(columns), value, program.cost.copy(), position, covered, tight, basic, price,
        np.empty((most, most)), np.zeros(2, np.int64), effect, ratio, heap, slack, by_row,
        by_column,
    )  # fmt: skip


@inline
def _add(target: Floats, factor: float, source: Floats, count: int) -> None:
    for at in range(np.uint64(count)):
        target[at] += factor * source[at]


@hot
def _shift(program: Program, basis: Basis, column: int, value: float) -> None:
    """Give a column that is not basic a new value."""
    if value != basis.value[column]:
        change = value - basis.value[column]
        _add(basis.covered, change, program.columns[column], len(basis.covered))
        basis.value[column] = value
        basis.counts[WORK] += len(basis.covered)


@hot
def confine(program: Program, basis: Basis, column: int, low: float, high: float) -> None:
    basis.low[column], basis.high[column] = low, high
    if basis.position[column] < 0:
        _shift(program, basis, column, high if basis.reduced[column] < 0 else low)


@hot
def certified(program: Program, basis: Basis) -> float:
    """The bound that the multipliers prove, from them alone: no earlier rounding can hurt it."""
    reduced, bound, size = basis.reduced, 0.0, 0.0
    for column in range(np.uint64(len(reduced))):
        reduced[column] = program.cost[column]
    for at in range(basis.counts[TIGHT]):
        basis.price[at] = price = max(basis.price[at], 0.0)
        _add(reduced, -price, program.rows[basis.tight[at]], len(reduced))
        bound += price * program.need[basis.tight[at]]
        size += price
    for column in range(np.uint64(len(reduced))):
        bound += min(reduced[column] * basis.low[column], reduced[column] * basis.high[column])
    return bound - 1e-14 * len(reduced) * (size + abs(bound))


@merged
def optimise(program: Program, basis: Basis) -> bool:
    """Pivot until the basis is feasible, and say whether it is."""
    for _ in range(_PIVOTS):
        position, row, shortfall = _most_violated(program, basis)
        if shortfall == 0:
            return True
        if row >= 0 and basis.counts[TIGHT] + 1 == len(basis.tight):
            return False
        if not _pivot(program, basis, position, row, shortfall):
            return False
    return False


@hot
def _most_violated(program: Program, basis: Basis) -> tuple[int, int, float]:
    """A basic column outside its box, or else a row, with how far it must rise or fall."""
    size, position, row, shortfall, steepest = basis.counts[TIGHT], -1, -1, 0.0, 0.0
    for at in range(size):
        basis.by_row[at] = program.need[basis.tight[at]] - basis.covered[basis.tight[at]]
    for at in range(size):
        value = norm = 0.0
        for other in range(np.uint64(size)):
            value += basis.inverse[at, other] * basis.by_row[other]
            norm += basis.inverse[at, other] * basis.inverse[at, other]
        column = basis.basic[at]
        basis.value[column] = value
        off = min(max(value, basis.low[column]), basis.high[column]) - value
        if abs(off) > _FEASIBLE and off * off > steepest * norm:
            position, shortfall, steepest = at, off, off * off / norm
    if position < 0:
        slack = basis.slack
        for r in range(np.uint64(len(slack))):
            slack[r] = basis.covered[r] - program.need[r]
        for at in range(size):
            _add(slack, basis.value[basis.basic[at]], program.columns[basis.basic[at]], len(slack))
        for at in range(size):
            slack[basis.tight[at]] = 0.0
        for other in range(len(slack)):
            if -slack[other] > max(shortfall, _FEASIBLE):
                row, shortfall = other, -slack[other]
        basis.counts[WORK] += (size + 8) * len(slack)
    return position, row, shortfall


@merged
def _pivot(program: Program, basis: Basis, position: int, row: int, shortfall: float) -> bool:
    size, columns = basis.counts[TIGHT], len(basis.value)
    effect, by_row, sign = basis.effect, basis.by_row, 1.0 if shortfall > 0 else -1.0
    # How each tight row's slack, and each column, would mend the violation.
    for at in range(size):
        by_row[at] = sign * basis.inverse[position, at] if row < 0 else 0.0
    for column in range(np.uint64(columns)):
        effect[column] = program.rows[row, column] if row >= 0 else 0.0
    for at in range(size if row >= 0 else 0):
        _add(by_row, effect[basis.basic[at]], basis.inverse[at], size)
    for at in range(size):
        if by_row[at] != 0:
            _add(effect, -by_row[at], program.rows[basis.tight[at]], columns)
    for at in range(size):
        effect[basis.basic[at]] = 0.0
    basis.counts[WORK] += (size + 24) * columns + 12 * size * size + 600

    entering, released, step = _longest_step(program, basis, abs(shortfall))
    if step == np.inf:
        return False
    _add(basis.reduced, -step, effect, columns)
    _add(basis.price, -step, by_row, size)
    if row < 0:
        leaving = basis.basic[position]
        basis.position[leaving], basis.value[leaving], basis.reduced[leaving] = -1, 0.0, sign * step
        _shift(program, basis, leaving, basis.low[leaving] if sign > 0 else basis.high[leaving])
    if entering >= 0:
        _shift(program, basis, entering, 0.0)
        _take_column(program, basis, entering, position, row, step)
    else:
        _release_row(basis, released, position, row, step)
    return True


@merged
def _longest_step(program: Program, basis: Basis, shortfall: float) -> tuple[int, int, float]:
    """The column or the tight row that ends the step. Columns passed on the way change ends."""
    released, step, waiting = -1, np.inf, 0
    for at in range(basis.counts[TIGHT]):
        if basis.by_row[at] > _PIVOT and max(basis.price[at], 0.0) < step * basis.by_row[at]:
            released, step = at, max(basis.price[at], 0.0) / basis.by_row[at]
    for column in range(len(basis.value)):
        way = basis.low[column] + basis.high[column] - 2 * basis.value[column]
        help, loss = way * basis.effect[column], way * basis.reduced[column]
        if help > _PIVOT and loss < step * help:
            basis.ratio[column] = max(loss, 0.0) / help
            push(basis.heap, waiting, basis.ratio, column)
            waiting += 1
            if help >= shortfall:  # The step cannot pass this column.
                released, step = -1, basis.ratio[column]
    while waiting:
        column = pop(basis.heap, waiting, basis.ratio)
        waiting -= 1
        shortfall -= abs(basis.effect[column])
        if shortfall <= _FEASIBLE or (waiting == 0 and released < 0):
            return column, -1, basis.ratio[column]
        _shift(program, basis, column, 1 - basis.value[column])
    return -1, released, step


@hot
def _take_column(
    program: Program, basis: Basis, column: int, position: int, row: int, step: float
) -> None:
    """The column becomes basic: in the place of another, or along with a new tight row."""
    size, inverse, image = basis.counts[TIGHT], basis.inverse, basis.by_column
    for at in range(size):
        total = 0.0
        for other in range(size):
            total += inverse[at, other] * program.columns[column, basis.tight[other]]
        image[at] = total
    if row >= 0:
        position, image[size] = size, basis.effect[column]
        for at in range(size):
            inverse[at, size], inverse[size, at] = 0.0, -basis.by_row[at]
        inverse[size, size], basis.tight[size], basis.price[size] = 1.0, row, step
        basis.counts[TIGHT] = size = size + 1
    for at in range(size):
        inverse[position, at] /= image[position]
    for at in range(size):
        if at != position:
            _add(inverse[at], -image[at], inverse[position], size)
    basis.basic[position], basis.position[column], basis.reduced[column] = column, position, 0.0


@hot
def _release_row(basis: Basis, released: int, position: int, row: int, step: float) -> None:
    """A row stops being tight: for another, or along with the basic column that has left."""
    size, inverse = basis.counts[TIGHT], basis.inverse
    for at in range(size):
        factor = inverse[at, released] / basis.by_row[released]
        _add(inverse[at], -factor, basis.by_row, size)
        inverse[at, released] = factor
    if row >= 0:
        basis.tight[released], basis.price[released] = row, step
        return
    basis.counts[TIGHT] = last = size - 1
    for at in range(size):
        inverse[at, released] = inverse[at, last]
    basis.tight[released], basis.price[released] = basis.tight[last], basis.price[last]
    if position != last:
        for at in range(last):
            inverse[position, at] = inverse[last, at]
        basis.basic[position] = basis.basic[last]
        basis.position[basis.basic[position]] = position
