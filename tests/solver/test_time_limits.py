"""The time limit and the rounds, on a fake clock, so that the machine's speed does not matter."""

from dataclasses import dataclass
from types import SimpleNamespace

import pytest

import pycoflow
from cases import build
from pycoflow import progress
from pycoflow.methods.options import Options
from pycoflow.methods.policies import simulate
from pycoflow.methods.search.budget import WorkBudget, climb
from pycoflow.methods.search.candidates import Routed
from pycoflow.methods.search.parameters import SearchParameters
from pycoflow.methods.search.scheduler import Scheduler
from pycoflow.methods.search.step import Step
from pycoflow.model.problem import Problem
from pycoflow.progress import Clock
from pycoflow.solver.single_run import Run

JOBS = pycoflow.generate(18, 6, seed=4, mix=(1, 1, 0, 0), load=3, depth=2, slack=(1, 3))
ROUTED = {"rack_size": 2, "spines": 2, "oversubscription": 2}


@pytest.fixture
def time(monkeypatch):
    """Reading the clock takes `tick` seconds, and a placement or a batch of events `work`."""
    fake = SimpleNamespace(now=0.0, tick=0.002, work=0.02)

    def perf_counter():
        fake.now += fake.tick
        return fake.now

    def check(clock, original=Clock.check):
        fake.now += fake.work
        original(clock)

    monkeypatch.setattr(progress, "time", SimpleNamespace(perf_counter=perf_counter))
    monkeypatch.setattr(Clock, "check", check)
    return fake


def solve(instance=JOBS, **options):
    return pycoflow.solve(instance, threads=1, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"cores": 2},
        {"objective": "late"},
        {"method": "sebf", "against": "auto"},
        {"method": "varys", "routing": "planned", **ROUTED},
        {"routing": "planned", "classes": 2, **ROUTED},
        {"routing": "ecmp", "draws": 1000, **ROUTED},
        {"routing": "ecmp", "draws": 1000, "method": "fair", **ROUTED},
        {"routing": "ecmp", "draws": 3, "classes": 3, "per_job": True, **ROUTED},
    ],
    ids=str,
)
def test_a_time_limit_is_kept_within_a_second(options, time):
    result = solve(time_limit=6, **options)
    assert result.seconds["total"] <= time.now <= 7
    assert not any("first checked schedule" in note for note in result.notes)


def test_draws_that_do_not_fit_are_left_out_with_a_note(time):
    options = {"method": "sebf", "routing": "ecmp", **ROUTED}
    result = solve(time_limit=5, draws=1000, **options)
    count = len(result.draws.value)
    assert 1 < count < 1000
    assert result.notes == (f"The time limit allowed only {count} of the 1,000 draws.",)
    assert result.draws.value[-1] == solve(seed=count - 1, **options).value


def test_a_first_schedule_that_outlasts_the_limit_is_finished_and_noted(time):
    time.work = 5
    result = solve(time_limit=1, method="sebf", against="varys")
    assert result.value == solve(method="sebf").value and result.against is None
    assert "longer than the time limit of 1 s" in result.notes[0]
    assert result.notes[1] == "The time limit was too short for the baseline varys."


def test_the_baseline_gets_its_time_although_the_search_takes_all_the_rest(time):
    result = solve(time_limit=6, cores=2, against="varys")
    assert time.now > 5 and result.against.value == solve(cores=2, method="varys").value


def test_a_plan_for_jobs_simulates_fair_sharing_once_and_spends_the_rest_on_the_bound(
    time, monkeypatch
):
    runs = []

    def counted(policy, *arguments, **options):
        runs.append(policy)
        return simulate.simulate_policy(policy, *arguments, **options)

    usual = solve(classes=1, per_job=True)
    monkeypatch.setattr("pycoflow.methods.search.start.simulate_policy", counted)
    result = solve(classes=1, per_job=True, time_limit=4)
    assert runs == ["fair"] and result.against.speedup == 1
    assert result.lower_bound > usual.lower_bound


@dataclass(eq=False, kw_only=True)
class Fake(Step):
    least: float = 0.01
    gain: float = 0.0
    works: bool = True

    def cost(self, state):
        return self.least

    def run(self, state, budget):
        if self.works:
            budget.charge(budget.seconds)
            state.time.now += budget.seconds
        self.pending_gain = self.gain * budget.spent


