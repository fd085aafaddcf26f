"""Record at one rate, and predict another: time spent blocked in a transfer is never compute."""

import csv
import itertools
from functools import partial

import numpy as np
import pytest

import pycoflow
from training import USUAL_DOUBTS, Profile, read_ranks, step

MB = 250_000
"""Floats. A port sends them in 1 ms."""
SYNC, ASYNC = ["", "", "False", "-1"], ["", "", "True", "-1"]
pytestmark = pytest.mark.filterwarnings("ignore:.*(contradict|names no groups)", *USUAL_DOUBTS)


@pytest.fixture
def read(save):
    return partial(read_ranks, save)


def about(time):
    """Calling and waking take a little time too."""
    return pytest.approx(time, abs=1)


@pytest.mark.parametrize("recorded", [2, 50])
@pytest.mark.parametrize("around", ["FSDP::all_gather (0)", "MyFunction"])
@pytest.mark.parametrize("inputs", [SYNC, ()])
def test_a_thread_blocks_inside_any_span(read, recorded, around, inputs):
    trace = Profile()
    for start in (0, recorded + 20.2, 2 * (recorded + 20.2)):
        done = start + recorded
        trace.span(around, start - 0.01, done + 0.1)
        trace.gloo("all_reduce", "allreduce_", start, done, 10 * MB, inputs)
        trace.span("Layer", done + 0.1, done + 20.1)  # Compute that the profiler cannot see into
    assert step(read(trace.step(0, -0.1, done + 20.1))).expected == about(3 * (10 + 20))


@pytest.mark.parametrize("recorded", [5, 29.9, 31, 70])
def test_overlapped_compute_stays_whenever_the_transfer_ends(read, recorded):
    trace = Profile()
    start = 0
    for jitter in (0, 0.3, -0.2):
        done = start + recorded + jitter
        trace.gloo("all_reduce", "allreduce_", start, done, 10 * MB, ASYNC)
        trace.span("Layer", start + 0.05, start + 30.05)
        start = max(done, start + 30.05) + 0.1
        trace.span("aten::add_", start, start + 1)
        start += 1.05
    assert step(read(trace)).expected == about(3 * (30 + 1))
    if recorded > 32:  # It was seen to wait, so it waits on a slow network too.
        assert step(read(trace, rate="1Gbps")).expected == about(3 * (80 + 1))


@pytest.mark.parametrize("recorded", [2, 40])
def test_dtensor_waits_inside_the_operator_that_needs_the_result(read, recorded):
    trace = Profile().gloo("all_reduce", "allreduce_", 0, recorded, 10 * MB, ASYNC)
    done = max(recorded, 5) + 0.1
    trace.span("aten::mm", 0.1, 4.9).span("aten::add", 4.95, done + 7)
    trace.span("_c10d_functional::wait_tensor", 5, done)
    assert step(read(trace)).expected == about(10 + 7)


def test_gloo_sends_while_a_receive_is_open(read):
    def rank(number):
        trace = Profile(number).gloo("recv", "recv_", 0, 60, 10 * MB, ["", 1 - number])
        trace.span("aten::mm", 0.1, 5).gloo("send", "send", 5, 60.05, 10 * MB, ["", 1 - number])
        for event in trace.events:
            event["tid"] = 1
        return trace.span("aten::mm", 60.1, 63)

    assert step(read(rank(0), rank(1))).expected == about(5 + 10 + 3)


def test_gloos_threads_may_start_calls_out_of_order(read):
    def rank(number, starts):
        trace = Profile(number)
        for turn, start in enumerate(starts, 1):
            shapes = {"Input Dims": [[turn * MB]], "Input type": ["float"]}
            trace.add("cpu_op", "c10d::allreduce_", turn / 10, turn / 10 + 0.05, **shapes)
            trace.add("user_annotation", "gloo:all_reduce", start, 9, 1 + turn, **shapes)
        return trace

    assert step(read(rank(0, (0.3, 0.4)), rank(1, (0.4, 0.3)))).expected == about(1 + 2)


def test_fsdp2_waits_for_a_prefetched_gather_when_it_copies_out(read):
    trace = Profile().kernel(0, 10, launch=-0.9)
    trace.span("FSDP::all_gather (a)", -0.81, -0.79).collective("allgather", 20 * MB, 0, 2, -0.8)
    trace.span("FSDP::all_gather (b)", -0.71, -0.69).collective("allgather", 20 * MB, 2, 4, -0.7)
    trace.span("FSDP::all_gather_copy_out (a)", -0.6, -0.5).kernel(10, 40, launch=-0.55)
    trace.span("FSDP::all_gather_copy_out (b)", -0.4, -0.3).kernel(40, 45, launch=-0.35)
    assert step(read(trace)) == 20 + 30 + 5


def test_fsdp2_has_one_reduction_in_flight(read):
    trace = Profile()
    for n in range(3):
        launch = n / 10 - 1
        trace.kernel(10 * n, 10 * n + 9, launch)
        trace.span(f"FSDP::post_backward_reduce ({n})", launch + 0.02, launch + 0.07)
        trace.kernel(10 * n + 9, 10 * n + 10, launch + 0.03)
        trace.collective("reduce_scatter", 40 * MB, 10 * n + 10, 10 * n + 12, launch + 0.05)
    assert step(read(trace)) == 10 + 20 + 1 + 20 + 1 + 20


