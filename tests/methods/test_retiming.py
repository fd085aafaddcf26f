"""Better rates for a known schedule."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import cases
import pycoflow
from pycoflow.checking.checker import check
from pycoflow.methods.options import Options
from pycoflow.methods.search.candidates import Routed
from pycoflow.methods.search.parameters import SearchParameters
from pycoflow.methods.search.retiming.timetable import Amounts, Timetable
from pycoflow.methods.search.retiming.window import Window
from pycoflow.model.demand import demand_of
from pycoflow.model.problem import Problem
from pycoflow.progress import Clock
from pycoflow.solver.single_run import Run


def table_of(result):
    problem, done = result.details.problem, result.details.done
    return Timetable(problem, demand_of(problem), done, result.schedule, np.zeros(len(done)))


def retimed(table, cut):
    """With one window up to this event, and one after it."""
    amounts, last = table.amounts(), len(table.events.time) - 1
    early = amounts.span <= cut
    windows = (
        Window(table, amounts.at(np.flatnonzero(early)), 0, cut),
        Window(table, amounts.at(np.flatnonzero(~early)), cut, last),
    )
    return table.timed(Amounts.join([window.solve(Clock()) for window in windows]))


@st.composite
def results(draw):
    sizes = cases.ROUGH | st.just(1e-12)  # Too short for the clock to show.
    instance = draw(cases.instances(8, 4, sizes=sizes, times=cases.ROUGH))
    assume(instance.flow_size.any())
    settings = draw(cases.settings()) | {"fabric": draw(cases.fabrics(instance))}
    del settings["cores"]
    method = draw(st.sampled_from(["fifo", "sebf", "fair", "varys"]))
    return pycoflow.solve(instance, method=method, quick_bound=True, **settings)


@given(results())
def test_a_timetable_gives_back_a_schedule_that_is_no_later(result):
    table = table_of(result)
    done, schedule = table.timed(table.amounts())
    verdict = check(table.problem, schedule)
    assert verdict.ok, verdict.violations
    assert done == pytest.approx(verdict.completion, rel=1e-12)
    assert (done <= result.details.done * (1 + 1e-6) + 1e-9).all()


@given(results(), st.floats(0, 1))
def test_any_windows_give_a_checked_schedule(result, where):
    table = table_of(result)
    done, schedule = retimed(table, int(where * (len(table.events.time) - 1)))
    verdict = check(table.problem, schedule)
    assert verdict.ok, verdict.violations
    assert done == pytest.approx(verdict.completion, rel=1e-12)


def test_rates_repair_what_the_order_of_flows_loses():
    instance = cases.build(a=[(0, 0, 1), (1, 1, 1), (0, 2, 1), (1, 2, 1)])
    result = pycoflow.solve(instance, method="fifo")
    done, _ = retimed(table_of(result), 0)
    assert (result.value, done[0]) == (3, pytest.approx(2))


def test_more_effort_finds_a_schedule_that_follows_no_order():
    instance = pycoflow.generate(24, 5, seed=3, mix=(1, 1, 0, 0), load=1.2)
    problem, parameters = Problem(instance), SearchParameters(most_rounds=1)
    run = Run(Routed(problem), Options(gap=0), Clock(), parameters=parameters)
    usual = run.state.placed.value
    run.improve()
    better = run.result()
    assert better.value < usual and better.priority is None
