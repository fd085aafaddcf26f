"""Spines, ECMP, planned routes and round trips."""

import itertools
import json
import random
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import oracles
import pycoflow
from cases import build
from each_bound import every_bound
from pycoflow.model.problem import Problem

# Two flows from one rack to another, with a spine for each.
PAIR = build("MB", x=[("a0", "b0", 125)], y=[("a1", "b1", 125)])
TWO_SPINES = {"rack_size": 2, "spines": 2}


def spines_of(problem):
    flows = np.arange(problem.instance.num_flows)
    each_flow = pycoflow.Schedule(flows, *np.zeros((4, len(flows))))
    return problem.topology.with_route_column(each_flow).spine.tolist()


def colliding_seed():
    return next(
        seed
        for seed in range(50)
        if pycoflow.solve(PAIR, **TWO_SPINES, routing="ecmp", method="fair", seed=seed).value > 2000
    )


def test_ecmp_can_collide_and_planning_does_not(tmp_path):
    hashed = pycoflow.solve(PAIR, **TWO_SPINES, routing="ecmp", seed=colliding_seed())
    assert (hashed.value, hashed.lower_bound) == pytest.approx((3000, 3000))
    assert "for the drawn routes" in " ".join(hashed.summary().split())
    hashed.save(tmp_path)
    assert (
        "Flows collide most on rack 0 uplink out to spine" in (tmp_path / "report.html").read_text()
    )
    planned = pycoflow.solve(PAIR, **TWO_SPINES, routing="planned", method="fair")
    assert planned.value == 2000 and planned.draws is None
    assert "every choice of routes" in " ".join(planned.summary().split())


def test_the_hash_depends_only_on_the_seed_and_the_flows_identity():
    flows = {name: [("a0", "b0", 1), ("a0", "b0", 1), ("a1", "b1", 1)] for name in "xy"}
    fabric = pycoflow.Fabric(rack_size=2, spines=1000, routing="ecmp")
    spine = spines_of(Problem(build(**flows), fabric=fabric, seed=3))
    assert spine == [809, 341, 867, 738, 33, 336]
    assert spines_of(Problem(build(y=flows["y"]), fabric=fabric, seed=3)) == spine[3:]


def test_draws_are_the_runs_of_consecutive_seeds():
    how = {**TWO_SPINES, "routing": "ecmp", "method": "fair"}
    values = [pycoflow.solve(PAIR, **how, seed=seed).value for seed in range(2, 8)]
    result = pycoflow.solve(PAIR, **how, seed=2, draws=6)
    assert result.value == values[0] and "Draws" in result.summary()
    assert result.to_dict()["draws"] == pytest.approx(
        {"count": 6, "mean": np.mean(values), "min": 2000, "max": 4000}
    )


def test_round_trips_count_everywhere():
    instance = build(
        a=([(0, 1, 4)], {"round_trips": 2.5, "deadline": 8}),
        b=[(2, 3, 1)],
        join=([], {"after": ["a", "b"], "delay": 1}),
        c=([(0, 1, 1)], {"after": "join"}),
    )
    result = pycoflow.solve(instance, rtt=2)
    assert result.completion.tolist() == [9, 3, 10, 13] and result.late.tolist()[0]
    assert (result.value, result.lower_bound, result.makespan) == (35, 35, 13)
    assert pycoflow.verify(instance, result.schedule, rtt=2).value == 35
    too_soon = pycoflow.verify(instance, pycoflow.solve(instance).schedule, rtt=2)
    assert [violation.kind for violation in too_soon.violations] == ["precedence"]


@pytest.mark.parametrize("suffix", ["json", "csv", "parquet"])
def test_round_trips_survive_a_file(tmp_path, suffix):
    instance = build(
        a=([(0, 1, 4)], {"round_trips": 0}), b=([], {"round_trips": 1.5}), c=[(0, 1, 1)]
    )
    pycoflow.write(instance, path := tmp_path / f"flows.{suffix}")
    assert pycoflow.read(path).round_trips.tolist() == [0, 1.5, 1]


def test_wrong_round_trips_stop_only_a_run_that_needs_them(save):
    with pytest.warns(pycoflow.InputWarning, match="line 2"):
        instance = pycoflow.read(save("f.csv", "coflow,src,dst,size,round_trips\na,x,y,1,-2\n"))
    assert pycoflow.solve(instance).value == 1
    with pytest.raises(pycoflow.InputError, match="line 2"):
        pycoflow.solve(instance, rtt=1)


def random_case(seed, most_flows):
    chance, builder = random.Random(seed), pycoflow.Builder()
    for k in range(4):
        count = min(chance.randint(0, 2), most_flows) if k else 1
        most_flows -= count
        builder.add_coflow(
            k,
            [
                (chance.randrange(4), chance.randrange(4), chance.randint(1, 5))
                for _ in range(count)
            ],
            release=chance.choice([0, 0, 2]),
            weight=chance.randint(0, 3),
            after=[j for j in range(k) if chance.random() < 0.35],
            delay=chance.choice([0, 1]),
            job=chance.choice("xy"),
            deadline=chance.choice([None, chance.uniform(3, 25)]),
            round_trips=chance.choice([None, None, 0, 2.5]),
        )
    instance = builder.build()
    fabric = pycoflow.Fabric(
        racks={host: str(int(host) % 2) for host in instance.port_names},
        oversubscription=chance.choice([1, 2]),
        spines=2,
        routing=chance.choice(["ecmp", "planned"]),
        rtt=chance.choice([0, 0.5, 2]),
    )
    return instance, fabric, chance.choice(["completion", "job-completion", "makespan", "late"])