def test_fsdp1_waits_for_its_gathers_before_it_prefetches(read):
    trace = Profile().kernel(0, 10, -0.9).collective("allgather", 20 * MB, 0, 2, -0.8)
    trace.span("FullyShardedDataParallel._pre_backward_prefetch", -0.7, -0.6)
    assert step(read(trace.kernel(10, 15, -0.5))) == 25


@pytest.mark.parametrize("how", ["cudaStreamSynchronize", "wait"])
def test_a_blocked_processor_leaves_the_device_idle(read, how):
    trace = Profile().collective("allreduce", MB, 0, 40).kernel(0.1, 5).kernel(40.2, 45)
    if how == "wait":
        trace.add("cpu_op", "record_param_comms", 1, 40.1, **{"Collective name": "wait"})
    else:
        trace.add("cuda_runtime", how, 1, 40.1)
    assert step(read(trace)) == 10


def test_a_stall_behind_two_transfers_is_dropped_whole(read):
    trace = Profile().collective("reduce_scatter", 2 * MB, 0, 30, -0.9).kernel(0, 5, -0.8)
    trace.collective("allreduce", 3 * MB, 30.01, 50, -0.7).events[-1]["tid"] = 24
    assert step(read(trace.kernel(50, 52, -0.6))) == 5 + 3 + 2


def test_a_transfer_on_the_compute_stream_holds_it_up(read):
    trace = Profile().collective("allreduce", 20 * MB, 0, 2, -0.9)
    trace.events[-1]["tid"] = 7
    trace.kernel(0, 3, -0.8, name="copy", stream=9).kernel(3, 13, -0.7)
    assert step(read(trace)) == 20 + 10


def test_dtensors_wait_counts_in_older_traces(read):
    trace = Profile(newer=False).collective("all_reduce", 20 * MB, 0, 2, -0.9).kernel(0, 10, -0.8)
    trace.span("_c10d_functional::wait_tensor", -0.7, -0.6)
    assert step(read(trace.kernel(10, 15, -0.5))) == 25


def test_a_pipeline_stage_waits_for_receives_and_not_for_its_sends(read):
    first = Profile(0).collective("send", 30 * MB, 0, 1, -0.9, **{"Dst Rank": 1})
    first.collective("recv", 8 * MB, 0, 2, -0.8, **{"Src Rank": 1}).events[-1]["tid"] = 24
    first.kernel(0, 3, -0.7).wait(-0.6).kernel(3, 43, -0.5)
    second = Profile(1).collective("send", 8 * MB, 0, 2, **{"Dst Rank": 0})
    second.collective("recv", 30 * MB, 2, 3, **{"Src Rank": 0})
    assert step(read(first, second)) == 8 + 40


def test_waiting_for_a_slow_partner_is_not_recorded_as_communication(read):
    quick = Profile(0).kernel(0, 10).collective("allreduce", MB, 10, 34).kernel(33, 38)
    slow = Profile(1).kernel(0, 30).collective("allreduce", MB, 30, 34).kernel(33, 38)
    recording = read(quick, slow).provenance.recording
    assert recording.collective_time == {"job": pytest.approx(4)}
    assert recording.exposed_time == {"job": pytest.approx(3)}


def run_on_a_gpu(program, ms_per_mb):
    """The trace and the step time of a processor that is far ahead of its device."""
    trace = Profile()
    computed = sent = 0.0
    running = []
    for turn, (action, amount) in enumerate(program):
        launch = turn / 20 - 9
        if action == "compute":
            trace.kernel(computed, computed + amount, launch)
            computed += amount
        elif action == "wait" and running:
            trace.wait(launch)
            computed = max(computed, running.pop(0))
        elif action == "reduce":
            start = max(computed, sent)
            sent = start + amount * ms_per_mb
            trace.collective("allreduce", amount * MB, start, sent, launch)
            running.append(sent)
    return trace, max(computed, sent)


@pytest.mark.parametrize("seed", range(12))
def test_random_programs_are_predicted_at_other_rates(read, seed):
    random = np.random.default_rng(seed)
    program = [("compute", 1.0), ("reduce", 1.0)]
    for action in random.choice(["wait", "reduce"], 12).tolist():
        program += [("compute", random.uniform(1, 9)), (action, random.uniform(1, 9))]
    program.append(("compute", 1.0))
    for recorded, target in itertools.permutations((0.1, 1, 10), 2):
        instance = read(run_on_a_gpu(program, recorded)[0], rate=f"{8 / target}Gbps")
        assert step(instance) == run_on_a_gpu(program, target)[1]


def test_real_jobs_at_other_rates(data):
    rows = list(csv.DictReader((data / "gloo" / "measured.csv").read_text().splitlines()))
    errors = [
        step(pycoflow.read(folder, rate=f"{target['rate_mbps']}Mbps")).expected
        / float(target["median_ms"])
        - 1
        for recorded, target in itertools.permutations(rows, 2)
        if recorded["job"] == target["job"]
        for folder in [data / "gloo" / f"{recorded['job']}-{recorded['rate_mbps']}"]
    ]
    assert sum(map(abs, errors)) / len(errors) <= 0.12 and max(map(abs, errors)) <= 0.3
