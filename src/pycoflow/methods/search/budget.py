"""How much a step of the search may do, and when all of them stop."""

from __future__ import annotations

from collections.abc import Callable

from pycoflow.methods.search.parameters import PARAMETERS
from pycoflow.progress import Clock


class WorkBudget:
    """Work is charged at fixed costs, in estimated seconds on one core, so that a run repeats
    exactly.

    The clock only cuts it short, after this `share` of the time that is left.
    """

    def __init__(self, clock: Clock, seconds: float, share: float, thorough: bool = False) -> None:
        self.thorough = thorough
        """Whether the user asked for more than the default."""
        self._clock, self._left = clock.part(share), seconds

    def charge(self, seconds: float) -> None:
        self._left -= seconds

    def allows(self, seconds: float, essential: bool = False) -> bool:
        """Whether work of this price may start. Essential work yields only to the clock."""
        return self._clock.left() > seconds and (essential or self._left > seconds / 2)


def in_rounds(
    clock: Clock,
    missing: Callable[[], float],
    work: Callable[[float], bool],
    sure: Callable[[], bool],
) -> None:
    """Go past the default: `work` for so many estimated seconds, while it reports that it may gain.

    `missing` is how far the value is above its aim. Work that is `sure` to get there need not show
    progress on the way.
    """
    seconds, rounds = PARAMETERS.first_round_seconds, 0
    while (before := missing()) > 0 and not clock.expired() and work(seconds):
        seconds, rounds = min(2 * seconds, PARAMETERS.longest_round_seconds), rounds + 1
        stalled = (
            rounds > 1 and missing() > (1 - PARAMETERS.least_round_gain) * before and not sure()
        )
        if clock.limit is None and (stalled or rounds == PARAMETERS.most_rounds):
            return
