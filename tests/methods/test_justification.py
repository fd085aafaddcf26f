"""Forward-backward improvement of a known schedule."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import cases
import pycoflow
from pycoflow.checking.checker import check
from pycoflow.engine.offline import free_time, mixed_rates
from pycoflow.formats.hosts import fabric_of
from pycoflow.methods.method import method_of
from pycoflow.methods.options import Options
from pycoflow.methods.search.candidates import FreeForm, Routed
from pycoflow.methods.search.justification import in_pieces
from pycoflow.methods.search.parameters import SearchParameters
from pycoflow.model.problem import Problem
from pycoflow.model.schedule import Segments
from pycoflow.progress import Clock
from pycoflow.solver.single_run import Run


def candidate_of(result):
    routed = Routed(result.details.problem)
    return FreeForm(routed=routed, done=result.details.done, segments=result.schedule)


@given(st.data(), st.floats(0.1, 2), st.sampled_from([0, 1, np.inf]))
def test_every_turn_gives_a_checked_schedule(data, length, margin):
    sizes = cases.ROUGH | st.just(1e-12)  # Too short for the clock to show.
    instance = data.draw(cases.instances(8, 4, sizes=sizes, times=cases.ROUGH))
    assume(instance.flow_size.any())
    settings = data.draw(cases.settings())
    if data.draw(st.booleans()):
        settings |= {"cores": data.draw(cases.fabrics(instance))}
    method = data.draw(st.sampled_from(["fifo", "sebf", "fair", "varys"]))
    first = candidate_of(pycoflow.solve(instance, method=method, quick_bound=True, **settings))
    current = in_pieces(first, length * first.routed.given.flows.duration.mean())
    for _ in range(2):
        current = current.turn(margin, Clock())
        verdict = check(first.routed.problem, current.candidate().schedule())
        assert verdict.ok, verdict.violations
        assert current.done == pytest.approx(verdict.completion, rel=1e-12)


@given(cases.instances(8, 4, ports=4), st.sampled_from(["spray", "ecmp"]), st.integers(1, 2))
def test_turns_hold_with_round_trips_routes_and_slow_links(instance, routing, cores):
    assume(instance.flow_size.any() and instance.num_ports > 2)
    network = {"rack_size": 2, "spines": 2, "degrade": {"spine0": 0.25}, "rtt": 0.5}
    problem = Problem(instance, fabric=fabric_of(cores, network | {"routing": routing}))
    first = Run(Routed(problem), Options(method=method_of("fifo")), Clock()).state.best
    after = in_pieces(first, 1.0).turn(0, Clock())
    verdict = check(problem, after.candidate().schedule())
    assert verdict.ok, verdict.violations
    assert verdict.value == pytest.approx(problem.absolute(after.value + problem.reduction.offset))


def test_a_flow_with_slack_makes_way():
    instance = cases.build(a=[(0, 0, 4), (1, 1, 1)], b=[(1, 1, 1)])
    first = candidate_of(pycoflow.solve(instance, method="fifo"))
    after = in_pieces(first, 1.0).turn(0, Clock())
    assert (first.done.tolist(), after.done.tolist()) == ([4, 2], [4, 1])
    assert len(after.candidate().schedule()) == 3


@pytest.mark.parametrize(("mode", "cores"), [("divisible", 2), ("indivisible", 1)])
def test_a_flow_moves_to_a_free_core_only_if_its_coflow_is_divisible(mode, cores):
    instance = cases.build(a=[(0, 0, 1), (0, 1, 1)])
    on_one = pycoflow.solve(instance, method="fifo")
    routed = Routed(Problem(instance, 2, mode))
    first = FreeForm(routed=routed, done=on_one.details.done, segments=on_one.schedule)
    after = in_pieces(first, 1.0).turn(0.5, Clock())
    assert (len(set(after.core)), after.value) == (cores, 2 / cores)


@pytest.mark.parametrize("rates", [{}, {"0": 2, "1": 1, "2": 0.5}])
def test_the_predicted_end_is_the_end_of_sending(rates):
    instance = cases.build(a=[(0, 1, 1), (1, 2, 1), (2, 0, 1)])
    links = Problem(instance, 1, fabric=pycoflow.Fabric(host_rates=rates)).links
    send = free_time.send if links.even else mixed_rates.send
    line, out = free_time.idle_timeline(links, 400, 2000), Segments.empty(2000)
    random = np.random.default_rng(0)
    for _ in range(60):
        path = np.array([random.integers(3), 3 + random.integers(3), 0, 0])
        ready, work = random.uniform(0, 20), random.uniform(0.1, 2)
        predicted = free_time.end_time(line, path, ready, work, np.inf)
        assert free_time.end_time(line, path, ready, work, predicted) == np.inf
        assert send(line, out, path, ready, work) == pytest.approx(predicted)


@pytest.mark.slow
def test_the_default_gains_by_it_on_several_cores_with_any_number_of_threads():
    instance = pycoflow.generate(500, 16, seed=1, mix=(1, 1, 0, 0), load=3, depth=3)

    def value(threads, *left_out):
        parameters = SearchParameters(left_out=frozenset(left_out))
        options = Options(threads=threads)
        run = Run(Routed(Problem(instance, 2)), options, Clock(), parameters=parameters)
        result = run.result()
        return result.value - result.base

    assert value(1) == value(2) < value(2, "justify")
