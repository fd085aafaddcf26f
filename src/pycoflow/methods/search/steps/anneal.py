"""Choosing the cores and the order by annealing, and the rates by the whole program.

List scheduling cannot reach the times of an annealed estimate, but the linear program comes near
them. So this step applies only where that program is affordable. Two chains run side by side.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pycoflow.jit import SMALL, sized
from pycoflow.methods.orders.topological import topological
from pycoflow.methods.search.annealing import MOVES_AT_A_POSITION, Annealing
from pycoflow.methods.search.budget import WorkBudget
from pycoflow.methods.search.candidates import Candidate
from pycoflow.methods.search.state import SearchState
from pycoflow.methods.search.step import Step
from pycoflow.methods.search.steps.whole_program import program_seconds, solved, solved_again
from pycoflow.model.arrays import Floats, Ints, owners
from pycoflow.model.demand import ready_times
from pycoflow.model.schedule import Schedule


@dataclass(eq=False, kw_only=True)
class Anneal(Step):
    name: str = "anneal"
    fewest_coflows: int = 30
    """By default, smaller instances do not repay the time to compile it."""
    usual_sweeps: int = 300
    """A chain of this length ends within about 1% of a much longer one."""
    long_sweeps: int = 1000
    """Past the default effort, more chains gain more than chains longer than this."""
    temperatures: tuple[float, float] = (4e-4, 1e-5)
    """At the start and at the end, as shares of the value net of releases."""
    further_programs: int = 2
    """Past the default effort, a chain's result is solved again this often before it competes."""
    seconds_per_hop: float = 5.5e-9
    """For one move, for each link of each flow of the instance."""

    def applies(self, state: SearchState) -> bool:
        return state.can_place and state.problem.cores > 1 and self.cost(state) < np.inf

    def cost(self, state: SearchState) -> float:
        return self.usual_sweeps * self._sweep_seconds(state) + program_seconds(state)

    def usual_effort(self, state: SearchState) -> float:
        cost = self.cost(state)
        return cost if len(state.best.done) >= self.fewest_coflows and cost <= self.seconds else 0.0

    def _sweep_seconds(self, state: SearchState) -> float:
        moves = MOVES_AT_A_POSITION * len(state.best.done)
        return self.seconds_per_hop * moves * int(state.given.flows.path.size)

    def run(self, state: SearchState, budget: WorkBudget) -> None:
        while budget.allows(self.cost(state)):
            programs = 1 + self.further_programs * budget.thorough
            solving = programs * program_seconds(state)
            spare = min(budget.seconds - budget.spent, budget.clock.left()) - solving
            most = self.long_sweeps if budget.thorough else self.usual_sweeps
            sweeps = int(np.clip(spare / self._sweep_seconds(state), self.usual_sweeps, most))
            budget.charge(sweeps * self._sweep_seconds(state) + solving)
            self._run_chains(state, budget, sweeps, programs)

    def _run_chains(
        self, state: SearchState, budget: WorkBudget, sweeps: int, programs: int
    ) -> None:
        order = topological(state.given.graph, state.best.done)
        core = state.best.flow_times().core[state.given.flows.number]
        net = state.value - state.problem.base

        def chain(random: np.random.Generator) -> Candidate:
            annealing = Annealing(state.problem, state.given, order, core)
            with sized(SMALL + 1):
                for share in np.geomspace(*self.temperatures, sweeps):
                    budget.clock.check()
                    annealing.sweep(share * net, random)
                _, flow_core, done = annealing.best()
            spread = _evenly_spread(state, flow_core, done)
            found = solved(state.routed, done, spread, np.zeros(len(done)), budget.clock)
            for _ in range(programs - 1):
                found = solved_again(found, random, budget.clock)
            return found

        state.keep(state.both(chain, *state.random.spawn(2), slow=True))


def _evenly_spread(state: SearchState, core: Ints, done: Floats) -> Schedule:
    """Each flow at one rate, until its coflow's estimated end. Links may be overloaded."""
    flows = state.given.flows
    owner = owners(flows.start)
    start = ready_times(state.given.graph, done)[owner]
    share = flows.duration / np.maximum(done[owner] - start, flows.duration * 1e-9)
    origin = state.problem.instance.origin
    return Schedule(flows.number, core.astype(np.int32), start, done[owner], share, origin)
