"""Instance in, result out."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import NamedTuple

from pycoflow.bounds.proof import Proof, prove, quick_proof
from pycoflow.checker import Verdict, check
from pycoflow.engine.placement import Placement, Plan, fixed_plan, place
from pycoflow.errors import InputError, ScheduleError, check_choice, quote
from pycoflow.methods.auto import Search
from pycoflow.methods.cores import least_loaded
from pycoflow.methods.custom import GivenOrder, user_cores, user_order
from pycoflow.methods.names import METHODS, ORDERS, POLICIES
from pycoflow.methods.orders import named_order
from pycoflow.methods.paper import guarantee, paper_order
from pycoflow.methods.plugins import Aalo, CoreRule, Policy
from pycoflow.methods.policies import Simulated, run_policy
from pycoflow.model.arrays import Ints, ranks
from pycoflow.model.demand import Demand, demand_of
from pycoflow.model.draft import amount
from pycoflow.model.instance import Instance
from pycoflow.model.problem import Problem, whole_number
from pycoflow.model.schedule import Schedule
from pycoflow.model.usage import Usage
from pycoflow.progress import Clock, Progress
from pycoflow.result import Result

Method = str | Aalo | Policy


@dataclass(frozen=True)
class Options:
    """How to solve. `solve` documents the fields."""

    method: Method = "auto"
    order: Ints | None = None
    core_rule: CoreRule | None = None
    time_limit: float | None = None
    seed: int = 0
    interval: float | None = None
    threads: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.method, Aalo | Policy):
            check_choice("method", self.method, METHODS)
        if isinstance(self.method, type):
            raise InputError(
                f"a policy is an object: write {self.method.__name__}(), with brackets."
            )
        whole_number("the seed", self.seed, 0)
        if self.threads is not None:
            whole_number("threads", self.threads, 1)
        for what, number in (("the time limit", self.time_limit), ("the interval", self.interval)):
            if number is not None:
                amount(number, what, "the options")
        if self.order is not None and self.method != "auto":
            raise InputError(
                f"an order replaces the method. Drop it, or the method {quote(self.name)}."
            )
        if self.core_rule and self.order is None and self.method not in ("paper", *ORDERS):
            raise InputError(
                "a core rule needs a fixed order: your own, a named one, or the paper's."
            )

    @property
    def name(self) -> str:
        if isinstance(self.method, Aalo | str):
            return "aalo" if isinstance(self.method, Aalo) else self.method
        return str(getattr(self.method, "name", type(self.method).__name__))

    @property
    def needs_lp(self) -> bool:
        return self.order is None and self.method in ("auto", "paper")

    def thread_count(self) -> int:
        usable = (
            len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        )
        return self.threads or usable or 1


def solve(
    instance: Instance,
    *,
    cores: int = 1,
    mode: str = "divisible",
    objective: str = "completion",
    method: Method = "auto",
    order: GivenOrder | None = None,
    core_rule: CoreRule | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    interval: float | None = None,
    quick_bound: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """Schedule an instance, check the schedule, and prove a lower bound.

    Args:
        cores: How many identical network cores there are.
        mode: "divisible" lets a coflow's flows use different cores; "indivisible" does not.
        objective: "completion", "job-completion" or "makespan".
        method: "auto", "paper", a named order, a named policy, or a `Policy` of your own.
        order: Your own order instead of a method: coflow ids, a file of them, or an `OrderRule`.
        core_rule: Your own `CoreRule` for a fixed order, instead of the paper's.
        time_limit: Seconds for the bounds and the search, in place of the default effort.
        seed: Seeds the search. Without a time limit, one seed always gives one result.
        interval: For sharing policies, the least time between the allocations that flows'
            completions bring. 0 is exact, and the default adapts to the instance.
        quick_bound: Prove only the bounds that need no solver. Not for "auto" and "paper".
        threads: At most so many threads. The default is the machine's.
        progress: Called with a short text as the run goes on.

    Ctrl-C during the bounds or the search ends them early, and the result so far is returned.

    Raises:
        InputError: An argument is wrong, or the order contradicts precedence.
        ScheduleError: The checker refused the schedule, as it may that of your own policy.
    """
    problem = Problem(instance, cores, mode, objective)
    given = None if order is None else user_order(order, instance)
    options = Options(method, given, core_rule, time_limit, seed, interval, threads)
    if quick_bound and options.needs_lp:
        raise InputError(
            f"the method {quote(options.name)} needs its LP, so it has no quick bound."
        )
    clock = Clock(time_limit, progress)
    with clock.phase("prepare"):
        demand = demand_of(instance)
    return run(
        problem, demand, options, clock, quick_proof(problem, demand) if quick_bound else None
    )


def bound(problem: Problem, demand: Demand, options: Options, clock: Clock) -> Proof:
    with clock.phase("bound"), clock.catching_interrupt():
        share = clock.part(0.45 if options.method == "auto" and options.needs_lp else 0.9)
        return prove(problem, demand, share, options.needs_lp, options.thread_count())


class _Outcome(NamedTuple):
    verdict: Verdict
    schedule: Schedule | None
    segments: int
    usage: Usage | None
    order: Ints | None = None


def run(
    problem: Problem, demand: Demand, options: Options, clock: Clock, proof: Proof | None
) -> Result:
    """Solve with a proof that is already known, or else with a new one."""
    with clock.catching_interrupt(options.needs_lp):
        # The check costs about this much, and even an expired run must make it.
        clock.reserved = 7e-7 * len(demand.flows.src)
        proof = proof or bound(problem, demand, options, clock)
        outcome = _schedule(problem, demand, options, clock, proof)
    verdict = outcome.verdict
    if not verdict.ok:
        raise ScheduleError(f"the checker refused the schedule: {verdict.violations[0].message}.")
    value = problem.value(verdict._completion)
    if proof.bound - value > 1e-6 * (value - problem.base) + 1e-11 * value:
        raise ScheduleError(
            f"the bound {proof.bound!r} is above the checked value {value!r}. "
            "This is a bug in pycoflow: please report it, with the input."
        )
    lp, lower = proof.paper, min(proof.bound, value)
    proven = lp is not None and options.needs_lp and options.core_rule is None
    origin = problem.instance.origin
    return Result(
        instance=problem.instance,
        method=options.name if options.order is None else "order",
        mode=problem.mode,
        objective=problem.objective,
        cores=problem.cores,
        value=verdict.value,
        lower_bound=problem.absolute(lower),
        gap=problem.gap(value, lower),
        lp_bound=None if lp is None else problem.absolute(min(lp.bound, lower)),
        lp_gap=None if lp is None else lp.gap,
        guarantee=guarantee(problem, lp) if lp and proven else None,
        verified=verdict.ok,
        interrupted=clock.interrupted,
        seconds=clock.seconds | {"total": clock.elapsed()},
        ready=verdict._ready + origin,
        start=verdict._start + origin,
        completion=verdict._completion + origin,
        cct=verdict._completion - demand.graph.release,
        alone=demand.alone(problem.cores, problem.splits),
        priority=None if outcome.order is None else ranks(outcome.order),
        schedule=outcome.schedule,
        num_segments=outcome.segments,
        _usage=outcome.usage,
    )


def _schedule(
    problem: Problem, demand: Demand, options: Options, clock: Clock, proof: Proof
) -> _Outcome:
    method, order = options.method, options.order
    if not isinstance(method, str) or method in POLICIES:
        with clock.phase("simulate"):
            return _Outcome(*run_policy(method, problem, demand, options.interval, clock))
    with clock.phase("schedule"):
        if options.needs_lp and proof.paper is not None:
            order = paper_order(demand, proof.paper)
        elif order is None:
            own = demand.alone(problem.cores, problem.splits)
            order = named_order(method, problem, demand, own)
        if options.core_rule is None:
            plan = fixed_plan(order, least_loaded(problem, demand, order))
        else:
            plan = fixed_plan(order, user_cores(options.core_rule, problem, demand, order))
        placement = place(demand, plan, problem.cores, options.thread_count())
    if not (options.needs_lp and method == "auto"):
        return _checked(problem, plan, placement, clock)

    search = Search(problem, demand, proof, plan, placement, clock, options.seed)
    del placement  # The search lets go of it as soon as it has a better one.
    with clock.phase("search"):
        found = search.run(options.thread_count())
    if isinstance(found, Simulated):
        return _Outcome(*found)
    return _checked(problem, found.plan, found.placement, clock)


def _checked(problem: Problem, plan: Plan, placement: Placement, clock: Clock) -> _Outcome:
    with clock.phase("check"):
        schedule = placement.schedule(problem.instance.origin)
        return _Outcome(check(problem, schedule), schedule, len(schedule), None, plan.order)
