"""An order enforced by strict priority classes alone, with max-min fair sharing within each.

Of the active coflows, the first each get a class of their own, and all others share the last.
"""

from __future__ import annotations

import numpy as np

from pycoflow.engine.online.ranked import Ranked
from pycoflow.engine.online.rates import (
    Active,
    LaneState,
    fill_fairly,
    ranked,
)
from pycoflow.engine.online.sharing import Rule, stepper
from pycoflow.engine.online.simulator import Ranking, Setup
from pycoflow.jit import helper
from pycoflow.model.answer import ClassChange
from pycoflow.model.arrays import Floats


@helper
def _allocate(active: Active, room: LaneState, coflows: int, rule: Rule, now: float) -> None:
    order, last = ranked(active, coflows, rule.numbers), int(rule.numbers[-1]) - 1
    for place in range(min(last, coflows)):
        fill_fairly(active, room, order[place : place + 1])
    fill_fairly(active, room, order[last:])


_STEP = stepper(_allocate)


class InClasses(Ranked):
    def __init__(
        self, setup: Setup, order: Ranking | Floats, classes: int, noted: bool = False
    ) -> None:
        """If the changes are `noted`, they are in `changes` afterwards."""
        super().__init__(setup, _STEP, order, classes)
        self.changes: list[ClassChange] = []
        self._last, self._noted = classes - 1, noted
        self._class = np.full(len(setup.demand.min_duration), -1)

    def advance(self, now: float, until: float) -> float:
        if self._noted:  # The active coflows change only between two calls.
            active = self.state.active.coflow[: self.state.coflows[0]]
            active = active[np.argsort(self.rule.numbers[active], kind="stable")]
            classes = np.minimum(np.arange(len(active)), self._last)
            moved = classes != self._class[active]
            self._class[active] = classes
            moves = zip(active[moved].tolist(), classes[moved].tolist(), strict=True)
            self.changes += (ClassChange(now, *move) for move in moves)
        return super().advance(now, until)
