"""Going past the default: sharing each round out among proof, placements and rates."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

from pycoflow.methods.search.budget import WorkBudget, in_rounds
from pycoflow.methods.search.state import MODEST, SearchState

if TYPE_CHECKING:
    from pycoflow.methods.search.retiming.passes import Retiming

_EVEN, _MOSTLY = 0.5, 0.8
"""Shares of a round: at first, and for whichever of search and proof gains more."""
_ORDERING_SHARE = 0.25
"""Of a round's search. It is the rest where placing is slow and loses little on the estimate."""
_BESIDE_RETIMING = 0.03
"""Of a round's search, what orders and placements keep while better rates are being found."""
_RETIMING_GAIN = 1e-6
"""The part of the value that better rates usually gain in the time of one placement."""
_PROMPT = 0.8
"""Of the time left, what a round plans for, so that its last step is not the one cut off."""


class ImprovementRounds:
    def __init__(
        self,
        state: SearchState,
        improve: Callable[[float, float], None],
        estimate: Callable[[], float],
    ) -> None:
        """`improve` takes estimated seconds for ordering and polishing. `estimate` rates its order."""
        self._state, self._improve, self._estimate = state, improve, estimate
        self._aim, self._search_share = state.options.gap or 0, _EVEN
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
        seconds, bound_may_gain = min(seconds, clock.left() * _PROMPT), False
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
        self._search_share = _MOSTLY if found > proven else 1 - _MOSTLY
        return clock.left() > state.seconds_per_placement / 2

    def _search(self, seconds: float) -> None:
        """For better orders and placements, and for better rates once those gain little."""
        state, before, estimate = self._state, self._state.value, self._estimate()
        slow = state.seconds_per_placement >= MODEST
        order_matters = slow and estimate - state.proof.bound > before - estimate
        ordering = 1 - _ORDERING_SHARE if order_matters else _ORDERING_SHARE
        placing = seconds * (_BESIDE_RETIMING if self._is_retiming else 1)
        self._improve(placing * ordering, placing * (1 - ordering))
        gain = (before - state.value) * state.seconds_per_placement
        slow = gain <= _RETIMING_GAIN * (before - state.problem.base) * placing
        if slow and not slow and state.problem.objective.is_time:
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
