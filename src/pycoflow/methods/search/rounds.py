"""Going past the default: sharing each round out among proof, placements and rates."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

from pycoflow.methods.search.budget import WorkBudget, in_rounds
from pycoflow.methods.search.parameters import PARAMETERS
from pycoflow.methods.search.state import SearchState

if TYPE_CHECKING:
    from pycoflow.methods.search.retiming.passes import Retiming


class ImprovementRounds:
    def __init__(
        self,
        state: SearchState,
        improve: Callable[[float, float], None],
        estimate: Callable[[], float],
    ) -> None:
        """`improve` takes the seconds for ordering and polishing. `estimate` rates its order."""
        self._state, self._improve, self._estimate = state, improve, estimate
        self._aim, self._search_share = state.options.gap or 0, 0.5
        self._retiming: Retiming | None = None
        self._retimed_from = math.inf

    def run(self) -> None:
        state = self._state
        in_rounds(
            state.clock,
            lambda: state.problem.excess(state.value, state.proof.bound, self._aim),
            self._round,
            lambda: state.bounds.is_finite,
        )

    def _round(self, seconds: float) -> bool:
        """Prove and search, with more time for whichever gained faster in the last round."""
        state, clock, share = self._state, self._state.clock, self._search_share
        value, bound = state.value, state.proof.bound
        seconds, bound_may_gain = min(seconds, clock.left() * PARAMETERS.planned_time_share), False
        if not state.options.quick_bound:
            with clock.phase("prove"):
                bound_may_gain = state.bounds.further(
                    2 * seconds * (1 - share), state.done, clock, self._aim
                )
                state.take_proofs_schedule()
        if not state.bounds.is_finite:
            with clock.phase("search"):
                self._search(seconds * (share if bound_may_gain else 1))
        found, proven = (value - state.value) / share, (state.proof.bound - bound) / (1 - share)
        self._search_share = (
            PARAMETERS.winner_share if found > proven else 1 - PARAMETERS.winner_share
        )
        return not state.is_over(exactly=True)

    def _search(self, seconds: float) -> None:
        """For better orders and placements, and for better rates once those gain little."""
        state, before, estimate = self._state, self._state.value, self._estimate()
        slow = state.seconds_per_placement >= PARAMETERS.moderate_placement_seconds
        order_matters = slow and estimate - state.proof.bound > before - estimate
        ordering = 1 - PARAMETERS.ordering_share if order_matters else PARAMETERS.ordering_share
        placing = seconds * (PARAMETERS.share_beside_retiming if self._is_retiming else 1)
        self._improve(placing * ordering, placing * (1 - ordering))
        gain = (before - state.value) * state.seconds_per_placement
        stalled = gain <= PARAMETERS.retiming_gain * (before - state.problem.base) * placing
        if stalled and not slow and state.problem.objective.linear:
            self._retime(seconds)

    @property
    def _is_retiming(self) -> bool:
        return self._retiming is not None and not self._retiming.exhausted

    def _retime(self, seconds: float) -> None:
        """Go on with the rates in hand, or start anew from a better placement."""
        from pycoflow.methods.search.retiming.passes import Retiming

        state, best = self._state, self._state.best
        overtaken = best.value <= state.value or not self._is_retiming
        if self._retiming is None:
            self._retiming = Retiming(state, state.done, state.answer()[0])
            self._retimed_from = best.value
        elif overtaken and best.value < self._retimed_from:
            schedule = best.placement.schedule(state.problem.instance.origin)
            self._retiming = Retiming(state, best.placement.completion, schedule)
            self._retimed_from = best.value
        self._retiming.improve(WorkBudget(state.clock, seconds, 1))