def optimum_on(instance, fabric, objective, spine):
    sprayed = oracles.lanes_of(instance, fabric)

    def lanes(f, core):
        return {
            (lane, spine[f] if inner else None): rate / (fabric.spines if inner else 1)
            for lane, rate in sprayed(f, core).items()
            for inner in [lane[1][0] in ("up", "down")]
        }

    latency = fabric.rtt * instance.round_trips
    return oracles.true_optimum(instance, 1, "divisible", objective, lanes, latency)


@pytest.mark.filterwarnings("ignore:no coflow has a deadline")
@pytest.mark.parametrize("seed", range(60))
def test_no_bound_exceeds_the_optimum_of_its_routes(seed):
    instance, fabric, objective = random_case(seed, 3)
    problem = Problem(instance, 1, "divisible", objective, fabric, seed)
    every_route = [(0, *rest) for rest in itertools.product((0, 1), repeat=instance.num_flows - 1)]
    routes = every_route if problem.routes is None else [spines_of(problem)]
    optimum = min(optimum_on(instance, fabric, objective, spine) for spine in routes)
    reduction = problem.reduction
    assert max(every_bound(reduction.problem).values()) + reduction.offset <= optimum + 1e-6
    result = pycoflow.solve(instance, fabric=fabric, objective=objective, seed=seed, gap=0)
    assert result.lower_bound - 1e-6 <= optimum <= result.value + 1e-6
    if fabric.routing == "ecmp" and objective != "late":
        assert result.value == pytest.approx(optimum, abs=1e-6)


@pytest.mark.filterwarnings("ignore:no coflow has a deadline")
@pytest.mark.parametrize("seed", range(8))
def test_every_method_works_on_every_routing(seed):
    instance, fabric, objective = random_case(seed, 8)
    fabric = replace(fabric, core_speeds=(1, 0.5), rtt=1)
    how = {"fabric": fabric, "objective": objective, "mode": ("divisible", "indivisible")[seed % 2]}
    methods = [m for m in pycoflow.METHODS if m != "paper" or objective != "late"]
    runs = [{"method": m} for m in methods] + [{"classes": 2}, {"order": instance.coflow_ids}]
    for options in runs:
        result = pycoflow.solve(instance, **how, **options, against=False)
        assert pycoflow.verify(instance, result.segment_frame(), **how).value == pytest.approx(
            result.value
        )


def test_verify_reads_the_spine_column():
    def kinds(spines, flows=(0, 1), ends=(1000, 1000), starts=(0, 0), **more):
        rows = pl.DataFrame({"flow": flows, "start": starts, "end": ends, "spine": spines})
        verdict = pycoflow.verify(PAIR, rows, **TWO_SPINES, **{"routing": "planned"} | more)
        return [f"{kind}: {message}" for kind, message in verdict.violations]

    assert kinds([0, 1]) == []
    assert "through spine 1" in kinds([1, 1])[0]
    assert "no spine" in kinds([0, None])[0] and "spines are 0 to 1" in kinds([0, 2])[0]
    assert "changes spine" in kinds([0, 1, 1], (0, 0, 1), (500, 1000, 2000), (0, 500, 1000))[0]
    assert "not its hash" in kinds([0, 1], routing="ecmp", seed=colliding_seed())[0]


def test_compare_says_what_routing_and_scheduling_gain(command, tmp_path):
    pycoflow.write(PAIR, path := tmp_path / "pair.json")
    line = ("compare", path, "--rack-size", 2, "--spines", 2, "--routing", "spray,ecmp,planned")
    text = " ".join(command(*line, "--rtt", "10us", "--out", tmp_path / "out")[1].split())
    assert "with planned routing" in text and "with both" in text
    rows = json.loads(command(*line, "--json")[1])
    assert [row["draws"] and row["draws"]["count"] for row in rows] == [
        None,
        None,
        5,
        5,
        None,
        None,
    ]


def test_a_sweep_keeps_each_draws_own_bound(save, tmp_path):
    pycoflow.write(PAIR, tmp_path / "pair.json")
    keys = (
        'rack_size = 2\nspines = 2\nrouting = ["ecmp", "planned"]\nrtt = ["0us", "1ms"]\ndraws = 2'
    )
    plan = save("plan.toml", f'{keys}\nseeds = [0, 1, 2, 3]\ninputs = ["pair.json"]')
    runs = pycoflow.sweep(plan, tmp_path / "out", workers=0)
    assert runs["error"].is_null().all() and set(runs["value"].round()) == {2000, 2002, 3000, 3002}
    assert runs["lower_bound"].to_list() == pytest.approx(runs["value"].to_list())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spines": 2}, "--spines .* there are no racks"),
        ({"routing": "ecmp"}, "--routing ecmp .* there are no racks"),
        ({"rack_size": 2, "routing": "hash"}, "unknown routing"),
        ({"rack_size": 2, "spines": 0}, "--spines must be"),
        ({"rack_size": 2, "draws": 3}, "--draws .* the routing is spray"),
        ({"rtt": "-1us"}, "negative"),
        ({"rtt": -1}, "not negative"),
        ({"rtt": "soon"}, "such as"),
    ],
)
def test_wrong_options_are_named(options, message):
    with pytest.raises(pycoflow.InputError, match=message):
        pycoflow.solve(PAIR, **options)


def test_replay_refuses_what_it_cannot_reproduce():
    with pytest.raises(pycoflow.InputError, match="cannot reproduce"):
        pycoflow.replay(PAIR, **TWO_SPINES, routing="planned")
