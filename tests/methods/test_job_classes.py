"""One priority class for each job."""

import itertools
import random
import sys

import numpy as np
import pytest

import oracles
import pycoflow


def random_jobs(seed, jobs):
    """Each job alternates compute and transfers between hosts that the jobs share."""
    chance, builder = random.Random(seed), pycoflow.Builder()
    for job in range(jobs):
        flows = [(chance.randrange(2), 2 + chance.randrange(2), chance.randint(1, 9)) for _ in "ab"]
        compute = chance.randint(0, 12)
        for step in range(2):
            after = [f"{job}.0"] * step
            builder.add_coflow(f"{job}.{step}", flows, after=after, delay=compute, job=f"j{job}")
        builder.add_job(f"j{job}", weight=chance.randint(1, 3))
    return builder.build()


def job_times(instance, classes, shared=True):
    lanes, job = oracles.lanes_of(instance, pycoflow.Fabric()), instance.job[instance.flow_coflow]
    done = oracles.tightest_first(
        instance,
        lambda f, _: classes[job[f]],
        lambda f: (
            lanes(f, 0) if shared else {(lane, job[f]): rate for lane, rate in lanes(f, 0).items()}
        ),
    )
    return np.array(done[1::2])


@pytest.mark.parametrize(("seed", "classes"), [(0, 2), (1, 2), (2, 3), (3, 4), (4, 1)])
def test_the_plan_is_the_best_of_all_for_four_jobs(seed, classes):
    instance = random_jobs(seed, 4)
    weight = instance.job_weight / job_times(instance, [0] * 4, shared=False)
    best = min(weight @ job_times(instance, c) for c in itertools.product(range(classes), repeat=4))
    result = pycoflow.solve(instance, classes=classes, per_job=True)
    assert weight @ result.job_duration == pytest.approx(best)
    assert result.job_duration == pytest.approx(
        job_times(instance, [r["class"] for r in result.job_classes()])
    )


@pytest.mark.parametrize("routing", ["spray", "ecmp", "planned"])
def test_many_jobs_are_never_worse_than_fair_sharing(routing):
    instance = random_jobs(5, 7)
    network = {"rack_size": 2, "spines": 2, "routing": routing, "rtt": 0.25}
    result = pycoflow.solve(instance, classes=3, per_job=True, **network)
    rows = result.job_classes()
    ours, fair = (np.array([row[key] for row in rows]) for key in ("slowdown", "fair_slowdown"))
    assert (
        instance.job_weight @ ours < instance.job_weight @ fair
        and max(r["class"] for r in rows) < 3
    )
    assert result.job_duration / ours == pytest.approx(result.against.job_duration / fair)


def test_the_answer_says_what_to_set(command, tmp_path):
    pycoflow.write(random_jobs(0, 2), path := tmp_path / "jobs.json")
    status, out, _ = command("solve", path, "--classes", 8, "--per-job", "--out", tmp_path / "out")
    assert not status and "NCCL_IB_TC=" in out and "strict priority" in " ".join(out.split())
    lines = (tmp_path / "out" / "job_classes.csv").read_text().splitlines()
    assert lines[0] == "job,class,dscp,nccl_ib_tc"
    assert "Give --classes too" in command("solve", path, "--per-job")[2]
    assert (
        "Drop the method"
        in command("solve", path, "--per-job", "--classes", 2, "--method", "varys")[2]
    )


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
def test_a_replay_marks_each_job_with_its_class():
    from pycoflow.replaying.scaling import Scale, script_of

    result = pycoflow.solve(random_jobs(0, 3), classes=2, per_job=True)
    levels = [coflow.level for coflow in script_of(result, Scale(1e6, 1.0, None)).coflows]
    assert levels[::2] == levels[1::2] == [row["class"] for row in result.job_classes()]


def test_a_job_that_only_waits_for_another_is_planned_too():
    builder = pycoflow.Builder()
    for n in range(6):
        builder.add_coflow(f"c{n}", [(0, 1, 1 + n)], job=f"j{n}")
    builder.add_coflow("idle", [], job="idle", after=["c5"])
    instance = builder.build()
    result = pycoflow.solve(instance, classes=2, per_job=True)
    assert result.value < result.against.value
    assert pycoflow.verify(instance, result.schedule).value == pytest.approx(result.value)
