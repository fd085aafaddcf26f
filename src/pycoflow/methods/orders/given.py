"""A user's own order and core rule, checked."""

from __future__ import annotations

import inspect
import os
from collections.abc import Iterable

import numpy as np

from pycoflow.errors import InputError, quote, suggest
from pycoflow.formats.safe_files import unescape
from pycoflow.formats.source import AnyPath
from pycoflow.formats.tables.segments import read_order
from pycoflow.methods.method import Method
from pycoflow.methods.orders.named import named_order
from pycoflow.methods.orders.topological import topological
from pycoflow.methods.plugins import CoreRule, OrderRule
from pycoflow.model.arrays import Ids, Ints, max_by, min_by, ranks
from pycoflow.model.demand import Demand
from pycoflow.model.draft import Index
from pycoflow.model.instance import Instance
from pycoflow.model.problem import Problem

GivenOrder = AnyPath | Iterable[str | int] | OrderRule


def order_of(method: Method, problem: Problem, demand: Demand) -> Ints:
    """The order of a named or a user's method, for the problem without round trips."""
    reduced = problem.reduction.problem
    if method.order is None:
        return named_order(method.name or "", reduced, demand)
    order = method.order(problem.instance)
    added = reduced.instance.num_coflows - len(order)
    if not added:
        return order
    return topological(demand.graph, np.append(ranks(order), np.full(added, -1)))


def user_order(given: GivenOrder, instance: Instance) -> Ints:
    if isinstance(given, str | os.PathLike):
        source, entries = read_order(given)
    else:
        source, ids = "the order", given(instance) if callable(given) else given
        if not isinstance(ids, Iterable):
            raise InputError(f"an order lists coflow ids, but this is {quote(ids)}.")
        entries = [(str(text), f"the order, position {n}") for n, text in enumerate(ids, 1)]
    index = Index({coflow_id: k for k, coflow_id in enumerate(instance.coflow_ids)})
    places: dict[int, str] = {}
    for text, place in entries:
        k = index.find(text if text in index else unescape(text))
        if k is None:
            raise InputError(f"{place}: coflow {quote(text)} does not exist.{suggest(text, index)}")
        if k in places:
            raise InputError(f"{place}: coflow {quote(text)} is already listed at {places[k]}.")
        places[k] = place
    if missing := [coflow_id for coflow_id, k in index.items() if k not in places]:
        more = f" and {len(missing) - 1:,} more" if len(missing) > 1 else ""
        raise InputError(f"{source}: it lacks coflow {quote(missing[0])}{more}. List every coflow.")
    order = np.array(list(places), np.int64)
    rank, (earlier, later) = ranks(order), instance.arcs()
    for arc in np.flatnonzero(rank[earlier] > rank[later])[:1]:
        first, second = (quote(instance.coflow_ids[k]) for k in (later[arc], earlier[arc]))
        raise InputError(
            f"{places[later[arc]]}: coflow {first} is listed before its predecessor {second}, "
            f"which contradicts precedence. Move {second} ahead of it."
        )
    return order


def _speeds_parameter(rule: CoreRule) -> str | None:
    """A rule asks for the cores' speeds with a required fourth parameter, or with `speeds=None`."""
    try:
        extra = list(inspect.signature(rule).parameters.values())[3:]
    except (TypeError, ValueError):
        return None
    for each in extra:
        named = each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)
        optional = each.name == "speeds" and each.default is None
        if named and (optional or each.default is each.empty):
            return each.name
    return None


def user_cores(rule: CoreRule, problem: Problem, demand: Demand, order: Ints) -> Ids:
    instance = problem.instance
    parameter = _speeds_parameter(rule)
    speeds = {parameter: np.array(problem.fabric.core_speeds)} if parameter else {}
    core = np.asarray(rule(instance, order.copy(), problem.cores, **speeds))
    if core.shape != (instance.num_flows,) or not np.isin(core, np.arange(problem.cores)).all():
        raise InputError(
            f"the core rule must return {instance.num_flows:,} cores, one for each flow, "
            f"from 0 to {problem.cores - 1}."
        )
    sending = demand.flows.number
    if problem.mode == "indivisible":
        chosen = (instance.flow_coflow[sending], core[sending].astype(float), instance.num_coflows)
        for k in np.flatnonzero(min_by(*chosen) < max_by(*chosen))[:1]:
            raise InputError(
                f"the core rule spreads coflow {quote(instance.coflow_ids[k])} over several "
                "cores, but the mode is indivisible."
            )
    return core[sending].astype(np.int32)
