"""Each bound against the exact optimum of tiny instances, with all features mixed."""

import dataclasses
import os
import random

import numpy as np
import pytest

import oracles
import pycoflow
from cases import build
from each_bound import every_bound
from pycoflow.model.problem import Problem, checked_bound

SEEDS = range(2 * int(os.environ.get("PYCOFLOW_EXAMPLES", 40)))


def tiny_instance(chance, most_flows):
    """Up to three coflows that send, among empty ones. Every fifth has sizes from 1e-6 to 1e3."""
    wide_sizes = chance.random() < 0.2
    builder, senders = pycoflow.Builder(), 0
    for k in range(chance.randint(2, 5)):
        count = min(chance.choice([0, 1, 1, 2]), most_flows) * (senders < 3)
        senders, most_flows = senders + bool(count), most_flows - count
        sizes = [
            10 ** chance.uniform(-6, 3) if wide_sizes else chance.randint(1, 6)
            for _ in range(count)
        ]
        release = chance.choice([0, 0, 1, 4])
        builder.add_coflow(
            f"c{k}",
            [(chance.randrange(3), chance.randrange(3), size) for size in sizes],
            release=release,
            weight=chance.choice([0, 1, 1, 2, 5]),
            after=[f"c{j}" for j in range(k) if chance.random() < 0.3],
            delay=chance.choice([0, 0, 2]),
            job=chance.choice([None, "x", "y"]),
            deadline=chance.choice(
                [None, 0.5, release + chance.uniform(2, 16), chance.uniform(4, 20)]
            ),
        )
    return builder.build()


def tiny_fabric(chance, hosts, cores):
    racks = {host: chance.choice("rs") for host in hosts} if chance.random() < 0.6 else {}
    return pycoflow.Fabric(
        core_speeds=[chance.choice([1, 1, 0.5]) for _ in range(cores)],
        host_rates={host: chance.choice([None, None, 2]) for host in hosts},
        racks=racks,
        oversubscription=chance.choice([1, 2, 4]) if racks else 1,
    )


@pytest.mark.filterwarnings("ignore::pycoflow.errors.InputWarning")
@pytest.mark.parametrize("seed", SEEDS)
def test_no_bound_exceeds_the_optimum(seed):
    chance = random.Random(seed)
    cores, mode = chance.choice([(1, "divisible"), (2, "divisible"), (2, "indivisible")])
    objective = chance.choice(["completion", "job-completion", "makespan", "late", "late"])
    instance = tiny_instance(chance, 5 if cores == 1 else 3)
    fabric = tiny_fabric(chance, instance.port_names, cores)
    lanes = oracles.lanes_of(instance, fabric)
    optimum = oracles.true_optimum(instance, cores, mode, objective, lanes)
    bounds = every_bound(Problem(instance, cores, mode, objective, fabric))
    assert max(bounds.values()) <= optimum * (1 + 1e-7) + 1e-6, (optimum, bounds)
    result = pycoflow.solve(instance, fabric=fabric, mode=mode, objective=objective)
    assert result.lower_bound - 1e-6 <= optimum * (1 + 1e-7) and optimum <= result.value + 1e-4


@pytest.mark.filterwarnings("ignore::pycoflow.errors.InputWarning")
@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 2])
def test_no_bound_exceeds_the_optimum_with_links_inside_hosts(seed):
    chance = random.Random(seed)
    mode = chance.choice(["divisible", "indivisible"])
    objective = chance.choice(["completion", "job-completion", "makespan", "late"])
    instance = tiny_instance(chance, 3)
    local_rate = [chance.choice([0, 0.5, 2, 2]) for _ in instance.port_names]
    instance = dataclasses.replace(instance, local_rate=np.array(local_rate, float))
    fabric = pycoflow.Fabric(core_speeds=[chance.choice([1, 2, 0.25]) for _ in range(2)])
    lanes = oracles.lanes_of(instance, fabric)
    optimum = oracles.true_optimum(instance, 2, mode, objective, lanes)
    bounds = every_bound(Problem(instance, 2, mode, objective, fabric))
    assert max(bounds.values()) <= optimum * (1 + 1e-7) + 1e-6, (optimum, bounds)
    result = pycoflow.solve(instance, fabric=fabric, mode=mode, objective=objective)
    assert optimum <= result.value + 1e-4


def test_a_hopeless_successor_does_not_make_its_predecessors_late():
    instance = build(
        a=([(0, 1, 4)], {"deadline": 5}),
        join=([(0, 1, 4)], {"weight": 0}),
        hopeless=([(2, 3, 9)], {"after": "join", "deadline": 1}),
        b=([(0, 1, 1)], {"deadline": 6}),
    )
    result = pycoflow.solve(instance, objective="late")
    assert (result.value, result.lower_bound) == (1, 1)
    assert pycoflow.solve(instance).on_time_bound == pytest.approx(2 / 3)


def test_a_bound_above_the_value_is_a_loud_failure():
    assert checked_bound(10 + 1e-12, "paths", 10, 0) == 10
    with pytest.raises(pycoflow.ScheduleError, match="above the checked value"):
        checked_bound(10.01, "paths", 10, 0)


@pytest.mark.parametrize("seed", range(4))
def test_bytes_beside_gigabytes_end(seed):
    chance = random.Random(seed)
    mice = {
        f"m{k}": [
            (chance.randrange(3), chance.randrange(3), chance.randint(1, 9)) for _ in range(2)
        ]
        for k in range(4)
    }
    result = pycoflow.solve(build("B", elephant=[(0, 1, 1.6e9)], **mice), cores=3)
    assert result.value == pytest.approx(12_800, rel=1e-4)


def test_empty_segments_deliver_nothing_however_large_the_times():
    instance = build(a=([(0, 1, 10)], {"release": 1e15}))
    rows = {"flow": [0] * 500, "start": [1e15] * 500, "end": [1e15] * 500}
    assert [v.kind for v in pycoflow.verify(instance, rows).violations] == ["delivery"]
