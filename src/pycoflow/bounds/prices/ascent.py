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
    buys_by_flow,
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
_USUAL_STEPS = 180
"""The grid gets finer for as long as the effort still pays for this many steps."""
_MOST_STEPS = 600
"""More gain nothing on one grid."""
_FEWEST_SLOTS = 96
_MOST_SLOTS_PER_COFLOW = 5
"""A finer grid gains under 0.1%."""
_REFINEMENT = 1.25
"""The factor between the numbers of slots that are considered."""
_STALLED_GAIN = 0.005
"""After a call that gains less than this share, the next one at least doubles the slots."""
_MOST_CELLS = 4_000_000
"""Of the tables by slot, which keeps the memory under 400 MB."""
_WORK_WITH_PREDECESSORS = 8
"""A node that waits for others is solved for about this many ready times."""
_MOST_NODE_WORK = 2_000_000
"""Of one node, its work times the slots. A proof cannot stop within a node, which takes 0.5 s."""
_FEWEST_COFLOWS = 40
"""By default, a small instance with fewer coflows does without this bound."""
_FIRST_STEP_SIZE = (0.4, 0.02)
"""The range of a call's first step, relative to the expected price. It falls with the steps taken.
"""
_LAST_STEP_SIZE = (0.01, 0.002)
"""The same for a call's last step."""
_MOMENTUM = 0.85
_VARIANCE_MEMORY = 0.98
_AVERAGING = 0.05
"""The weight of the newest prices in their average."""
_SHARE_STEP = 3.0
"""How fast a node's cost moves to its latest predecessor, relative to the prices' step."""
_PROOF_PARTS = 3
"""The proof cuts each slot into this many. With precedence, its cost grows with their square."""
_MOST_PROOF_PARTS = 10
"""The same without precedence, as far as the memory allows."""
_BATCH_WORK = 500_000
"""Work times slots of the nodes that a proof solves between two looks at the clock."""
_PROOF_STEPS = 25
"""A proof costs about as much as this many steps."""


