"""What a schedule minimises. Each objective scores completion times and names what applies to it.

Code is named as "module:attribute" text, so that the model imports none of the layers above it.
All times are measured from the instance's origin.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum
from typing import ClassVar, NamedTuple

import numpy as np

from pycoflow.model.arrays import Floats, Ints, max_by
from pycoflow.model.instance import Instance


class Term(Enum):
    """What one term of an objective counts. The coflows of one term are called a group."""

    COFLOW = "coflow"
    JOB = "job"
    ALL = "all"


class Terms(NamedTuple):
    """What an objective may read besides the completion times."""

    instance: Instance
    group: Ints
    """Of each coflow."""
    group_weight: Floats
    due: Floats
    """For each coflow, the latest completion that is on time."""
    counted_from: Floats
    """For each coflow, its completion less this is its CCT."""

    def group_times(self, times: Floats) -> Floats:
        return max_by(self.group, times, len(self.group_weight))


@dataclass(frozen=True)
class Objective(ABC):
    """A score that never falls when a coflow completes later.

    The defaults are valid for every such score. A subclass adds the stronger bounds that it can
    prove.
    """

    name: str
    term: Term
    title: str
    net_title: str
    """What the value is once the releases are subtracted."""

    linear: ClassVar[bool] = False
    """Whether the score is a weighted sum of the groups' completions, as linear programs need."""
    counts_deadlines: ClassVar[bool] = False
    """Whether the score is a weight of late coflows. Every other score is a time."""
    first_bound: ClassVar[str] = "bounds.proof:path_bound"
    """The function that proves a bound before there is a schedule."""
    provers: ClassVar[Mapping[str, str]] = {}
    """The bounds that improve with effort, by the names that results give them."""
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

    @abstractmethod
    def score(self, terms: Terms, completion: Floats) -> float: ...

    def base(self, terms: Terms) -> float:
        """The part of every schedule's score that the releases alone explain."""
        return 0.0

    def shift(self, terms: Terms, later: Floats) -> float:
        """What the score gains if each group completes so much later on the clock, while its
        CCTs and its distances from deadlines stay the same.
        """
        return 0.0

    def unit(self, instance: Instance) -> str | None:
        """The unit of the score, or None for a bare number."""
        return None if self.counts_deadlines else instance.time_unit


class WeightedTime(Objective):
    """The sum, over groups of coflows, of each group's weight times its last completion."""

    linear = True
    first_bound = "bounds.proof:first_bound"
    provers: ClassVar[Mapping[str, str]] = {
        "link prices": "bounds.prices.ascent:LinkPrices",
        "time slices": "bounds.slices.integral:Slices",
        "tiers": "bounds.tiers:Tiers",
        "shared order": "bounds.shared_order:SharedOrder",
        "exact search": "bounds.exact.search:Exact",
    }

    def score(self, terms: Terms, completion: Floats) -> float:
        return float((terms.group_weight * terms.group_times(completion)).sum())

    def base(self, terms: Terms) -> float:
        release = terms.instance.release - terms.instance.origin
        return 0.0 if self.term is Term.ALL else self.score(terms, release)

    def shift(self, terms: Terms, later: Floats) -> float:
        return float((terms.group_weight * later).sum())


class LateWeight(Objective):
    """The total weight of the coflows that complete after their deadlines."""

    counts_deadlines = True
    first_bound = "bounds.admission:first_bound"
    provers: ClassVar[Mapping[str, str]] = {"deadline windows": "bounds.admission:Admission"}
    orders = (*Objective.orders, "edf", "cs-mha", "dcoflow")
    policies = ("varys-deadline", "varys")
    compared = ("auto", "edf", "cs-mha", "dcoflow", "varys-deadline", "varys", "fair")

    def score(self, terms: Terms, completion: Floats) -> float:
        return float(terms.instance.weight[completion > terms.due].sum())


COMPLETION = WeightedTime(
    "completion", Term.COFLOW, "total weighted completion time", "total weighted CCT"
)
JOB_COMPLETION = WeightedTime(
    "job-completion", Term.JOB, "total weighted job completion time", "total weighted job time"
)
MAKESPAN = WeightedTime("makespan", Term.ALL, "makespan", "makespan")
LATE = LateWeight("late", Term.COFLOW, "weight of the late coflows", "weight of the late coflows")
OBJECTIVES: dict[str, Objective] = {
    each.name: each for each in (COMPLETION, JOB_COMPLETION, MAKESPAN, LATE)
}
