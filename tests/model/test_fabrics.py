"""Cores of different speeds, hosts of different rates, and racks."""

import csv
import json
import pickle

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import cases
import oracles
import pycoflow
from cases import build
from each_bound import proven
from pycoflow.bounds.proof import prove
from pycoflow.model.demand import demand_of
from pycoflow.model.problem import Problem
from pycoflow.progress import Clock

MODES = st.sampled_from(["divisible", "indivisible"])
CROSSING = build(a=[("h1", "h10", 4), ("h2", "h11", 4)], b=[("h1", "h2", 2)])


def cores_used(result):
    return dict(zip(result.schedule.flow.tolist(), result.schedule.core.tolist(), strict=True))


@pytest.mark.parametrize("method", ["sebf", "fair", "srpt"])
@given(cases.instances(7, 6, ports=5), st.data(), MODES)
def test_the_engines_equal_a_plain_simulation(method, instance, data, mode):
    fabric = data.draw(cases.fabrics(instance))
    result = pycoflow.solve(instance, fabric=fabric, mode=mode, method=method, quick_bound=True)
    lanes, core = oracles.lanes_of(instance, fabric), cores_used(result)
    priority = {
        "sebf": lambda f, _: (result.priority[instance.flow_coflow[f]], f),
        "fair": lambda f, _: 0,
        "srpt": lambda f, left: (left, f),
    }[method]
    if method == "srpt":  # Ties in what is left may fall either way.
        assume(instance.num_flows <= 3 and len(set(instance.flow_size)) == instance.num_flows)
    expected = oracles.tightest_first(instance, priority, lambda f: lanes(f, core[f]))
    assert result.completion.tolist() == pytest.approx(expected)


