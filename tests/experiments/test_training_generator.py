"""Generated training jobs against the textbook formulas. A port sends 1 MB in 1 ms."""

import itertools

import pytest

import pycoflow


def generate(**settings):
    return pycoflow.generate_training(rate="8Gbps", **settings)


def step(instance):
    return pytest.approx(pycoflow.solve(instance, method="fair", quick_bound=True).makespan)


@pytest.mark.parametrize(("ranks", "tensor", "batches"), [(2, 1, 1), (8, 1, 1), (4, 2, 3)])
def test_fsdp_gathers_for_each_pass_and_scatters_once(ranks, tensor, batches):
    settings = {"data": ranks, "tensor": tensor, "microbatches": batches, "activation_mb": 0}
    plain, sharded = (
        generate(**settings, layers=5, layer_mb=16, sharded=choice).flow_size.sum()
        for choice in (False, True)
    )
    once = (ranks - 1) * 5 * 16e6
    assert (plain, sharded) == pytest.approx((2 * once, (2 * batches + 1) * once))


def test_fsdp_fetches_one_layer_ahead():
    def job(compute):
        return generate(data=4, layers=3, layer_mb=8, compute=compute, sharded=True)

    transfer = 8 * 3 / 4
    # Only the first gather of each pass and the last reduce-scatter are exposed.
    assert step(job(20)) == 3 * (20 + 40) + 3 * transfer
    assert step(job(0)) == 9 * transfer


@pytest.mark.parametrize("schedule", ["gpipe", "1f1b"])
@pytest.mark.parametrize(("stages", "batches"), [(2, 1), (4, 2), (3, 7)])
@pytest.mark.filterwarnings("ignore:.*nothing crosses")
def test_a_pipeline_idles_for_one_pass_of_each_other_stage(schedule, stages, batches):
    settings = {"pipeline": stages, "microbatches": batches, "pipeline_schedule": schedule}
    job = generate(**settings, data=1, layers=2 * stages, compute=5, activation_mb=0)
    assert step(job) == (batches + stages - 1) * 2 * (5 + 10)
    sent = generate(**settings, data=1, layers=stages, activation_mb=3).flow_size.sum()
    assert sent == 2 * batches * (stages - 1) * 3e6


@pytest.mark.parametrize(("schedule", "held"), [("gpipe", [6, 6]), ("1f1b", [3, 2])])
def test_1f1b_holds_no_more_microbatches_than_there_are_stages_left(schedule, held):
    job = generate(
        data=1, pipeline=4, layers=4, microbatches=6, activation_mb=0.1, pipeline_schedule=schedule
    )
    ready = dict(zip(job.coflow_ids, pycoflow.solve(job, method="fair").ready, strict=True))
    for stage, most in zip((2, 3), held, strict=True):
        changes = sorted(
            (ready[f"stage {stage} {way} {batch} send"], change)
            for way, change in (("forward", 1), ("backward", -1))
            for batch in range(1, 7)
        )
        assert max(itertools.accumulate(change for _, change in changes)) == most


def test_the_flags(command, tmp_path):
    path = tmp_path / "job.json"
    line = "--data 2 --pipeline 2 --microbatches 3 --sharded --pipeline-schedule 1f1b"
    assert command("generate", path, *line.split())[0] == 0
    made = generate(data=2, pipeline=2, microbatches=3, sharded=True, pipeline_schedule="1f1b")
    assert pycoflow.read(path).coflow_ids == made.coflow_ids
    status, _, error = command("generate", path, "--pipeline-schedule", "1f2b")
    assert status == 2 and 'Did you mean "1f1b"' in error


@pytest.mark.parametrize(("tensor", "per_host"), [(1, 1), (1, 8), (2, 8), (8, 8)])
def test_a_table_still_shows_how_many_ranks_share_a_host(tmp_path, tensor, per_host):
    job = generate(data=32 // tensor, tensor=tensor, layers=1, ranks_per_host=per_host)
    pycoflow.write(job, tmp_path / "job.csv")
    assert pycoflow.read(tmp_path / "job.csv", split=2).ranks_per_host == per_host
