"""Sharing out effort and time among the steps of a run.

By default each step gets its usual effort, in the order of the table. With `--time-limit` or
`--gap`, rounds follow. A round is divided among the steps, provers included, mostly in proportion
to what each last gained for a second of work. A step whose least run costs more than its part saves
that part for a later round. Every round does work, or it is the last.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

from pycoflow.jit import stop_compiling_after
from pycoflow.methods.search.budget import WorkBudget
from pycoflow.methods.search.state import SearchState
from pycoflow.methods.search.step import FixedStep, Stage, Step, catching_up
from pycoflow.progress import Clock, Interrupted, OutOfTime, log

_MEMORY = 0.2
"""The weight of a step's earlier rounds in its gain per second, against one unlucky round."""


@dataclass
class _Account:
    """What the rounds know of one step."""

    credit: float = 0.0
    """The estimated seconds that it has been given and has not used."""
    gain_per_second: float | None = None
    idle_at: float | None = None
    """The best value when it last found nothing to do. It waits until that changes."""


class StepRun(NamedTuple):
    name: str
    work: float
    """The estimated seconds that it charged."""
    seconds: float
    gain: float
    """The most of three: what it closed between value and bound, what it took off the best list
    schedule, which may catch up with another kind, and its `pending_gain`.
    """


class Scheduler:
    def __init__(self, stages: list[Stage], state: SearchState) -> None:
        self._state = state
        left_out = state.parameters.left_out
        kept = ([step for step in stage if step.name not in left_out] for stage in stages)
        self._stages = [stage for stage in kept if stage]
        self._accounts = {step: _Account() for stage in self._stages for step in stage}
        self.history: list[StepRun] = []

    def run_default(self, share: float = 1.0) -> None:
        """The default effort, in this share of the time left. Each stage gets an equal part."""
        state = self._state
        whole = state.clock.part(share)
        with self._working():
            for number, stage in enumerate(self._stages):
                clock = whole.part(1 / (len(self._stages) - number))
                for step in stage:
                    if self._is_ready(step, clock) and (seconds := step.usual_effort(state)):
                        self._run(step, WorkBudget(clock.part(step.share), seconds))

    def run_rounds(self, share: float = 1.0) -> None:
        """Go on until the gap that was asked for, or for this share of the time left.

        Without a time limit, the rounds also end when they stop gaining.
        """
        state, parameters = self._state, self._state.parameters
        clock = state.clock.part(share)
        seconds = parameters.first_round_seconds
        with self._working():
            for number in itertools.count(1):
                before = self._excess()
                planned = min(seconds, parameters.planned_time_share * clock.left())
                if not before or not (budgets := self._share_out(planned, clock)):
                    return
                self._round(budgets, clock)
                seconds = min(2 * seconds, parameters.longest_round_seconds)
                stalled = number > 1 and self._excess() > (1 - parameters.least_round_gain) * before
                stalled &= not any(step.is_conclusive(state) for step in budgets)
                if not clock.has_limit and (stalled or number == parameters.most_rounds):
                    return

    @contextmanager
    def _working(self) -> Iterator[None]:
        try:
            with ThreadPoolExecutor(1) as self._state.pool, stop_compiling_after(self._state.clock):
                yield
        finally:
            self._state.pool = None

    def _excess(self) -> float:
        state = self._state
        return state.problem.excess(state.value, state.proof.bound, state.options.gap or 0)

    def _is_ready(self, step: Step, clock: Clock) -> bool:
        state = self._state
        if isinstance(step, FixedStep) and step.input(state) is step.last_input:
            return False
        wanted = step.required or not (clock.expired() or step.is_finished(state))
        return wanted and step.applies(state)

    def _run(self, step: Step, budget: WorkBudget) -> StepRun:
        state = self._state
        began = state.clock.elapsed()
        distance_before, placed_before = self._scores()
        budget.is_finished = lambda: step.is_finished(state)
        if isinstance(step, FixedStep):
            step.last_input = step.input(state)
        try:
            with state.clock.phase(step.phase):
                state.say_gap(step.phase)
                step.run(state, budget)
        except (OutOfTime, Interrupted):
            if step.required:
                raise
        distance, placed = self._scores()
        placing = catching_up(placed_before - placed, placed - state.value)
        gain = max(distance_before - distance, placing, step.pending_gain)
        self.history.append(StepRun(step.name, budget.spent, state.clock.elapsed() - began, gain))
        log.debug("%s", self.history[-1])
        return self.history[-1]

    def _share_out(self, seconds: float, clock: Clock) -> dict[Step, float]:
        """The steps that run in this round, with their budgets. It is empty if none can run."""
        state, parameters = self._state, self._state.parameters
        # A step that is cut short may gain nothing, so its least run must fit with room to spare.
        dearest = clock.left() / 2 if clock.has_limit else 2 * parameters.longest_round_seconds
        costs = {
            step: cost
            for step, account in self._accounts.items()
            if not isinstance(step, FixedStep)
            and account.idle_at != state.value
            and self._is_ready(step, clock)
            and (cost := step.cost(state)) <= dearest
        }
        if conclusive := [step for step in costs if step.is_conclusive(state)]:
            costs = {step: costs[step] for step in conclusive}
        for step, share in self._shares(list(costs)).items():
            account = self._accounts[step]
            account.credit += share * seconds
            untried = account.gain_per_second is None and clock.has_limit
            if untried and costs[step] <= parameters.first_try_share * clock.left():
                account.credit = max(account.credit, costs[step])
        lacking = {step: cost - self._accounts[step].credit for step, cost in costs.items()}
        due = [step for step in costs if lacking[step] <= 0]
        due = due or sorted(costs, key=lacking.__getitem__)[:1]
        return {step: max(self._accounts[step].credit, costs[step]) for step in due}

    def _shares(self, steps: list[Step]) -> dict[Step, float]:
        """A step that no round has tried counts as being as good as the best."""
        known = [self._accounts[step].gain_per_second for step in steps]
        best = max(filter(None, known), default=1.0)
        rates = [best if rate is None else rate for rate in known]
        equal = self._state.parameters.equal_share if any(rates) else 1.0
        return {
            step: equal / len(steps) + (1 - equal) * rate / (sum(rates) or 1.0)
            for step, rate in zip(steps, rates, strict=True)
        }

    def _round(self, budgets: dict[Step, float], clock: Clock) -> None:
        """Fixed steps run too, where another step has given them a new input."""
        for step in self._accounts:
            if step in budgets and self._is_ready(step, clock):
                self._run_and_rate(step, WorkBudget(clock, budgets[step], thorough=True))
            elif isinstance(step, FixedStep) and self._is_ready(step, clock):
                self._run(step, WorkBudget(clock, step.usual_effort(self._state), thorough=True))

    def _run_and_rate(self, step: Step, budget: WorkBudget) -> None:
        account = self._accounts[step]
        run = self._run(step, budget)
        spent = max(run.seconds if budget.clock.has_limit else 0.0, run.work, 1e-6)
        unused = not run.gain and run.work < budget.seconds / 2
        if unused and budget.seconds < step.cost(self._state) < math.inf:
            return  # It has only found out what it costs, so it keeps its credit and its chance.
        account.credit = min(account.credit - spent, 0.0)
        account.idle_at = None if run.work else self._state.value
        rate = run.gain / spent
        last = account.gain_per_second
        account.gain_per_second = rate if last is None else (1 - _MEMORY) * rate + _MEMORY * last

    def _scores(self) -> tuple[float, float]:
        state = self._state
        return state.value - state.proof.bound, state.placed.value if state.can_place else 0.0
