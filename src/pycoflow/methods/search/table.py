"""What a run does after its first schedule: the steps, in order.

`auto` starts from the paper's schedule, and a step only replaces the best schedule with a better
one, so the paper's guarantee holds for the result. `seconds` is a step's default effort, in
estimated seconds. `share` is the part of the time left that it may take under a time limit. Each
step says in its own file when it applies.

The steps come in stages. The first ignores the choice of routes and the limit on classes, so its
bounds hold for every such choice. Each later stage adds one of these restrictions.
"""

from __future__ import annotations

from pycoflow.methods.options import Options
from pycoflow.methods.search.step import Stage
from pycoflow.methods.search.steps.admit import Admit
from pycoflow.methods.search.steps.anneal import Anneal
from pycoflow.methods.search.steps.batches import Batches
from pycoflow.methods.search.steps.blocking import PassBlockers
from pycoflow.methods.search.steps.feedback import Feedback
from pycoflow.methods.search.steps.hashed_routes import HashedRoutes
from pycoflow.methods.search.steps.job_classes import JobClasses
from pycoflow.methods.search.steps.justify import Justify
from pycoflow.methods.search.steps.matching_policy import MatchingPolicy
from pycoflow.methods.search.steps.matchings import PlaceInMatchings
from pycoflow.methods.search.steps.named_orders import NamedOrders
from pycoflow.methods.search.steps.place import Place
from pycoflow.methods.search.steps.plan_rates import PlanRates
from pycoflow.methods.search.steps.plan_routes import PlanRoutes
from pycoflow.methods.search.steps.policies import Policies, PolicyAfterInterrupt
from pycoflow.methods.search.steps.polish import Polish
from pycoflow.methods.search.steps.prove import Prove
from pycoflow.methods.search.steps.reorder import Reorder
from pycoflow.methods.search.steps.retime import Retime
from pycoflow.methods.search.steps.simulated_orders import EnforceOrder, SimulatedOrders
from pycoflow.methods.search.steps.swap import Swap
from pycoflow.methods.search.steps.whole_program import WholeProgram
from pycoflow.methods.table import Kind
from pycoflow.model.objectives import Objective
from pycoflow.model.problem import Problem


def for_times(objective: Objective) -> tuple[Stage, Stage]:
    """The steps that find a good order, and those that then refine the schedule."""
    finding: Stage = [
        NamedOrders(),
        Place(only_if_optimal=True),
        Policies(share=0.4),
        Reorder(seconds=0.8, share=0.8),
        Place(),
        PlaceInMatchings(),
        Feedback(seconds=0.4, share=0.5),
    ]
    refining: Stage = [PassBlockers(), Batches(seconds=0), Polish(seconds=1.5, share=0.7)]
    if objective.linear:
        # The programs come first, since their schedules make polishing needless.
        programs = [Anneal(seconds=4.5), WholeProgram(seconds=2.0)]
        refining = [*programs, *refining, MatchingPolicy(), Justify(seconds=0.8), Retime(seconds=0)]
    return finding, refining


def for_deadlines() -> tuple[Stage, Stage]:
    finding: Stage = [
        Admit(seconds=0.25),
        PlanRates(seconds=1.0, share=0.6),
        NamedOrders(only_if_fast=True),
        Policies(only_if_fast=True, share=0.4),
    ]
    return finding, [Swap(seconds=0.5, share=0.9), PolicyAfterInterrupt()]


def for_bounds(objective: Objective) -> Stage:
    return [
        Prove(name=name, code=code, seconds=1.5, even_if_near=not row)
        for row, (name, code) in enumerate(objective.provers.items())
    ]


def stages_for(problem: Problem, options: Options) -> list[Stage]:
    """Every stage of a run. Methods other than `auto` have only the steps for routes."""
    finding, refining, proving, in_classes = _rows(problem.objective, options)
    stages = [finding + refining + proving, in_classes]
    if problem.needs_routes:
        stages = [finding + proving, [PlanRoutes(share=0.5), *finding, *refining], in_classes]
        finding, refining, proving, in_classes = _rows(problem.objective, options)
        # Of the provers, only this one may find a schedule.
        exact = [step for step in proving if step.name == "exact search"]
        stages.append([HashedRoutes(stages=[finding + refining + exact, in_classes])])
    if options.per_job:
        stages.append([JobClasses(seconds=8.0, share=0.9)])
    return stages


def _rows(objective: Objective, options: Options) -> tuple[Stage, Stage, Stage, Stage]:
    if options.kind is not Kind.SEARCH or options.per_job:
        return [], [], [], []
    finding, refining = for_deadlines() if objective.counts_deadlines else for_times(objective)
    proving = [] if options.quick_bound else for_bounds(objective)
    in_classes: Stage = []
    if options.classes is not None:
        in_classes = [EnforceOrder(), SimulatedOrders(seconds=1.5, share=0.8)]
    else:
        refining.append(SimulatedOrders(seconds=0))
    return finding, refining, proving, in_classes
