"""Priority orders. Each ranks coflows by its own rule, and then puts predecessors first."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from pycoflow.lazy import load
from pycoflow.methods.orders.bssi import bssi
from pycoflow.methods.orders.topological import topological
from pycoflow.methods.table import TABLE
from pycoflow.model.arrays import Floats, Ints, max_by, min_by, owners, ranks, sum_by
from pycoflow.model.demand import Demand, Loads, heads, merge_loads, tails
from pycoflow.model.objectives import Term
from pycoflow.model.problem import Problem


class Units(NamedTuple):
    """What a rule ranks: coflows, or whole jobs."""

    loads: Loads
    num_links: int
    weight: Floats
    ready: Floats
    longest: Floats
    width: Floats

    def size(self) -> Floats:
        return sum_by(owners(self.loads.start), self.loads.load, len(self.weight))

    def bottleneck(self) -> Floats:
        return max_by(owners(self.loads.start), self.loads.load, len(self.weight))


def _sebf(units: Units) -> Floats:
    bottleneck = units.bottleneck()
    last = np.where(bottleneck > 0, np.inf, 0.0)
    return np.divide(bottleneck, units.weight, out=last, where=units.weight > 0)


def _bssi(units: Units) -> Floats:
    return ranks(bssi(units.loads, units.num_links, units.weight)).astype(np.float64)


def named_order(name: str, problem: Problem, demand: Demand) -> Ints:
    order: Ints = load(TABLE[name].code)(problem, demand)
    return order


def _ranked(rule: Callable[[Units], Floats], problem: Problem, demand: Demand) -> Ints:
    own = demand.min_duration
    weight = problem.group_weight if problem.objective.term is Term.COFLOW else np.ones(len(own))
    width = np.diff(demand.flows.start).astype(np.float64)
    coflows = Units(
        demand.loads, demand.num_links, weight, heads(demand.graph, own), demand.longest, width
    )
    keys = [rule(coflows)]
    if problem.objective.term is Term.JOB:
        job, count = problem.group, len(problem.group_weight)
        jobs = Units(
            merge_loads(demand.loads, job, count, demand.num_links),
            demand.num_links,
            problem.group_weight,
            min_by(job, coflows.ready, count),
            max_by(job, coflows.longest, count),
            sum_by(job, width, count),
        )
        keys = [rule(jobs)[job], job.astype(np.float64), *keys]
    return topological(demand.graph, *keys)


fifo = partial(_ranked, lambda units: units.ready)
scf = partial(_ranked, lambda units: units.longest)
ncf = partial(_ranked, lambda units: units.width)
lcf = partial(_ranked, Units.size)
sebf = partial(_ranked, _sebf)
bssi_order = partial(_ranked, _bssi)


def critical_path(problem: Problem, demand: Demand) -> Ints:
    """Longest remaining path first; with jobs, within jobs taken by path length over weight."""
    path = demand.min_duration + tails(demand.graph, demand.min_duration)
    if problem.objective.term is not Term.JOB:
        return topological(demand.graph, -path)
    key = problem.group_times(path) / np.maximum(problem.group_weight, 1e-100)
    return topological(demand.graph, key[problem.group], problem.group.astype(np.float64), -path)
