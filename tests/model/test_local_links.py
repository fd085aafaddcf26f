"""Links inside a host belong to no core, and more network never makes a run provably slower."""

import dataclasses
import os
import random

import numpy as np
import pytest

import pycoflow
from cases import build

SEEDS = range(int(os.environ.get("PYCOFLOW_EXAMPLES", 40)) // 4 + 1)
SPEEDS = [[1], [0.5], [1, 1], [0.25, 1], [1, 1, 1, 1]]
pytestmark = pytest.mark.filterwarnings("ignore::pycoflow.errors.InputWarning")


def inside_one_host(**coflows):
    instance = build(**coflows)
    return dataclasses.replace(instance, local_rate=np.full(instance.num_ports, 2.0))


def mixed_jobs(chance):
    """Two jobs whose collectives have flows both inside hosts and between them."""
    return pycoflow.generate_training(
        jobs=2,
        data=4,
        layers=chance.randint(1, 2),
        layer_mb=chance.choice([5, 40]),
        compute=chance.choice([1, 20]),
        ranks_per_host=2,
        rate="8Gbps",
        local_rate=chance.choice(["2Gbps", "8Gbps", "80Gbps"]),
    )


@pytest.mark.parametrize("mode", ["divisible", "indivisible"])
@pytest.mark.parametrize("speeds", SPEEDS)
@pytest.mark.parametrize("parts", [1, 3])
def test_traffic_inside_a_host_takes_the_same_time_on_any_cores(speeds, mode, parts):
    instance = inside_one_host(small=[(0, 1, 2), (1, 0, 2)], large=[(0, 1, 6)]).split(parts)
    result = pycoflow.solve(instance, core_speeds=speeds, mode=mode)
    assert result.completion.tolist() == pytest.approx([1, 4])
    assert result.lower_bound == pytest.approx(5)


@pytest.mark.parametrize("method", [m for m in pycoflow.METHODS if m != "paper"])
def test_every_method_fills_a_link_inside_a_host_once(method):
    instance = inside_one_host(a=[(0, 1, 2), (0, 1, 2)], b=[(0, 1, 4)])
    result = pycoflow.solve(instance, core_speeds=[0.5, 1, 1], method=method, against=False)
    assert result.makespan == pytest.approx(4)


def test_the_checker_adds_up_a_link_inside_a_host_over_the_cores():
    instance = inside_one_host(a=[(0, 1, 4), (0, 1, 4)])

    def violations(end):
        rows = {"flow": [0, 1], "core": [0, 3], "start": [0, 0], "end": [end, end]}
        verdict = pycoflow.verify(
            instance, rows | {"share": [4 / end] * 2}, cores=4, mode="indivisible"
        )
        return {violation.kind for violation in verdict.violations}

    assert violations(end=4) == set()
    assert violations(end=2) == {"capacity"}


@pytest.mark.parametrize("seed", SEEDS)
def test_more_network_never_raises_the_bound_above_an_earlier_value(seed):
    chance = random.Random(seed)
    instance = mixed_jobs(chance).split(chance.randint(1, 2))
    options = {
        "mode": chance.choice(["divisible", "indivisible"]),
        "objective": chance.choice(["completion", "job-completion", "makespan"]),
        "method": chance.choice(["sebf", "fair", "varys", "weaver"]),
        "rack_size": 2,
        "rtt": chance.choice([0, "1ms"]),
        "against": False,
    }
    speeds, oversubscription, least_value = [chance.choice([0.5, 1])], 4, np.inf
    for change in chance.sample(["core", "core", "rate", "uplinks", "local rate"], 5):
        result = pycoflow.solve(
            instance, core_speeds=speeds, oversubscription=oversubscription, **options
        )
        assert result.lower_bound <= least_value * (1 + 1e-9)
        least_value = min(least_value, result.value)
        if change == "core":
            speeds = [*speeds, chance.choice([0.25, 1, 2])]
        elif change == "rate":
            instance = dataclasses.replace(instance, rate=2 * instance.rate)
        elif change == "uplinks":
            oversubscription = 1
        else:
            instance = dataclasses.replace(instance, local_rate=2 * instance.local_rate)