class LinkPrices(Prover):
    _market: Market | None = None
    _slots = _FEWEST_SLOTS
    _steps_taken = 0
    _stalled = False

    @cached_property
    def _model(self) -> tuple[Nodes, Items, tuple[Ints, Ints]]:
        nodes, order = nodes_of(self.problem, self.demand)
        items = items_of(self.problem, self.demand, len(order))
        return nodes, items, independent_halves(nodes, order)

    @cached_property
    def _work(self) -> Ints:
        """Each coflow's items, which count several times if its ready time may vary."""
        demand = self.demand
        by_flow = buys_by_flow(self.problem, demand)
        items = np.where(by_flow, np.diff(demand.flows.start), np.diff(demand.loads.start))
        work: Ints = items * np.where(np.diff(demand.graph.start), _WORK_WITH_PREDECESSORS, 1)
        return work

    def least_effort(self) -> float:
        demand = self.demand
        tables = max(len(demand.graph.pred), demand.num_links) * 100 * _PROOF_PARTS
        if len(self.problem.group_weight) < 2 or not len(demand.loads.port):
            return math.inf
        if tables > _MOST_CELLS or self._work.max() * _FEWEST_SLOTS > _MOST_NODE_WORK:
            return math.inf
        work = 40 * self._work.sum()
        return _FEWEST_STEPS * float(_SECONDS_PER_WORK * work + _SECONDS_PER_STEP)

    def usual_effort(self) -> float:
        """By default it runs only with precedence, and where it is worth compiling its kernel."""
        large = self.problem.size > SMALL or len(self._work) >= _FEWEST_COFLOWS
        return 4 * self.least_effort() if large and len(self.demand.graph.pred) else 0.0

    def advance(self, seconds: float, done: Floats, clock: Clock, threads: int) -> None:
        decay = _FEWEST_STEPS / max(self._steps_taken, _FEWEST_STEPS)
        sizes = (
            max(_FIRST_STEP_SIZE[0] * decay, _FIRST_STEP_SIZE[1]),
            max(_LAST_STEP_SIZE[0] * decay**0.5, _LAST_STEP_SIZE[1]),
        )
        edges, steps = self._grid(seconds, done)
        self._steps_taken += steps
        expected = self._expected_prices(edges, done)
        market = self._carried_over(edges, expected)
        with sized(SMALL + 1):
            market, ready = self._ascend(market, expected, sizes, steps, clock.part(0.85), threads)
            self._market = market
            proven = self._prove(market, ready, clock, threads)
        self._stalled = proven - self.bound < _STALLED_GAIN * (proven - self.problem.base)
        self.bound = max(self.bound, proven)

    def _grid(self, seconds: float, done: Floats) -> tuple[Floats, int]:
        """The finest slots on which the effort pays for enough steps, and the number of steps."""
        nodes, items, _ = self._model
        count, links = len(done), self.demand.num_links
        most = _MOST_CELLS // (
            _PROOF_PARTS * max(links, int(nodes.row.max()) + 1, int(np.diff(items.start).max()))
        )
        most = min(most, _MOST_SLOTS_PER_COFLOW * count, _MOST_NODE_WORK // self._work.max())
        scans = np.diff(items.start)[:count] * np.where(np.diff(nodes.pred_start)[:count], 9, 4)

        def steps_on(edges: Floats) -> int:
            slots = np.searchsorted(edges, done) - np.searchsorted(edges, nodes.head[:count]) + 2
            work = scans @ slots + len(nodes.pred) * len(edges)
            step = (
                _SECONDS_PER_WORK * work
                + _SECONDS_PER_CELL * links * len(edges)
                + _SECONDS_PER_STEP
            )
            return int(seconds / step) - _PROOF_STEPS

        edges = slot_edges(nodes.head[:count], done, self._slots)
        least = 2 * self._slots * self._stalled
        while (slots := int(_REFINEMENT * self._slots)) <= most:
            finer = slot_edges(nodes.head[:count], done, slots)
            if self._slots >= least and steps_on(finer) < _USUAL_STEPS:
                break
            edges, self._slots = finer, slots
        self.exhausted = slots > most and steps_on(edges) >= _USUAL_STEPS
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
        self, market: Market, ready: Floats, threads: int, proof_clock: Clock | None = None
    ) -> tuple[float, Floats, Response]:
        """With a clock the cost is proven, or minus infinity if the clock expires first."""
        nodes, items, halves = self._model
        later = np.zeros((nodes.row.max() + 1, len(market.price), 2))
        response = Response(ready, ready.copy(), later)
        scratch = [scratch_for(items, market) for _ in halves]

        def cost_of(half: int) -> float:
            solve = partial(respond, nodes, items, market, response, scratch[half])
            if proof_clock is None:
                return solve(halves[half], False)
            cost = 0.0
            work = np.append(self._work, np.ones(len(ready) - len(self._work)))[halves[half]]
            number = np.cumsum(work) * len(market.price) // _BATCH_WORK
            for batch in reversed(np.split(halves[half], np.flatnonzero(np.diff(number)) + 1)):
                if proof_clock.expired():
                    return -math.inf
                cost += solve(batch, True)
            return cost

        costs = in_parallel(partial(cost_of, 0), partial(cost_of, 1), threads > 1)
        return sum(costs), scratch[0].usage + scratch[1].usage, response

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
        capacity = np.outer(np.diff(edges), self.demand.links.pooled_speed())
        later = owners(nodes.pred_start)
        scale = expected + expected.mean(axis=1, keepdims=True) + 1e-3 * expected.mean()
        momentum, variance, mean = np.zeros((3, *price.shape))
        ready = nodes.head.copy()
        for step in range(steps):
            _, usage, response = self._respond(market, ready, threads)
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

    def _prove(self, market: Market, ready: Floats, clock: Clock, threads: int) -> float:
        slots, parts = len(market.price), _PROOF_PARTS
        if not len(self._model[0].pred):
            parts = int(np.clip(_MOST_CELLS // market.price.size, parts, _MOST_PROOF_PARTS))
        cuts = np.arange(parts * slots + 1) / parts
        edges = np.interp(cuts, np.arange(slots + 1), market.edges)
        price = market.price.repeat(parts, axis=0)
        cost = self._respond(Market(edges, price, market.share), ready, threads, clock)[0]
        capacity = float(np.diff(edges) @ price @ self.demand.links.pooled_speed())
        return cost - capacity - 1e-10 * (abs(cost) + capacity)  # The margin covers rounding.
