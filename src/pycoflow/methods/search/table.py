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
from pycoflow.methods.search.steps.classes import ClassMoves, EnforceOrder
from pycoflow.methods.search.steps.feedback import Feedback
from pycoflow.methods.search.steps.hashed_routes import HashedRoutes
from pycoflow.methods.search.steps.job_classes import JobClasses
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
from pycoflow.methods.search.steps.swap import Swap
from pycoflow.methods.search.steps.whole_program import WholeProgram
from pycoflow.methods.table import Kind
from pycoflow.model.objectives import Objective
from pycoflow.model.problem import Problem


def for_times(objective: Objective) -> Stage:
    steps: Stage = [
        NamedOrders(),
        Place(only_if_optimal=True),
        Policies(share=0.4),
        Reorder(seconds=0.8, share=0.8),
        Place(),
        PlaceInMatchings(),
        Feedback(seconds=0.4, share=0.5),
        PassBlockers(),
        Batches(seconds=0),
        Polish(seconds=1.5, share=0.7),
    ]
    if objective.linear:
        steps += [
            MatchingPolicy(),
            Anneal(seconds=4.5),
            WholeProgram(seconds=2.0),
            Retime(seconds=0),
        ]
    return steps


def for_deadlines() -> Stage:
    return [
        Admit(seconds=0.25),
        PlanRates(seconds=1.0, share=0.6),
        NamedOrders(only_if_fast=True),
        Policies(only_if_fast=True, share=0.4),
        Swap(seconds=0.5, share=0.9),
        PolicyAfterInterrupt(),
    ]


def for_bounds(objective: Objective) -> Stage:
    return [
        Prove(name=name, code=code, seconds=1.5, even_if_near=not row)
        for row, (name, code) in enumerate(objective.provers.items())
    ]


def stages_for(problem: Problem, options: Options) -> list[Stage]:
    """Every stage of a run. Methods other than `auto` have only those for routes."""
    if not problem.needs_routes:
        stages = _stages(problem.objective, options, plans_routes=False)
    else:
        stages = _stages(problem.objective, options, plans_routes=True)
        on_fixed_routes = _stages(problem.objective, options, plans_routes=False)
        stages.append([HashedRoutes(stages=on_fixed_routes)])
    if options.per_job:
        stages.append([JobClasses(seconds=8.0, share=0.9)])
    return stages


def _stages(objective: Objective, options: Options, plans_routes: bool) -> list[Stage]:
    if options.kind is not Kind.SEARCH or options.per_job:
        return [[PlanRoutes()]] if plans_routes else []
    scheduling = for_deadlines() if objective.counts_deadlines else for_times(objective)
    stages = [scheduling + ([] if options.quick_bound else for_bounds(objective))]
    if plans_routes:
        stages.append([PlanRoutes(share=0.5), *scheduling])
    if options.classes is not None:
        stages.append([EnforceOrder(), ClassMoves(seconds=1.5, share=0.8)])
    return stages