def rounds(time, *steps, limit=100):
    """The seconds that each step got in the rounds, and the number of its runs."""
    time.tick = time.work = 0
    options = Options(time_limit=limit, quick_bound=True, threads=1)
    nothing = SearchParameters(left_out=frozenset({"reorder", "polish", "feedback", "anneal"}))
    state = Run(Routed(Problem(JOBS)), options, Clock(limit), parameters=nothing).state
    state.time = time
    scheduler = Scheduler([list(steps)], state)
    scheduler.run_rounds()
    work = [[run.work for run in scheduler.history if run.name == step.name] for step in steps]
    return [sum(each) for each in work], [len(each) for each in work]


def test_a_round_without_work_ends_the_run(time):
    assert rounds(time, Fake(name="idle", works=False), Fake(name="dear", least=60))[1] == [1, 0]


def test_effort_follows_gain_but_no_step_starves(time):
    (good, poor, dear), _ = rounds(
        time, Fake(name="good", gain=9), Fake(name="poor", gain=0), Fake(name="dear", least=12)
    )
    assert good > 65 and 5 < poor < 15 and dear == 12
    assert 99 < time.now <= 100


def test_every_round_of_planned_routes_does_work(time):
    """The exact search ends at once here, but it proves only the optimum with spraying."""
    instance = build(a=[(0, 2, 3), (1, 3, 2)], b=[(1, 2, 2), (0, 3, 1)], c=[(0, 2, 1), (3, 0, 2)])
    fabric = pycoflow.Fabric(**ROUTED, routing="planned")
    options = Options(time_limit=20, threads=1)
    run = Run(Routed(Problem(instance, fabric=fabric)), options, Clock(20))
    by_default = len(run.scheduler.history)
    run.improve()
    later = run.scheduler.history[by_default:]
    assert run.result().gap > 0 and later
    assert sum(each.seconds for each in later if each.work) > 0.5 * sum(e.seconds for e in later)


def test_climbing_keeps_ties_and_stops_after_its_patience():
    values = iter([4, 6, 4, 3, 3, 5, 9, 0])
    seen = []

    def move(current, failures):
        seen.append((current.value, failures))
        return SimpleNamespace(value=next(values), turn=len(seen))

    budget = WorkBudget(Clock(), 100)
    best = climb(SimpleNamespace(value=5), move, budget, cost=2, patience=3)
    assert (best.value, best.turn, budget.spent) == (3, 5, 14)
    assert seen == [(5, 0), (4, 0), (4, 1), (4, 2), (3, 0), (3, 1), (3, 2)]


def test_the_run_of_a_policy_is_not_called_auto_until_more_effort_improves_it():
    fabric = pycoflow.Fabric(**ROUTED, routing="ecmp")
    routed = Routed(Problem(JOBS, fabric=fabric))
    large = SearchParameters(most_routed_flows=10, most_rounds=1, first_round_seconds=1)
    result = Run(routed, Options(), Clock(), parameters=large).result()
    assert result.method == "sincronia-online" and "--time-limit" in result.notes[0]
    assert result.value == solve(fabric=fabric, method="sincronia-online").value
    run = Run(routed, Options(gap=0, quick_bound=True), Clock(), parameters=large)
    run.improve()
    better = run.result()
    assert better.method == "auto" and better.value < result.value and not better.notes


@pytest.mark.parametrize("method", ["auto", "paper", "sebf", "fair"])
@pytest.mark.parametrize("seed", range(3))
def test_planned_routes_are_never_worse_than_the_hash_of_the_same_seed(method, seed):
    instance = pycoflow.generate(4, 6, seed=seed, mix=(1, 1, 0, 0), load=0)
    hashed, planned = (
        solve(instance, method=method, seed=seed, routing=routing, against=False, **ROUTED)
        for routing in ("ecmp", "planned")
    )
    assert planned.value <= hashed.value * (1 + 1e-12)


def test_ecmp_beside_the_plan_gives_what_ecmp_after_it_gives():
    fabric = pycoflow.Fabric(**ROUTED, routing="planned")
    large = SearchParameters(most_routed_flows=10)
    for seed in range(2):
        routed = Routed(Problem(JOBS, fabric=fabric, seed=seed))
        one, two = (
            Run(routed, Options(threads=threads, quick_bound=True), Clock(), parameters=large)
            for threads in (1, 2)
        )
        hashed = solve(method="sincronia-online", routing="ecmp", seed=seed, **ROUTED)
        assert one.result().value == two.result().value <= hashed.value


def test_a_shared_linear_program_counts_in_the_seconds_of_the_methods_that_need_it(time):
    instance = pycoflow.generate(10, 4)
    paper, sebf = pycoflow.compare(instance, ["paper", "sebf"], threads=1, against=False).results
    assert paper.seconds["total"] > paper.seconds["bound"] > 0 and "bound" not in sebf.seconds
