"""How a routing loads the spines, and where its flows collide."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pycoflow.model.answer import Answer
from pycoflow.model.arrays import Floats, sum_by
from pycoflow.report import chart
from pycoflow.report.chart import Chart
from pycoflow.report.network_text import link_text
from pycoflow.report.wording import time_format


class Collision(NamedTuple):
    link: int
    time: float
    """How long its flows asked for more than its capacity."""
    flows: int
    """The most that were active on it at once."""


def spine_loads(result: Answer) -> Floats:
    """The size that crosses each spine; or nothing, with spraying."""
    problem = result.details.problem
    if problem.spine is None:
        return np.empty(0)
    sizes = result.instance.flow_size * problem.topology.crosses_racks()
    return sum_by(problem.spine, sizes, problem.fabric.spines)


def spine_chart(result: Answer) -> Chart:
    if not (loads := spine_loads(result)).any():
        return chart.nothing("No flow is routed over one spine.")
    shares = (100 * loads / loads.sum()).tolist()
    bars = {
        "type": "bar",
        "x": list(range(len(loads))),
        "y": shares,
        "marker": {"color": chart.BLUE},
    }
    x = chart.axis("spine", type="category")
    return Chart(chart.figure([bars], x, chart.axis("traffic between racks (%)"), 280))


def worst_collision(result: Answer) -> Collision | None:
    """The spine link that was overloaded for longest by several flows.

    A flow asks for the rate that it would have alone, from its coflow's ready time to its own end.
    """
    problem, times, instance = result.details.problem, result.details.flow_times, result.instance
    if problem.spine is None or times is None or not len(problem.topology.uplinks):
        return None
    paths, capacity = problem.topology.paths(), problem.links.capacity
    flows = np.flatnonzero((paths[:, 2] >= 0) & (times.core >= 0))
    wanted = np.tile(capacity[paths[flows]].min(axis=1), 4) * np.repeat([1, -1], 2 * len(flows))
    ready = result.ready[instance.flow_coflow[flows]] - instance.origin
    link = np.tile(paths[flows, 2:].T.ravel(), 2)
    time = np.concatenate([ready, ready, times.end[flows], times.end[flows]])
    lane = link.astype(np.int64) * result.cores + np.tile(times.core[flows], 4)
    order = np.lexsort((wanted, time, lane))
    link, lane, active = link[order], lane[order], np.cumsum(np.sign(wanted[order]))
    over = (np.cumsum(wanted[order]) > capacity[link] * (1 + 1e-6)) & (active > 1)
    spans = np.diff(time[order], append=0.0) * over
    overloaded = np.bincount(lane, spans, minlength=1)
    worst = int(overloaded.argmax())
    if overloaded[worst] <= 1e-9 * result.details.done.max(initial=0):
        return None
    return Collision(
        worst // result.cores, float(overloaded[worst]), int(active[lane == worst].max())
    )


def collision_text(result: Answer) -> str:
    if (found := worst_collision(result)) is None:
        return "No flows collide on a spine link."
    name = link_text(*result.details.problem.topology.link_name(found.link))
    return (
        f"Flows collide most on {name}: up to {found.flows:,} at once, "
        f"for {time_format(result)(found.time)} in all."
    )
