"""How a routing loads the spines, and where its flows collide."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pycoflow.model.answer import Answer
from pycoflow.model.arrays import sum_by
from pycoflow.report import chart
from pycoflow.report.chart import Chart
from pycoflow.report.network_load import link_sizes
from pycoflow.report.network_text import link_label
from pycoflow.report.wording import time_format


class Collision(NamedTuple):
    link: int
    time: float
    """How long its flows asked for more than its capacity."""
    flows: int
    """The most that were active on it at once."""


def spine_chart(result: Answer) -> Chart:
    """Only for a leaf-spine network, with a route for each flow."""
    problem = result.details.problem
    network, wiring = problem.topology.network, problem.topology.network.wiring
    into_node = sum_by(network.head % len(wiring.names), link_sizes(problem), len(wiring.names))
    if not (loads := into_node[wiring.spines]).any():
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
    """The link between switches that was overloaded for longest by several flows.

    A flow asks for the rate that it would have alone, from its coflow's ready time to its own end.
    """
    problem, times, instance = result.details.problem, result.details.flow_times, result.instance
    if times is None:
        return None
    paths, capacity = problem.topology.paths(), problem.links.capacity
    flows, hop = np.nonzero((paths[:, 2:] >= 0) & (times.core[:, None] >= 0))
    alone = np.append(capacity, np.inf)[paths].min(axis=1)[flows]
    wanted = np.concatenate([alone, -alone])
    ready = result.ready[instance.flow_coflow[flows]] - instance.origin
    time = np.concatenate([ready, times.end[flows]])
    link = np.tile(paths[flows, 2 + hop], 2)
    lane = link.astype(np.int64) * result.cores + np.tile(times.core[flows], 2)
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
        return "No flows collide on a link between their ports."
    name = link_label(result.details.problem, found.link)
    return (
        f"Flows collide most on {name}: up to {found.flows:,} at once, "
        f"for {time_format(result)(found.time)} in all."
    )