def test_so_they_do_with_hundreds_of_steps_on_a_link():
    instance = pycoflow.generate(60, 6, seed=3, mix=(1, 1, 0, 0), load=3)
    racks = {host: int(host) // 3 for host in instance.port_names}
    fabric = pycoflow.Fabric(
        racks=racks, oversubscription=1.3, host_rates={h: 0.1 + int(h) / 50 for h in racks}
    )
    result, lanes = (
        pycoflow.solve(instance, fabric=fabric, method="lcf"),
        oracles.lanes_of(instance, fabric),
    )
    known = [lanes(f, 0) for f in range(instance.num_flows)]
    expected = oracles.tightest_first(
        instance, lambda f, _: (result.priority[instance.flow_coflow[f]], f), known.__getitem__
    )
    assert result.completion.tolist() == pytest.approx(expected)


@given(
    cases.instances(6, 5, ports=4, sizes=cases.ROUGH, times=cases.ROUGH),
    st.data(),
    MODES,
    st.sampled_from(cases.OBJECTIVES),
)
def test_every_method_is_checked_and_bounded_on_any_fabric(instance, data, mode, objective):
    fabric, methods = (
        data.draw(cases.fabrics(instance)),
        [m for m in pycoflow.METHODS if m != "paper"],
    )
    compared = pycoflow.compare(instance, methods, fabric=fabric, mode=mode, objective=objective)
    auto, *others = compared.results
    assert not compared.failures and auto.value <= min(r.value for r in others) * (1 + 1e-8)


@given(cases.instances(3, 2, ports=3), st.data(), MODES, st.sampled_from(cases.OBJECTIVES))
def test_no_bound_passes_the_true_optimum(instance, data, mode, objective):
    fabric = data.draw(cases.fabrics(instance, cores=2))
    assume(np.count_nonzero(instance.flow_size) <= (5 if fabric.cores == 1 else 2))
    problem = Problem(instance, 1, mode, objective, fabric)
    optimum = oracles.true_optimum(
        instance, fabric.cores, mode, objective, oracles.lanes_of(instance, fabric)
    )
    linear = problem.absolute(prove(problem, demand_of(problem), Clock(), paper=False).bound)
    assert max([linear, *proven(problem).values()]) <= optimum + 1e-6
    exact = pycoflow.solve(instance, fabric=fabric, mode=mode, objective=objective, gap=0)
    assert exact.value == pytest.approx(optimum, abs=1e-6)


@pytest.mark.parametrize("method", ["auto", "paper", "bssi", "varys", "srpt"])
def test_uplinks_that_cannot_bind_change_nothing(pipeline, method):
    plain = pycoflow.solve(pipeline, cores=2, method=method)
    racked = pycoflow.solve(pipeline, core_speeds=[1, 1], rack_size=2, method=method)
    assert (
        plain.segment_frame().equals(racked.segment_frame()) and plain.guarantee == racked.guarantee
    )


def test_racks_follow_natural_order_and_the_report_names_the_uplink(tmp_path):
    result = pycoflow.solve(CROSSING, rack_size=2, oversubscription=4)
    assert result.completion.tolist() == [16, 2] and (result.guarantee, result.lp_bound) == (
        None,
        None,
    )
    assert result.explain().ports.row(0) == ("0", "uplink out", 16, 1)
    result.save(tmp_path)
    assert "rack 0 uplink out" in (tmp_path / "report.html").read_text()
    with pytest.raises(pycoflow.InputError, match='"paper" does not apply'):
        pycoflow.solve(CROSSING, core_speeds=[2], method="paper")


def test_the_checker_tests_every_link(command, tmp_path):
    ideal = pycoflow.solve(CROSSING).schedule
    (first, *_) = pycoflow.verify(CROSSING, ideal, rack_size=2, oversubscription=4).violations
    assert first.kind == "capacity" and 'the uplink out of rack "0"' in first.message
    assert not pycoflow.verify(CROSSING, ideal, core_speeds=[0.9]).ok
    pycoflow.write(CROSSING, path := tmp_path / "in.json")
    fast = ("--core-speeds", "3,0.5", "--split", 2)
    assert json.loads(command("solve", path, *fast, "--out", tmp_path, "--json")[1])["flows"] == 6
    assert command("verify", path, tmp_path / "segments.csv", *fast)[0] == 0
    assert command("verify", path, tmp_path / "segments.csv", "--cores", 2, "--split", 2)[0] == 1


def test_splitting_lets_one_flow_use_every_core():
    lone = build(a=[(0, 1, 12)])
    assert [pycoflow.solve(lone.split(parts), cores=4).value for parts in (1, 2, 4)] == [12, 6, 3]


@pytest.mark.parametrize(
    "table",
    [
        "host,rate,rack\na,10Gbps,r1\nb,2.5 Gbit/s,r2\n",
        "Hosts\nHost Name;Rate (Gbit/s);Rack\nb;2,5;r2\na;10;r1\n",
        "node\tbandwidth\ttor\na\t1.25\tr1\nb\t0.3125\tr2\n",
    ],
)
def test_the_hosts_table(save, table):
    instance = build("MB", x=[("a", "b", 125)])
    assert pycoflow.solve(instance, hosts=save("hosts.csv", table), oversubscription=2).value == 800


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ("host,rate\na,1\nb,0\n", {}, 'hosts.csv, line 3, host "b": the rate must be a positive'),
        ("host,rate\na,1\n", {}, 'host "b" has no rate'),
        ("host,rate\na,1\nbb,1\n", {}, 'host "bb" is not in the input. Did you mean "b"'),
        ("host,rate\na,1\nb,1\na,2\n", {}, 'line 4: host "a" is already listed'),
        ("host,rack\na,r\nb,\n", {}, 'line 3: host "b" has no rack'),
        ("host,rack\na,r\nb,s\n", {"rack_size": 2}, "--rack-size and the hosts' rack column"),
        (None, {"oversubscription": 2}, "there are no racks"),
        (None, {"cores": 3, "core_speeds": [1, 2]}, "--cores is .* but --core-speeds lists 2"),
        (None, {"core_speeds": [1, 0]}, "a core's speed must be"),
        (None, {"fabric": pycoflow.Fabric(), "rack_size": 1}, "conflicts with rack_size"),
    ],
)
def test_a_wrong_fabric_is_named(save, table, options, message):
    with pytest.raises(pycoflow.InputError, match=message):
        pycoflow.solve(
            build(x=[("a", "b", 1)]), hosts=table and save("hosts.csv", table), **options
        )


