"""Every figure that an answer states about another situation, against a run of that situation."""

import json

import numpy as np
import pytest

import pycoflow

SEEDS = range(10)
HOSTS = 8
pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(each flow of these training|nothing crosses|has no effect)"
)


def random_case(seed):
    """Two or three unlike jobs on interleaved hosts, with the options to read and to solve them."""
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    free, jobs = random.permutation(HOSTS).tolist(), []
    for number, hosts in enumerate((pick(2, 3), 2, pick(0, 1, 2))):
        shape = pick({"tensor": 2, "data": hosts}, {"data": 2 * hosts, "expert": 2 * hosts})
        shape = pick(shape, {"data": 2 * hosts, "sharded": True}, {"pipeline": 2, "data": hosts})
        sizes = {"layers": 2, "layer_mb": pick(40, 400), "compute": pick(1, 8)}
        own = ",".join(f"n{free.pop()}" for _ in range(hosts))
        jobs += [(f"job{number}", own, shape | sizes, pick(1, 2, 3))] if hosts else []
    reading = {"rate": "100Gbps", "local_rate": pick(None, "200Gbps", "800Gbps")}
    network = {"rack_size": pick(2, 4), "oversubscription": pick(2, 4), "cores": pick(1, 1, 2)}
    network |= {"rtt": pick(0, "20us"), "mode": pick("divisible", "indivisible")}
    network |= pick({}, {"rails": 2}, {"pod_size": 1, "pod_oversubscription": 2})
    network |= pick({}, {}, {"degrade": {"rack0": 0.5}})
    method = pick({"method": "fair"}, {"method": "varys"}, {"method": "sebf", "classes": 2})
    return jobs, reading, network | method | {"against": "fair", "quick_bound": True}


def cluster_text(jobs):
    text = f'hosts = "n[0-{HOSTS - 1}]"\nranks_per_host = 2\n'
    for name, hosts, numbers, repeat in jobs:
        listed = ", ".join(f"{key} = {json.dumps(value)}" for key, value in numbers.items())
        text += f'[[jobs]]\nname = "{name}"\nhosts = "{hosts}"\nrepeat = {repeat}\n'
        text += f"generate = {{ {listed} }}\n"
    return text


@pytest.fixture
def solved(save):
    def solve(jobs, reading, options):
        return pycoflow.solve(
            pycoflow.read(save("c.toml", cluster_text(jobs)), **reading), **options
        )

    return solve


def column(rows, key):
    return np.array([row[key] for row in rows])


@pytest.mark.parametrize("seed", SEEDS)
def test_the_infinitely_fast_network_and_the_links_inside_hosts(solved, seed):
    jobs, reading, options = random_case(seed)
    result = solved(jobs, reading, options)
    fast = solved(jobs, reading | {"rate": "1e7Gbps"}, options | {"rtt": 0})
    free = solved(jobs, {"rate": "1e7Gbps"}, options | {"rtt": 0})
    time = result.mean_job_time
    assert result.network_share == pytest.approx(1 - fast.mean_job_time / time, abs=1e-3)
    saved = fast.mean_job_time - free.mean_job_time
    assert result.local_share == pytest.approx(saved / time, abs=1e-3)
    steps = column(result.steps(), "scheduled")
    remaining = steps * (1 - column(result.steps(), "communication"))
    assert remaining == pytest.approx(column(fast.steps(), "scheduled"), rel=1e-3)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_job_alone(solved, seed):
    jobs, reading, options = random_case(seed)
    for job, claimed in zip(jobs, solved(jobs, reading, options).steps(), strict=True):
        (step,) = solved([job], reading, options).steps()
        assert claimed["alone"] == pytest.approx(min(step["scheduled"], step["baseline"]))


@pytest.mark.parametrize("seed", SEEDS)
def test_the_baseline_and_what_each_job_and_coflow_gains(solved, seed):
    jobs, reading, options = random_case(seed)
    result = solved(jobs, reading, options | {"method": "sebf"})
    fair = solved(jobs, reading, options | {"method": "fair", "classes": None})
    assert result.against.value == pytest.approx(fair.value)
    assert result.against.job_speedup == pytest.approx(fair.mean_job_time / result.mean_job_time)
    theirs, ours = column(fair.steps(), "scheduled"), column(result.steps(), "scheduled")
    assert column(result.steps(), "baseline") == pytest.approx(theirs)

    gain, lose = np.sum(theirs > 1.005 * ours), np.sum(theirs < 0.995 * ours)
    text = " ".join(result.summary().split())
    assert (
        (f" {gain} job" in text and f"and {lose} lose" in text)
        if gain or lose
        else "no job gains" in text
    )
    sends = result.alone > 0
    percentiles = np.percentile(fair.cct[sends] / result.cct[sends], [10, 50, 90])
    assert list(result.to_dict()["coflow_speedup"].values()) == pytest.approx(percentiles)


@pytest.mark.parametrize("seed", SEEDS[:4])
def test_the_class_table_and_the_step_table_have_one_figure(solved, seed):
    jobs, reading, options = random_case(seed)
    plan = {"method": "auto", "classes": 3, "per_job": True, "quick_bound": False}
    result = solved(jobs, reading, options | plan)
    steps, classes = result.steps(), result.job_classes()
    fair = options | {"method": "fair", "classes": None}
    alone = np.array([solved([job], reading, fair).steps()[0]["scheduled"] for job in jobs])
    assert column(steps, "alone") == pytest.approx(alone)
    assert column(classes, "slowdown") == pytest.approx(column(steps, "scheduled") / alone)
    assert column(classes, "fair_slowdown") == pytest.approx(column(steps, "baseline") / alone)
    weight = result.instance.job_weight
    assert weight @ column(classes, "slowdown") <= weight @ column(classes, "fair_slowdown") + 1e-9


@pytest.mark.parametrize("seed", SEEDS[:5])
def test_what_a_comparison_says_of_each_oversubscription(solved, save, seed):
    jobs, reading, options = random_case(seed)
    options |= {"method": "fair", "classes": None}
    ratios = (1, 1.1, 2, 8)
    steps = {
        ratio: column(
            solved(jobs, reading, options | {"oversubscription": ratio}).steps(), "scheduled"
        )
        for ratio in ratios
    }
    instance = pycoflow.read(save("c.toml", cluster_text(jobs)), **reading)
    varied = ("method", "classes", "against", "oversubscription")
    network = {key: value for key, value in options.items() if key not in varied}
    compared = pycoflow.compare(instance, ["fair"], oversubscription=ratios, **network)
    text = " ".join(compared.summary().split())
    best = float(text.partition("the best setting is ")[2].partition(":")[0])
    loss = {ratio: (times / steps[best] - 1).max() for ratio, times in steps.items()}
    highest = max(ratio for ratio in ratios if loss[ratio] <= 0.05)
    assert f"no job loses more than 5% is {highest:g}:1." in text
    assert f" {loss[8]:,.0%}" in text.partition("At 8:1, ")[2].partition(". ")[0]


@pytest.mark.parametrize("method", ["auto", "fair"])
def test_a_job_that_never_leaves_its_host_gains_nothing_from_the_network(method):
    instance = pycoflow.generate_training(data=4, ranks_per_host=4, local_rate="100Gbps")
    result = pycoflow.solve(instance, method=method)
    text = " ".join(result.summary().split())
    assert result.network_share == result.steps()[0]["communication"] == 0
    assert "0% sooner" in text and f"inside hosts take {result.local_share:.0%}" in text
    assert "NIC of its own" not in text
