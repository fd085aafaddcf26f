"""Checking the spines that a schedule claims for its flows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pycoflow.checking.checker import MOST_NAMED, Violation
from pycoflow.errors import quote
from pycoflow.model.problem import Problem
from pycoflow.model.schedule import Schedule


def with_claimed_spines(
    problem: Problem, schedule: Schedule, hash_is_known: bool
) -> tuple[Problem, list[Violation]]:
    """The problem on the schedule's own routes, and what is wrong with those routes."""
    instance, fabric, rack = problem.instance, problem.fabric, problem.topology.hosts.rack
    if schedule.spine is None and fabric.routing != "planned":
        return problem, []
    if fabric.routing == "spray" and fabric.spines == 1:
        return problem, []
    spine = np.full(len(schedule), -1) if schedule.spine is None else schedule.spine
    rows = np.flatnonzero((schedule.flow >= 0) & (schedule.flow < instance.num_flows))
    flow = schedule.flow[rows]
    crosses = rack[instance.flow_src[flow]] != rack[instance.flow_dst[flow]]
    rows, flow = rows[crosses], flow[crosses]
    if fabric.routing == "spray" and (spine[rows] < 0).all():
        return problem, []

    route = np.zeros(instance.num_flows, np.int32)
    route[flow[::-1]] = spine[rows[::-1]]
    faults = [
        (spine[rows] < 0, "leaves its rack, but has no spine"),
        (
            spine[rows] >= fabric.spines,
            f"is on spine {{}}, but the spines are 0 to {fabric.spines - 1}",
        ),
        (spine[rows] != route[flow], "changes spine, from {1} to {0}"),
    ]
    if hash_is_known and problem.spine is not None:
        faults.append((spine[rows] != problem.spine[flow], "is on spine {}, which is not its hash"))
    violations = []
    for wrong, text in faults:
        for row in rows[wrong][:MOST_NAMED]:
            f = schedule.flow[row]
            coflow = quote(instance.coflow_ids[instance.flow_coflow[f]])
            cause = text.format(spine[row], route[f])
            violations.append(Violation("spine", f"flow {f} of coflow {coflow} {cause}"))
    claimed = replace(problem, spine=np.clip(route, 0, fabric.spines - 1))
    return claimed, list(dict.fromkeys(violations))[:MOST_NAMED]
