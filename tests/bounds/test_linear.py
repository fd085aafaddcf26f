"""No bound may exceed the value of any schedule."""

import itertools

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import cases
import oracles
import pycoflow
from cases import build
from pycoflow.bounds.combinatorial import combinatorial_bound
from pycoflow.bounds.linear.cutting_planes import cut
from pycoflow.bounds.linear.lagrangian import Split, ascend, certify
from pycoflow.bounds.linear.relaxation import paper_relaxation, strong_relaxation
from pycoflow.bounds.linear.separation import separate
from pycoflow.model.demand import demand_of
from pycoflow.model.problem import Problem
from pycoflow.progress import Clock


def every_bound(instance, settings):
    """Each bound on its own, before the solver caps it at a schedule's value."""
    demand = demand_of(problem := cases.problem(instance, **settings))
    bounds, random = [combinatorial_bound(problem, demand)[0]], np.random.default_rng(0)
    for relax in (paper_relaxation, strong_relaxation):
        relaxation = nodes, entries = relax(problem, demand)
        known = ascend(relaxation, 30, Clock())
        bounds += [known.bound, *(cut(relaxation, known, 1e-9, w, Clock()).bound for w in (1, 1e9))]
        sizes = len(nodes.floor), len(nodes.pred), len(entries.node)
        bounds.append(certify(relaxation, Split(*(random.random(n) ** 4 for n in sizes))))
    return [problem.absolute(bound) for bound in bounds]


@pytest.mark.parametrize("objective", cases.OBJECTIVES)
@pytest.mark.parametrize(("cores", "mode"), cases.FABRICS)
@given(instance=cases.instances(coflows=4, flows=2, ports=2))
def test_no_bound_exceeds_exhaustive_search(instance, cores, mode, objective):
    assume(instance.num_flows <= 4)
    settings = {"cores": cores, "mode": mode, "objective": objective}
    assert max(every_bound(instance, settings)) <= oracles.exhaustive(instance, **settings) + 1e-9


@given(cases.instances(3, 2, 2, sizes=st.integers(0, 3), times=st.integers(0, 2)), cases.settings())
def test_no_bound_exceeds_the_time_indexed_optimum(instance, settings):
    assert max(every_bound(instance, settings)) <= oracles.time_indexed(instance, **settings) + 1e-4


@given(cases.instances(10, 5, sizes=cases.ROUGH, times=cases.ROUGH), cases.settings())
def test_no_bound_exceeds_the_best_schedule_found(instance, settings):
    best = pycoflow.solve(instance, **settings).value
    assert max(every_bound(instance, settings)) <= best * (1 + 1e-10)


@given(
    cases.instances(8, 4), cases.settings(), st.sampled_from([paper_relaxation, strong_relaxation])
)
def test_the_points_are_feasible(instance, settings, relax):
    relaxation = nodes, entries = relax(
        problem := cases.problem(instance, **settings), demand_of(problem)
    )
    known = ascend(relaxation, 5, Clock())
    for bound, point in (known, cut(relaxation, known, 1e-9, 1e9, Clock())):
        assert (point >= nodes.floor).all()
        assert separate(entries, point, np.full(len(point), 1e-9))[1] <= 1e-9
        assert bound <= relaxation.value(point) + 1e-9


@pytest.mark.parametrize(
    ("instance", "settings", "optimum"),
    [
        # Smith's rule on one port.
        (build(a=[(0, 1, 3)], b=([(0, 2, 4)], {"weight": 4})), {}, 4 * 4 + 7),
        # The paper's program does not see that two coflows released together must queue.
        (build(z=[], a=([(0, 1, 2)], {"release": 9}), b=([(0, 1, 2)], {"release": 9})), {}, 24),
        # A port's whole load, from the time that it is released.
        (
            build(a=[(0, 1, 1)], b=([(0, 1, 2)], {"release": 5}), c=([(0, 2, 2)], {"release": 5})),
            {"objective": "makespan"},
            9,
        ),
        # Two of three whole coflows share a core.
        (
            build(a=[(0, 1, 4)], b=[(0, 1, 4)], c=[(0, 1, 4)]),
            {"objective": "makespan", "cores": 2, "mode": "indivisible"},
            8,
        ),
        # Two of the three longest flows share a core.
        (build(a=[(0, 1, 5), (0, 2, 4), (0, 3, 1), (0, 4, 4)]), {"cores": 2}, 8),
        # A job's coflows load its port together.
        (
            build(a=([(0, 1, 2)], {"job": "j"}), b=([(0, 2, 2)], {"job": "j"})),
            {"objective": "job-completion"},
            4,
        ),
    ],
)
def test_bounds_that_are_tight(instance, settings, optimum):
    result = pycoflow.solve(instance, **settings)
    assert (result.value, result.gap) == (optimum, 0)
    assert result.lower_bound == pytest.approx(optimum)


@given(cases.instances(3, 7, ports=2, sizes=cases.ROUGH), st.integers(2, 3))
def test_no_choice_of_cores_is_quicker_than_the_time_alone(instance, cores):
    for k, alone in enumerate(demand_of(Problem(instance, cores)).min_duration):
        own, needed = instance.flow_coflow == k, 0
        for ends in (instance.flow_src, instance.flow_dst):
            for port in set(ends[own]):
                sizes = instance.flow_size[own & (ends == port)]
                choices = itertools.product(range(cores), repeat=len(sizes))
                needed = max(needed, min(np.bincount(c, sizes).max() for c in choices))
        assert needed / 2 <= alone <= needed * (1 + 1e-12)


def test_the_gap_is_net_of_releases():
    flows = [(0, 0, 1), (1, 1, 2)], [(0, 1, 2), (1, 0, 1)]
    result = pycoflow.solve(
        build(a=(flows[0], {"release": 50}), b=(flows[1], {"release": 51})), method="fair"
    )
    assert result.gap == pytest.approx((result.value - 101) / (result.lower_bound - 101) - 1)
    assert result.gap > 0.01


@given(cases.instances(6, 3, times=st.integers(0, 20)), cases.settings(), st.randoms())
def test_a_point_without_cuts_meets_every_set_of_a_port(instance, settings, chance):
    """Separation looks only inside each port's busy periods."""
    demand = demand_of(problem := cases.problem(instance, **settings | {"objective": "completion"}))
    nodes, entries = strong_relaxation(problem, demand)
    point = nodes.floor + [chance.uniform(0, 3) for _ in nodes.floor]
    point += separate(entries, point, np.zeros(len(point)))[1]
    loads, head = demand.loads, nodes.floor - demand.min_duration
    owner, time = np.repeat(np.arange(len(head)), np.diff(loads.start)), loads.load / problem.cores
    least = np.maximum(time, loads.squares / loads.load) if problem.splits else loads.load
    for port in set(loads.port):
        on_port = np.flatnonzero(loads.port == port)
        for size in range(1, len(on_port) + 1):
            for chosen in map(list, itertools.combinations(on_port, size)):
                total, busy = time[chosen].sum(), point[owner[chosen]] - least[chosen] / 2
                assert time[chosen] @ busy >= total * (head[owner[chosen]].min() + total / 2) - 1e-9
