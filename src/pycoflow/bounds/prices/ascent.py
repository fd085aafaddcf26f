"""Finding good link prices, and the bound that they prove.

No schedule uses a link beyond its capacity. So for any prices, the optimum is at least the least
total of weighted completion times and prices paid, less the price of all capacity. The nodes' usage
less the capacity is a subgradient, which Adam (Kingma and Ba) follows. Steps only estimate the
bound. Each call ends by proving it for the average of the recent prices, on a finer grid. With more
effort the slots get shorter, and the prices carry over. The manual has the proof.
"""

from __future__ import annotations

import math
from functools import cached_property, partial

import numpy as np

from pycoflow.bounds.prices.best_response import Market, Response, respond, scratch_for
from pycoflow.bounds.prices.model import (
    Items,
    Nodes,
    independent_halves,
    items_of,
    nodes_of,
    slot_edges,
)
from pycoflow.bounds.prover import Prover
from pycoflow.jit import SMALL, sized
from pycoflow.model.arrays import Floats, Ints, owners, sum_by
from pycoflow.progress import Clock
from pycoflow.threads import in_parallel

_SECONDS_PER_WORK = 2e-8
"""Estimated seconds for one item in one slot, with two threads at work."""
_SECONDS_PER_CELL = 2e-8
"""Estimated seconds for one price in one step."""
_SECONDS_PER_STEP = 3e-4
_FEWEST_STEPS = 60
"""With fewer, the prices are too rough to beat the linear program."""
_USUAL_STEPS = 160
"""The slots are halved for as long as the effort still pays for this many steps."""
_MOST_STEPS = 600
"""More gain nothing on one grid."""
_FINEST = 32
_MOST_CELLS = 4_000_000
"""Of the tables by slot, which keeps the memory under 400 MB."""
_STEP_SIZES = (0.4, 0.015)
"""The first and the last step of the first call, relative to the expected price."""
_LATER_STEP_SIZES = (0.06, 0.006)
_MOMENTUM = 0.8
_VARIANCE_MEMORY = 0.98
_AVERAGING = 0.05
"""The weight of the newest prices in their average."""
_SHARE_STEP = 3.0
"""How fast a node's cost moves to its latest predecessor, relative to the prices' step."""
_PROOF_PARTS = 3
"""The proof cuts each slot into this many. More would gain under 0.1%."""
_PROOF_STEPS = 25
"""A proof costs about as much as this many steps, if there is precedence."""


