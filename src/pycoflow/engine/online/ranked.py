"""A network that shares by an order of the active coflows, which is renewed as they arrive."""

from __future__ import annotations

import numpy as np

from pycoflow.engine.online.sharing import Sharing, Stepper
from pycoflow.engine.online.simulator import Ranking, Setup
from pycoflow.model.arrays import Floats, Ints


class Ranked(Sharing):
    """`Rule.numbers` holds a key for each coflow, and then one number of the policy's own."""

    def __init__(
        self, setup: Setup, step: Stepper, order: Ranking | Floats, number: float = 0
    ) -> None:
        """The order is a ranking, or keys that never change."""
        keys = np.zeros(len(setup.demand.min_duration)) if callable(order) else order
        super().__init__(setup, step, numbers=np.append(keys, number))
        self._ranking = order if callable(order) else None
        self._left = np.zeros(len(self.traffic.number) if callable(order) else 0)

    def admit(self, coflows: Ints, now: float) -> None:
        super().admit(coflows, now)
        if self._ranking is not None:
            active, count = self.state.active, self.state.coflows[0]
            flows = active.flow[: active.start[count]]
            self._left[flows] = active.left[: len(flows)]
            self.rule.numbers[self._ranking(active.coflow[:count], self._left)] = np.arange(count)
            self._left[flows] = 0