def test_a_fabric_is_a_value():
    fabric = pycoflow.Fabric(core_speeds=[1, 2], racks={"a": "r", "b": "s"}, uplinks={"r": 0.25})
    assert pickle.loads(pickle.dumps(fabric)) in {fabric}
    with pytest.raises(TypeError):
        fabric.racks["c"] = "r"
    assert pycoflow.solve(build(x=[("a", "b", 1)]), fabric=fabric).value == 2


def test_a_policy_sees_uplinks_and_capacities():
    class Even:
        def allocate(self, flows):
            lanes = np.c_[flows.sender, flows.receiver, flows.uplinks]
            users = np.bincount(lanes[lanes >= 0], minlength=flows.lanes)
            return np.where(lanes >= 0, (flows.capacity / np.maximum(users, 1))[lanes], np.inf).min(
                axis=1
            )

    result = pycoflow.solve(
        CROSSING, method=Even(), rack_size=2, oversubscription=4, core_speeds=[2]
    )
    assert result.completion.tolist() == [8, 2]


def test_weaver_assigns_by_a_coflows_own_loads():
    # The 6 takes the fast core. The 3 ends sooner on the slow one, and the 1 beside the 6.
    instance = build(a=[(0, 1, 3), (0, 2, 6), (0, 3, 1)])
    result = pycoflow.solve(instance, core_speeds=[1, 2], method="weaver")
    assert (cores_used(result), result.value) == ({0: 0, 1: 1, 2: 1}, 3.5)


def test_capacity_planning_is_one_compare(command, example, tmp_path):
    line = (
        "compare",
        example,
        "--rack-size",
        2,
        "--oversubscription",
        "1,4:1",
        "--rate",
        "1Gbps,2Gbps",
    )
    out = command(*line, "--methods", "sebf,fair", "--out", tmp_path)[1]
    assert "2 Gbit/s" in out and "4:1" in out
    with (tmp_path / "comparison.csv").open() as file:
        fair = [
            float(row["mean_job_time"]) for row in csv.DictReader(file) if row["method"] == "fair"
        ]
    assert len(fair) == 4 and fair[1] > fair[3] > fair[0] > fair[2]


def test_fabrics_are_an_axis_of_a_sweep(save, tmp_path):
    pycoflow.write(CROSSING, tmp_path / "in.json")
    plan = "core_speeds = [[1], [2]]\nrack_size = 2\noversubscription = [2, 4]\nmethods = 'sebf'\n"
    runs = pycoflow.sweep(
        save("plan.toml", plan + "against = 'fair'\ninputs = ['in.json']"), tmp_path, workers=0
    )
    assert sorted(runs.select("core_speeds", "oversubscription", "makespan").rows()) == [
        ("1", 2, 8), ("1", 4, 16), ("2", 2, 4), ("2", 4, 8),
    ]  # fmt: skip
    assert runs["speedup"].is_not_null().all()


def test_against_weavers_own_simulator(facebook):
    trace = pycoflow.read(facebook)
    builder, keep = pycoflow.Builder(size_unit="MB"), trace.flow_src != trace.flow_dst
    for k in range(100):
        own = keep & (trace.flow_coflow == k)
        flows = zip(trace.flow_src[own], trace.flow_dst[own], trace.flow_size[own], strict=True)
        builder.add_coflow(k, flows, release=trace.release[k])
    auto, weaver = pycoflow.compare(
        builder.build(), ["auto", "weaver"], core_speeds=[0.5, 0.5], interval="coflows"
    ).results
    assert weaver.cct.sum() == pytest.approx(277_488, rel=0.03)
    assert auto.cct.sum() <= min(277_488, weaver.cct.sum())