class LinkPrices(Prover):
    _market: Market | None = None
    _fineness = 1

    @cached_property
    def _model(self) -> tuple[Nodes, Items, tuple[Ints, Ints]]:
        """Flows buy link time if they may use different cores, and otherwise whole coflows do."""
        nodes, order = nodes_of(self.problem, self.demand)
        items = items_of(self.problem, self.demand, len(order), by_flow=self.problem.splits)
        return nodes, items, independent_halves(nodes, order)

    def least_effort(self) -> float:
        """Without releases or precedence, the other bounds see all that this one does."""
        demand, graph = self.demand, self.demand.graph
        tables = max(len(graph.pred), demand.num_links) * 100 * _PROOF_PARTS
        waits = len(graph.pred) or graph.release.any()
        if (
            not waits
            or len(self.problem.group_weight) < 2
            or not len(demand.loads.port)
            or tables > _MOST_CELLS
        ):
            return math.inf
        items = np.diff(demand.flows.start if self.problem.splits else demand.loads.start)
        work = 40 * items @ np.where(np.diff(graph.start), 8, 1)
        return _FEWEST_STEPS * float(_SECONDS_PER_WORK * work + _SECONDS_PER_STEP)

    def usual_effort(self) -> float:
        """By default it runs only with precedence, and where kernels are compiled anyway."""
        useful = len(self.demand.graph.pred) and self.problem.size > SMALL
        return 8 * self.least_effort() if useful else 0.0

    def advance(self, seconds: float, done: Floats, clock: Clock, threads: int) -> None:
        sizes = _STEP_SIZES if self._market is None else _LATER_STEP_SIZES
        edges, steps = self._grid(seconds, done)
        expected = self._expected_prices(edges, done)
        market = self._carried_over(edges, expected)
        with sized(SMALL + 1):
            market, ready = self._ascend(market, expected, sizes, steps, clock.part(0.85), threads)
            self._market = market
            if not clock.expired():
                self.bound = max(self.bound, self._prove(market, ready, threads))

    def _grid(self, seconds: float, done: Floats) -> tuple[Floats, int]:
        """The finest slots on which the effort pays for enough steps, and the number of steps."""
        nodes, items, _ = self._model
        count, links = len(done), self.demand.num_links
        most = _MOST_CELLS // (
            _PROOF_PARTS * max(links, int(nodes.row.max()) + 1, int(np.diff(items.start).max()))
        )
        scans = np.diff(items.start)[:count] * np.where(np.diff(nodes.pred_start)[:count], 20, 3)

        def steps_on(edges: Floats) -> int:
            slots = np.searchsorted(edges, done) - np.searchsorted(edges, nodes.head[:count]) + 2
            work = scans @ slots + len(nodes.pred) * len(edges)
            step = (
                _SECONDS_PER_WORK * work
                + _SECONDS_PER_CELL * links * len(edges)
                + _SECONDS_PER_STEP
            )
            return int(seconds / step) - _PROOF_STEPS * bool(len(nodes.pred))

        edges = slot_edges(nodes.head[:count], done, self._fineness, most)
        while self._fineness < _FINEST:
            finer = slot_edges(nodes.head[:count], done, 2 * self._fineness, most)
            if steps_on(finer) < _USUAL_STEPS / (1 if self._market is None else 2):
                break
            edges, self._fineness = finer, 2 * self._fineness
        self.exhausted = steps_on(edges) > _MOST_STEPS
        return edges, min(max(steps_on(edges), _FEWEST_STEPS // 2), _MOST_STEPS)

    def _expected_prices(self, edges: Floats, done: Floats) -> Floats:
        """A link is worth about the weight that waits for it in the known schedule."""
        problem, loads, head = self.problem, self.demand.loads, self._model[0].head
        owner, pull = owners(loads.start), loads.load**2
        weight = (problem.group_weight / np.bincount(problem.group))[problem.group]
        pull *= weight[owner] / sum_by(owner, pull, len(done))[owner] / self.demand.speed
        changes = np.zeros((len(edges) + 1, self.demand.num_links))
        np.add.at(changes, (np.searchsorted(edges, head[owner], "right") - 1, loads.port), pull)
        np.add.at(changes, (np.searchsorted(edges, done[owner]), loads.port), -pull)
        waiting: Floats = changes.cumsum(axis=0)[: len(edges) - 1]
        return waiting.clip(min=0)

    def _carried_over(self, edges: Floats, expected: Floats) -> Market:
        if (old := self._market) is None:
            preds = np.diff(self._model[0].pred_start)
            return Market(edges, expected / 2, 1 / preds.repeat(preds))
        slot = np.searchsorted(old.edges, (edges[:-1] + edges[1:]) / 2) - 1
        return Market(edges, old.price[np.minimum(slot, len(old.price) - 1)], old.share)

    def _respond(
        self, market: Market, ready: Floats, proving: bool, threads: int
    ) -> tuple[float, Floats, Response]:
        nodes, items, halves = self._model
        later = np.zeros((nodes.row.max() + 1, len(market.price), 2))
        response, scratch = (
            Response(ready, ready.copy(), later),
            [scratch_for(items, market) for _ in halves],
        )
        first, second = (
            partial(respond, nodes, items, market, response, own, half, proving)
            for own, half in zip(scratch, halves, strict=True)
        )
        return (
            sum(in_parallel(first, second, threads > 1)),
            scratch[0].usage + scratch[1].usage,
            response,
        )

    def _ascend(
        self,
        market: Market,
        expected: Floats,
        sizes: tuple[float, float],
        steps: int,
        clock: Clock,
        threads: int,
    ) -> tuple[Market, Floats]:
        """The averaged prices, and each node's last ready time."""
        nodes, (edges, price, share) = self._model[0], market
        capacity, later = np.diff(edges)[:, None] * self.demand.speed, owners(nodes.pred_start)
        scale = expected + expected.mean(axis=1, keepdims=True) + 1e-3 * expected.mean()
        momentum, variance, mean = np.zeros((3, *price.shape))
        ready = nodes.head.copy()
        for step in range(steps):
            _, usage, response = self._respond(market, ready, False, threads)
            gradient = usage / capacity - 1
            momentum += (1 - _MOMENTUM) * (gradient - momentum)
            variance += max(1 - _VARIANCE_MEMORY, 1 / (step + 1)) * (gradient**2 - variance)
            size = sizes[0] * (sizes[1] / sizes[0]) ** (step / steps)
            price += size * scale * momentum / (np.sqrt(variance) + 1e-3)
            np.maximum(price, 0, out=price)
            mean += max(_AVERAGING, 1 / (step + 1)) * (price - mean)

            freed = np.maximum(response.done[nodes.pred] + nodes.delay[later], nodes.head[later])
            lead = (freed - ready[later]) / ((response.done - nodes.head)[later] + 1e-9 * edges[-1])
            share *= np.exp(np.clip(_SHARE_STEP * size * lead, -1, 1))
            share += 1e-4  # So that an arc can come back.
            share /= sum_by(later, share, len(ready))[later]
            if clock.expired():
                break
        return market._replace(price=mean), ready

    def _prove(self, market: Market, ready: Floats, threads: int) -> float:
        slots = len(market.price)
        cuts = np.arange(_PROOF_PARTS * slots + 1) / _PROOF_PARTS
        edges = np.interp(cuts, np.arange(slots + 1), market.edges)
        price = market.price.repeat(_PROOF_PARTS, axis=0)
        cost = self._respond(Market(edges, price, market.share), ready, True, threads)[0]
        capacity = float(np.diff(edges) @ price.sum(axis=1)) * self.demand.speed
        return cost - capacity - 1e-10 * (abs(cost) + capacity)  # The margin covers rounding.
