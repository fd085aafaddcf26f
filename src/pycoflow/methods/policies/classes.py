"""An order enforced by strict priority classes alone, with max-min fair sharing within each.

Of the active coflows, the first each get a class of their own, and all others share the last.
"""

from __future__ import annotations

from enum import Enum

import numpy as np

from pycoflow.engine.online.events import Events
from pycoflow.engine.online.ranking import NO_RANKING, ranking_of
from pycoflow.engine.online.rates import Active, LaneState, fill_fairly, ranked
from pycoflow.engine.online.sharing import RATES_AT_ONCE, Rule, Sharing, event_loop
from pycoflow.engine.online.simulator import Setup
from pycoflow.jit import helper
from pycoflow.methods.policies.rankings import active_loads, by_bottleneck, by_bssi, note_order
from pycoflow.model.answer import ClassChange
from pycoflow.model.arrays import Floats
from pycoflow.model.demand import Demand
from pycoflow.model.problem import Problem


class Reranking(Enum):
    """An order that is renewed at each arrival."""

    BY_BOTTLENECK = 0
    BY_BSSI = 1


def varys_order(problem: Problem, demand: Demand) -> Reranking:
    return Reranking.BY_BOTTLENECK


def sincronia_order(problem: Problem, demand: Demand) -> Reranking:
    return Reranking.BY_BSSI


# `Rule.numbers` holds these cells, each coflow's key, each one's class, and a log of changes.
_CLASSES, _USES_BSSI, _COFLOWS, _LOGGED, _KEYS = range(5)


@helper
def _allocate(active: Active, room: LaneState, coflows: int, rule: Rule, now: float) -> None:
    cells, count = rule.numbers, int(rule.numbers[_COFLOWS])
    key, level, log = cells[_KEYS:], cells[_KEYS + count :], cells[_KEYS + 2 * count :]
    if rule.arrived[0] and len(rule.ranking.unit):
        loads = active_loads(active, room, coflows, rule.ranking)
        if cells[_USES_BSSI]:
            note_order(active, by_bssi(loads, active.coflow[:coflows], rule.ranking), key)
        else:
            note_order(active, by_bottleneck(loads), key)
    order, last = ranked(active, coflows, key), int(cells[_CLASSES]) - 1
    for place in range(coflows if len(log) else 0):
        k, at = active.coflow[order[place]], 3 * int(cells[_LOGGED])
        if level[k] != min(place, last):
            level[k] = min(place, last)
            log[at], log[at + 1], log[at + 2] = now, k, level[k]
            cells[_LOGGED] += 1
    for place in range(min(last, coflows)):
        fill_fairly(active, room, order[place : place + 1])
    fill_fairly(active, room, order[last:])


_LOOP = event_loop(_allocate)


class InClasses(Sharing):
    def __init__(
        self, setup: Setup, order: Reranking | Floats, classes: int, noted: bool = False
    ) -> None:
        """The order may be keys that never change. If `noted`, `changes` lists each change."""
        count, renewed = len(setup.demand.min_duration), isinstance(order, Reranking)
        self._log_start = _KEYS + 2 * count
        # One allocation changes at most as many classes as it sets rates.
        log_size = 3 * (RATES_AT_ONCE + count) * noted
        keys = np.zeros(count) if isinstance(order, Reranking) else order
        cells = [classes, order is Reranking.BY_BSSI, count, 0]
        numbers = np.empty(self._log_start + log_size)
        numbers[: self._log_start] = np.concatenate([cells, keys, np.full(count, -1)])
        ranking = ranking_of(setup.problem) if renewed else NO_RANKING
        super().__init__(setup, _LOOP, numbers=numbers, ranking=ranking)
        self.changes: list[ClassChange] = []

    def run(self, events: Events, now: float) -> float:
        now, cells = super().run(events, now), self.rule.numbers
        log = cells[self._log_start :][: 3 * int(cells[_LOGGED])].reshape(-1, 3)
        self.changes += (ClassChange(time, int(k), int(level)) for time, k, level in log.tolist())
        cells[_LOGGED] = 0
        return now
