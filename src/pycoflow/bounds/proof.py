"""All the bounds of one problem, and the best of them."""

from __future__ import annotations

from typing import NamedTuple

from pycoflow.bounds.combinatorial import combinatorial_bound
from pycoflow.bounds.linear.lagrangian import Estimate, ascend
from pycoflow.bounds.linear.relaxation import Relaxation, paper_relaxation, strong_relaxation
from pycoflow.jit import SMALL
from pycoflow.model.arrays import Floats
from pycoflow.model.demand import Demand, heads
from pycoflow.model.objectives import Term
from pycoflow.model.problem import Problem
from pycoflow.progress import Clock
from pycoflow.threads import in_parallel

ACCURACY = 1e-6
"""How near to its optimum an LP is taken. A small one is taken as near as floats allow."""
_SMALL = 100
_MANY_ENTRIES = 600_000
"""With more pairs of a port and a coflow, a second, longer ascent takes many seconds."""
_WORK = 2e9
"""What an LP may cost by default: about a second, in the repeatable units of `cut`."""


class PaperLP(NamedTuple):
    bound: float
    gap: float
    """How far the value of `point` is above `bound`, relative to it on the input's clock."""
    point: Floats
    """Feasible completion times."""


class Proof(NamedTuple):
    """Values are measured from the instance's origin."""

    bound: float
    by: str
    """The name of the bound, as the manual has it."""
    point: Floats | None = None
    """Completion times of the relaxation behind the first bound, which suggest an order."""
    paper: PaperLP | None = None
    seconds: float = 0.0
    """How long the first bound took."""

    def raised_by(self, offset: float) -> Proof:
        """The same proof, for an objective that is greater by this constant."""
        paper = self.paper and self.paper._replace(bound=self.paper.bound + offset)
        return self._replace(bound=self.bound + offset, paper=paper)


def quick_proof(problem: Problem, demand: Demand) -> Proof:
    return Proof(*combinatorial_bound(problem, demand))


class Request(NamedTuple):
    """How much the first bound of a run must do."""

    quick: bool = False
    """Whether to use no solver."""
    paper: bool = False
    """Whether the paper's own LP is wanted too."""
    threads: int = 1
    seconds: float = 1
    """Of estimated work, for each LP."""


def path_bound(problem: Problem, demand: Demand, request: Request, clock: Clock) -> Proof:
    """The score of every coflow's earliest completion, which bounds any objective."""
    earliest = heads(demand.graph, demand.min_duration) + demand.min_duration
    return Proof(problem.value(earliest), "paths", earliest)


def first_bound(problem: Problem, demand: Demand, request: Request, clock: Clock) -> Proof:
    if request.quick:
        return quick_proof(problem, demand)
    paper = request.paper and problem.is_papers
    return prove(problem, demand, clock, paper, request.threads, request.seconds)


def prove(
    problem: Problem,
    demand: Demand,
    clock: Clock,
    paper: bool,
    threads: int = 1,
    seconds: float = 1,
) -> Proof:
    """The best bound in the time, with the paper's LP if `paper`, in rough `seconds` each."""
    (bound, by), count = combinatorial_bound(problem, demand), problem.instance.num_coflows
    both = paper and not _coincide(problem, demand)
    threads = threads if problem.size > SMALL else 1

    def strong() -> tuple[Estimate, float]:
        return _estimate(strong_relaxation(problem, demand), clock, seconds)

    def papers() -> tuple[Estimate, float]:
        return _estimate(
            paper_relaxation(problem, demand), clock.part(1 if threads > 1 else 0.5), seconds
        )

    if both:
        theirs, ours = in_parallel(papers, strong, threads > 1)
    else:
        theirs = ours = strong()
    (low, point), high = theirs
    if ours[1] < high * (1 - 1e-9):  # The strong relaxation's inequalities imply the paper's.
        point, high = ours[0].point, ours[1]
    if max(low, ours[0].bound) > bound:
        bound, by = max(low, ours[0].bound), "linear program"
    absolute = problem.absolute(low)
    gap = max(high - low, 0.0) / absolute if absolute > 0 else 0.0
    return Proof(
        bound, by, ours[0].point[:count], PaperLP(low, gap, point[:count]) if paper else None
    )


def _coincide(problem: Problem, demand: Demand) -> bool:
    """Whether the strong relaxation is the paper's own."""
    plain = problem.cores == 1 and problem.objective.term is Term.COFLOW
    return plain and not len(demand.graph.pred) and not problem.instance.release.any()


def _estimate(relaxation: Relaxation, clock: Clock, seconds: float) -> tuple[Estimate, float]:
    """A bound with a feasible point, and that point's value.

    The Lagrangian comes first, since it is quick and seeds the LP. Where the LP costs too much,
    or stops short, a longer ascent takes its place.
    """
    nodes = relaxation.nodes
    base = relaxation.value(nodes.floor - nodes.scale)
    known = ascend(relaxation, 60, clock)
    accuracy = ACCURACY if len(nodes.floor) > _SMALL else 1e-10

    def short_by() -> float:
        excess = relaxation.value(known.point) - known.bound
        return excess / (known.bound - base) if known.bound > base else excess

    if short_by() > accuracy and not clock.expired():
        from pycoflow.bounds.linear.cutting_planes import affordable, cut

        work = _WORK * seconds
        if affordable(relaxation, known, work):
            known = cut(relaxation, known, accuracy, work, clock.part(0.8))
    affordable_again = len(relaxation.entries.node) <= _MANY_ENTRIES * seconds
    if short_by() > 1e-3 and affordable_again and not clock.expired():
        longer = ascend(relaxation, 200, clock)
        point = min(known.point, longer.point, key=relaxation.value)
        known = Estimate(max(known.bound, longer.bound), point)
    return known, relaxation.value(known.point)
