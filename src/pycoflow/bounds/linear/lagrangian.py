"""The Lagrangian bound, which is also the proof behind every bound that the LP reports.

Each node splits its weight, and what its successors pass to it, among its floor, its
predecessors and its ports. Whatever the split, the ports then decouple, and Smith's rule solves
each exactly. So any split proves a bound, however it was found.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pycoflow.bounds.linear.relaxation import Entries, Nodes, Relaxation, lift, push
from pycoflow.bounds.linear.single_port import run_ports
from pycoflow.jit import inline, kernel
from pycoflow.model.arrays import Floats, max_by, owners, sum_by
from pycoflow.progress import Clock


class Split(NamedTuple):
    """Shares, not negative. Those of one node add up to one once normalised."""

    floor: Floats
    arc: Floats
    entry: Floats


class Estimate(NamedTuple):
    bound: float
    """Proven not to exceed the relaxation's optimum."""
    point: Floats
    """Feasible for the relaxation, so its value is not below the optimum."""


def certify(relaxation: Relaxation, split: Split) -> float:
    """The bound that these multipliers prove."""
    normalise(relaxation, split)
    return _evaluate(relaxation, split)[0]


def ascend(relaxation: Relaxation, steps: int, clock: Clock) -> Estimate:
    """Improve the split multiplicatively. The average of the ports' answers is feasible."""
    nodes, entries = relaxation
    count = len(nodes.floor)
    split = Split(np.ones(count), np.ones(len(nodes.pred)), np.ones(len(entries.node)))
    best = relaxation.value(nodes.floor)
    average = np.zeros(len(entries.node))
    for step in range(steps):
        normalise(relaxation, split)
        bound, times = _evaluate(relaxation, split)
        best = max(best, bound)
        average += (times - average) * 4 / (step + 4)  # Later steps count for more.
        if clock.expired():
            break
        if step == 0:
            recent = times
            spread = nodes.scale + np.maximum(max_by(entries.node, times, count) - nodes.floor, 0)
        # A port's answer jumps when two entries swap, so steps follow it only half way.
        reweigh(nodes, entries, split, (times + recent) / 2, spread, 3 * 0.03 ** (step / steps))
        recent = recent + 0.3 * (times - recent)
    point = push(nodes, max_by(entries.node, average, count))
    return Estimate(best, lift(nodes, point, point.max(initial=0.0)))


def normalise(relaxation: Relaxation, split: Split) -> None:
    nodes, entries = relaxation
    count, later = len(nodes.floor), owners(nodes.start)
    whole = split.floor + sum_by(later, split.arc, count) + sum_by(entries.node, split.entry, count)
    unused = whole == 0
    split.floor[unused] = whole[unused] = 1
    split.floor[:] /= whole
    split.arc[:] /= whole[later]
    split.entry[:] /= whole[entries.node]


def _evaluate(relaxation: Relaxation, split: Split) -> tuple[float, Floats]:
    """The bound, and the completion time that each entry's port would give its node."""
    price, settled = prices(relaxation, split)
    times = smith_times(relaxation.entries, price)
    return total(settled, price * times), times


def prices(relaxation: Relaxation, split: Split) -> tuple[Floats, float]:
    """The weight that each entry gets, and what the floors and the arcs earn."""
    nodes, entries = relaxation
    mass, settled = nodes.weight.copy(), np.zeros(len(nodes.weight))
    _pass_back(nodes, split, mass, settled)
    return mass[entries.node] * split.entry, settled.sum()


def smith_times(entries: Entries, price: Floats) -> Floats:
    return run_ports(entries, price / entries.time)[0] + entries.offset


def total(settled: float, terms: Floats) -> float:
    """Their sum, less a margin for its rounding."""
    return float(settled + terms.sum() - 1e-13 * (settled + np.abs(terms).sum()))


@kernel
def _pass_back(nodes: Nodes, split: Split, mass: Floats, settled: Floats) -> None:
    """The weight that each node splits, and what its floor and its arcs earn."""
    for position in range(len(mass) - 1, -1, -1):
        k = nodes.order[position]
        settled[k] = mass[k] * split.floor[k] * nodes.floor[k]
        for arc in range(nodes.start[k], nodes.start[k + 1]):
            mass[nodes.pred[arc]] += mass[k] * split.arc[arc]
            settled[k] += mass[k] * split.arc[arc] * nodes.length[arc]


@kernel
def reweigh(
    nodes: Nodes, entries: Entries, split: Split, times: Floats, spread: Floats, rate: float
) -> None:
    """Move each node's shares towards the options that promise it the latest completion."""
    expected = np.empty(len(spread))
    for k in range(len(spread)):
        expected[k] = split.floor[k] * nodes.floor[k]
    for e in range(len(times)):
        expected[entries.node[e]] += split.entry[e] * times[e]
    for k in nodes.order:
        for arc in range(nodes.start[k], nodes.start[k + 1]):
            expected[k] += split.arc[arc] * (expected[nodes.pred[arc]] + nodes.length[arc])
        spread[k] += 0.1 * (max(expected[k] - nodes.floor[k], 0.0) + nodes.scale[k] - spread[k])
        step_size = rate / spread[k]
        split.floor[k] = _moved(split.floor[k], step_size * (nodes.floor[k] - expected[k]))
        for arc in range(nodes.start[k], nodes.start[k + 1]):
            promise = expected[nodes.pred[arc]] + nodes.length[arc]
            split.arc[arc] = _moved(split.arc[arc], step_size * (promise - expected[k]))
    for e in range(len(times)):
        k = entries.node[e]
        split.entry[e] = _moved(split.entry[e], rate / spread[k] * (times[e] - expected[k]))


@inline
def _moved(share: float, gain: float) -> float:
    """About share·exp(gain), kept off zero so that an option can come back."""
    return max(share * (1 + min(gain, 2.0)) if gain > 0 else share / (1 - gain), 1e-9)
