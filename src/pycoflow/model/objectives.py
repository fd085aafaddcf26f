"""What a schedule minimises. Each objective scores completion times and names what applies to it.

Code is named as "module:attribute" text, so that the model imports none of the layers above it.
All times are measured from the instance's origin.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from pycoflow.model.arrays import Floats, Ints

if TYPE_CHECKING:
    from pycoflow.model.instance import Instance
    from pycoflow.model.problem import Problem


class Term(Enum):
    """What one term of an objective counts. The coflows of one term are called a group."""

    COFLOW = "coflow"
    JOB = "job"
    ALL = "all"


@dataclass(frozen=True)
class Objective:
    """The sum, over groups of coflows, of each group's weight times its last completion."""

    name: str
    term: Term
    title: str
    net_title: str
    """What the value is once the releases are subtracted."""

    is_time: ClassVar[bool] = True
    """Whether the value is a weighted time. Only then do the paper's programs apply."""
    first_bound: ClassVar[str] = "bounds.proof:first_bound"
    """The function that proves a bound before there is a schedule."""
    provers: ClassVar[Mapping[str, str]] = {
        "link prices": "bounds.prices.ascent:LinkPrices",
        "time slices": "bounds.slices.integral:Slices",
        "tiers": "bounds.tiers:Tiers",
        "shared order": "bounds.shared_order:SharedOrder",
        "exact search": "bounds.exact.search:Exact",
    }
    """The bounds that improve with effort, by the names that results give them."""
    search: ClassVar[str] = "methods.search.auto:Search"
    """What the method `auto` runs."""
    orders: ClassVar[tuple[str, ...]] = (
        "fifo",
        "scf",
        "ncf",
        "lcf",
        "sebf",
        "bssi",
        "critical-path",
    )
    """The named orders from which the search starts."""
    policies: ClassVar[tuple[str, ...]] = ()
    """The policies that the search tries, where these differ from the usual ones."""
    compared: ClassVar[tuple[str, ...]] = (
        *("auto", "paper", "bssi", "sebf", "fifo", "varys", "aalo", "fair"),
    )
    """What `compare` runs by default."""

    def groups(self, instance: Instance) -> tuple[Ints, Floats]:
        """Each coflow's group, and each group's weight."""
        if self.term is Term.JOB:
            return instance.job.copy(), instance.job_weight.copy()
        if self.term is Term.ALL:
            return np.zeros(instance.num_coflows, np.int64), np.ones(1)
        return np.arange(instance.num_coflows), instance.weight.copy()

    def score(self, problem: Problem, completion: Floats) -> float:
        return float((problem.group_weight * problem.group_times(completion)).sum())

    def base(self, problem: Problem) -> float:
        """The part of every schedule's score that the releases alone explain."""
        instance = problem.instance
        return 0.0 if self.term is Term.ALL else problem.value(instance.release - instance.origin)


class LateWeight(Objective):
    """The total weight of the coflows that complete after their deadlines."""

    is_time = False
    first_bound = "bounds.admission:first_bound"
    provers: ClassVar[Mapping[str, str]] = {"deadline windows": "bounds.admission:Admission"}
    search = "methods.search.admission:AdmissionSearch"
    orders = (*Objective.orders, "edf", "cs-mha", "dcoflow")
    policies = ("varys-deadline", "varys")
    compared = ("auto", "edf", "cs-mha", "dcoflow", "varys-deadline", "varys", "fair")

    def score(self, problem: Problem, completion: Floats) -> float:
        return problem.late_weight(completion)

    def base(self, problem: Problem) -> float:
        return 0.0


COMPLETION = Objective(
    "completion", Term.COFLOW, "total weighted completion time", "total weighted CCT"
)
JOB_COMPLETION = Objective(
    "job-completion", Term.JOB, "total weighted job completion time", "total weighted job time"
)
MAKESPAN = Objective("makespan", Term.ALL, "makespan", "makespan")
LATE = LateWeight("late", Term.COFLOW, "weight of the late coflows", "weight of the late coflows")
OBJECTIVES = {each.name: each for each in (COMPLETION, JOB_COMPLETION, MAKESPAN, LATE)}
