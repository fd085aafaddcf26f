"""Forward-backward improvement of the best schedule, in two chains that run side by side.

It gains most on several cores with many coflows, where the linear programs are too large. A chain
goes on through passes that lose a little, since later ones often make up for that.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from pycoflow.methods.search.budget import WorkBudget, climb
from pycoflow.methods.search.candidates import Candidate, Solved
from pycoflow.methods.search.justification import Justified, in_pieces
from pycoflow.methods.search.state import SearchState
from pycoflow.methods.search.step import Step


@dataclass(eq=False, kw_only=True)
class Justify(Step):
    name: str = "justify"
    placements_per_turn: float = 6.0
    """The cost of a backward and a forward pass."""
    fewest_coflows: int = 100
    """By default, smaller instances do not repay the time to compile it."""
    wide_gap: float = 0.2
    """Where a placement is slow, it runs by default only above this gap, for divisible coflows."""
    usual_margins: tuple[float, float] = (0.7, 2.0)
    """For each chain, the margin for changing cores. Pieces are then as long as the mean flow."""
    margins: tuple[float, float] = (0.3, 4.0)
    """The range from which a chain draws its margin, past the default effort."""
    piece_lengths: tuple[float, float] = (0.15, 1.0)
    """The same for the length of pieces, in mean flows."""
    patience: int = 4
    """Turns after which a chain stops, if none of them gave its best schedule."""

    def applies(self, state: SearchState) -> bool:
        return state.can_place and len(state.given.flows.duration) > 0

    def cost(self, state: SearchState) -> float:
        return 2 * self._turn_seconds(state)

    def _turn_seconds(self, state: SearchState) -> float:
        return self.placements_per_turn * state.seconds_per_placement

    def usual_effort(self, state: SearchState) -> float:
        suits = state.problem.cores > 1 and len(state.best.done) >= self.fewest_coflows
        pays = not state.places_slowly or (
            state.problem.splits and not state.is_closed(self.wide_gap)
        )
        if not (suits and pays) or isinstance(state.best, Solved):
            return 0.0
        return max(self.seconds, self.cost(state))

    def run(self, state: SearchState, budget: WorkBudget) -> None:
        mean = float(state.given.flows.duration.mean())

        def drawn(low: float, high: float) -> float:
            return math.exp(state.random.uniform(math.log(low), math.log(high)))

        def chain(margin: float, length: float) -> tuple[Candidate, float]:
            own = replace(budget)
            best = self._best_turn(in_pieces(state.best, length * mean), margin, state, own)
            return best.candidate() if best.value < state.value else state.best, own.spent

        settings = [(margin, 1.0) for margin in self.usual_margins]
        if budget.thorough:
            settings = [(drawn(*self.margins), drawn(*self.piece_lengths)) for _ in settings]
        elif not state.problem.splits:  # No flow changes core, so the chains would be the same.
            settings[1] = (math.inf, self.piece_lengths[1] / 2)
        chains = state.both(lambda each: chain(*each), *settings)
        budget.charge(max(spent for _, spent in chains))
        state.keep(found for found, _ in chains)

    def _best_turn(
        self, best: Justified, margin: float, state: SearchState, budget: WorkBudget
    ) -> Justified:
        last = best

        def turn(best: Justified, _: int) -> Justified:
            nonlocal last
            last = last.turn(margin, budget.clock)
            return last

        return climb(best, turn, budget, self._turn_seconds(state), self.patience)
