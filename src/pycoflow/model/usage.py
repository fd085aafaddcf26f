"""How busy the cores and the busiest links are over time, summed up as segments come."""

from __future__ import annotations

import numpy as np

from pycoflow.jit import kernel, sized
from pycoflow.model.arrays import Flags, Floats, sum_by
from pycoflow.model.problem import Problem
from pycoflow.model.schedule import Schedule, Segments, segments_of

_BINS = 512
_PORTS = 8


def link_times(problem: Problem) -> Floats:
    """The time that each link needs, with all cores at work."""
    instance, links = problem.instance, problem.links
    ports = len(links.capacity)
    hops = problem.topology.paths().T
    sizes = sum(sum_by(link + 1, instance.flow_size, ports + 1)[1:] for link in hops)
    times: Floats = sizes / (instance.rate * links.capacity * links.pooled_speed())
    return times


class Usage:
    """Bins of equal `width` from the origin, which double as the schedule outgrows them."""

    def __init__(self, problem: Problem) -> None:
        load, self._problem = link_times(problem), problem
        self.ports = np.argsort(-load, kind="stable")[: min(_PORTS, np.count_nonzero(load))]
        """The busiest links."""
        self.width = float(load.max(initial=0)) / _BINS or 1.0
        self.end = 0.0
        row = np.full(len(load) + 1, -1, np.int8)
        row[self.ports] = np.arange(len(self.ports))
        self._rows = row[problem.topology.paths()]
        self._on_core = problem.instance.on_network[problem.instance.flow_src]
        self._sent = np.zeros((len(self.ports) + problem.cores, _BINS))

    def add(self, part: Schedule) -> None:
        self.end = max(self.end, float(part.end.max(initial=0)))
        while self.end > self.width * _BINS * (1 + 1e-9):
            halved = self._sent[:, ::2] + self._sent[:, 1::2]
            self._sent, self.width = np.hstack([halved, np.zeros_like(halved)]), 2 * self.width
        segments = segments_of(part)
        with sized(len(part)):
            _add(segments, self._rows, self._on_core, len(self.ports), self.width, self._sent)

    def series(self) -> tuple[Floats, Floats, Floats]:
        """The bins' edges, and the share of capacity in use on each core and on each link."""
        bins = min(int(np.ceil(self.end / self.width * (1 - 1e-9))), _BINS)
        edges = np.minimum(np.arange(bins + 1) * self.width, self.end)
        rate, links, count = (
            self._sent[:, :bins] / np.diff(edges),
            self._problem.links,
            len(self.ports),
        )
        topology = self._problem.topology
        inputs = topology.network.host_capacity[topology.port_host[topology.port_host >= 0]].sum()
        cores = rate[count:] / ((inputs or 1) * links.speed[:, None])
        return (
            edges,
            cores,
            rate[:count] / (links.capacity * links.pooled_speed())[self.ports, None],
        )


@kernel
def _add(
    segments: Segments,
    rows: np.typing.NDArray[np.int8],
    on_core: Flags,
    first_core: int,
    width: float,
    sent: Floats,
) -> None:
    (flow, core, start, end, share), scale = segments, 1 / width
    for s in range(len(flow)):
        for at in range(int(start[s] * scale), min(int(end[s] * scale) + 1, _BINS)):
            amount = share[s] * max(min(end[s], (at + 1) * width) - max(start[s], at * width), 0.0)
            sent[first_core + core[s], at] += amount * on_core[flow[s]]
            for hop in range(rows.shape[1]):
                if rows[flow[s], hop] >= 0:
                    sent[rows[flow[s], hop], at] += amount
