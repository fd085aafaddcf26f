"""Training traces: steps, waits, backends, rings and local rates. A port sends 1 MB in 1 ms."""

from functools import partial

import pytest

import pycoflow
from training import USUAL_DOUBTS, Profile, flows, node, read_ranks, step

MB = 250_000
"""Floats."""
pytestmark = pytest.mark.filterwarnings("ignore:.*contradicts", *USUAL_DOUBTS)


@pytest.fixture
def read(save):
    return partial(read_ranks, save)


def test_profiler_steps_are_counted_with_the_time_before_their_kernels(read):
    trace = Profile()
    for n, start in enumerate((0, 30)):
        trace.step(n, start, start + 30).kernel(start + 12, start + 20)
        trace.collective("allreduce", 10 * MB, start + 20, start + 30)
    instance = read(trace.step(2, 60, 60.01), repeat=2)
    assert instance.steps.tolist() == [4] and step(instance) == 30
    result = pycoflow.solve(instance)
    assert result.steps()[0]["recorded"] == 30 and "records 30 ms a step" in " ".join(
        result.summary().split()
    )


def test_a_recorded_wait_counts_though_it_cost_nothing(read):
    trace = Profile().collective("allgather", 20 * MB, 0, 2).kernel(0, 10, launch=0.1)
    assert step(read(trace.kernel(10, 15, launch=0.3))) == 20
    assert step(read(trace.wait(0.2))) == 25


@pytest.mark.parametrize("name", ["mscclKernel_Sum", "oneccl_allreduce_ring<float>", "rccl_main"])
def test_other_libraries_kernels_are_not_compute(read, name):
    trace = Profile().kernel(0, 10).collective("allreduce", MB, 10, 20).kernel(20, 30)
    next(e for e in trace.events if e["name"].startswith("ncclDev"))["name"] = name
    assert step(read(trace)) == 21


def test_nested_operators_of_vllm_count_once_and_unsized_kernels_are_named(read):
    trace, shapes = Profile(), {"Input Dims": [[1000, 2000]], "Input type": ["c10::Half"]}
    trace.add("cpu_op", "vllm::all_reduce", 0.9, 1.1, **shapes)
    trace.add("cpu_op", "symm_mem::two_shot_all_reduce_", 0.95, 1.05, **shapes)
    trace.kernel(1, 2, name="two_shot_all_reduce_kernel<float>")
    trace.kernel(2, 5, name="void deep_ep::intranode::combine<8>(int)")
    with pytest.warns(pycoflow.InputWarning, match="deep_ep::intranode::combine .* not recorded"):
        instance = read(trace)
    assert flows(instance) == [(0, 1, 4), (1, 0, 4)] and step(instance) == 7


def test_gloo_has_compute_roots_peers_and_splits(read):
    def ranks(call, world=2):
        return [call(Profile(rank, world), rank) for rank in range(world)]

    def computing(trace, rank):
        trace.add("cpu_op", "aten::mm", 0, 10)
        trace.add("cpu_op", "aten::add_", 40.1, 45)
        return trace.gloo("all_reduce", "allreduce_", 10, 40, 3 * MB)

    assert step(read(*ranks(computing), name="a")) == 18
    sent = ranks(
        lambda t, r: t.gloo(*(("recv", "recv_"), ("send", "send"))[r], 0, 1, MB, ["", 1 - r])
    )
    for trace in sent:
        trace.events[-1]["tid"] = 1
    assert flows(read(*sent, name="b")) == [(1, 0, 1)]
    scatter = ranks(
        lambda t, r: t.gloo("scatter", "scatter_", 0, 1, 6 * MB * (r == 2), ["", "2"]), 3
    )
    assert flows(read(*scatter, name="c")) == [(2, 0, 2), (2, 1, 2)]
    splits = ranks(
        lambda t, r: t.gloo("all_to_all", "alltoall_base_", 0, 1, 4 * MB, ["[2, 2]", "[1, 3]"])
    )
    assert flows(read(*splits, name="d")) == [(0, 1, 3), (1, 0, 1)]


def test_unnamed_groups_are_found_by_their_sizes(read):
    def pairs(sizes):
        traces = [
            Profile(r, 4).gloo("all_reduce", "allreduce_", 0, 1, sizes[r // 2] * MB)
            for r in range(4)
        ]
        for r, trace in enumerate(traces):
            trace.info["pg_config"] = [{"pg_name": str(1 + r // 2), "ranks": [r & 2, r | 1]}]
        return read(*traces)

    assert flows(pairs((1, 2))) == [(0, 1, 1), (1, 0, 1), (2, 3, 2), (3, 2, 2)]
    with pytest.warns(pycoflow.InputWarning, match="several of the groups"):
        pairs((1, 1))


def test_groups_of_untraced_ranks_still_send(read):
    group = {"Group size": 2, "Process Group Name": "1", "Process Group Ranks": "[0, 1]"}
    traces = [Profile(rank, 6).collective("allreduce", MB, 0, 1, **group) for rank in (0, 1)]
    assert read(*traces).flow_size.sum() == 6e6


def test_a_ring_keeps_a_hosts_ranks_together_and_may_use_a_local_rate(read, tmp_path):
    ranks = [[node(1, "all-reduce", comm_size=8_000_000)]] * 4
    placement = {"job": ["job"] * 4, "rank": [0, 1, 2, 3], "host": list("abab")}
    assert flows(read(*ranks, placement=placement)) == [(0, 1, 12), (1, 0, 12)]
    slow = read(*ranks, placement=placement, local_rate="4Gbps")
    assert step(slow) == 24 and step(slow.split(2), cores=2, rack_size=1, rtt="1ms") == 24 + 3
    pycoflow.write(slow, tmp_path / "slow.json")
    assert step(pycoflow.read(tmp_path / "slow.json")) == 24


@pytest.mark.parametrize(
    ("kind", "trips"), [("all-reduce", 4), ("all-gather", 2), ("all-to-all", 1)]
)
def test_round_trips_follow_the_ring(read, kind, trips):
    instance = read(*[[node(1, kind, comm_size=1000)]] * 5, ranks_per_host=2)
    assert instance.round_trips[~instance.markers].tolist() == [trips]
    assert pycoflow.generate_training(data=5, layers=1).round_trips.max() == 4


def test_chakra_computes_one_node_at_a_time_and_heeds_control_dependencies(read):
    def graph(**streams):
        compute = [node(n, "compute", ms=10, stream=streams.get(f"n{n}", 7)) for n in (1, 2)]
        return [*compute, node(3, "all-reduce", [1], comm_size=10_000_000)]

    assert step(read(graph(), graph())) == 20 and step(read(*[graph(n2=8)] * 2)) == 20
    ordered = graph()
    ordered[2].ctrl_deps.append(2)
    assert step(read(ordered, ordered)) == 30


def test_step_times_are_those_while_all_jobs_run(read, tmp_path):
    for name, size in (("short", 10), ("long", 50)):
        read(
            *[[node(1, "compute", ms=10), node(2, "all-reduce", [1], comm_size=size * 10**6)]] * 2,
            name=name,
        )
    hosts = {"job": ["short", "short", "long", "long"], "rank": [0, 1] * 2, "host": list("abab")}
    folders = [tmp_path / "short", tmp_path / "long"]
    both = pycoflow.read(folders, rate="8Gbps", placement=hosts, repeat=4)
    assert [job["scheduled"] for job in pycoflow.solve(both, method="fair").steps()] == [30, 90]
    late = pycoflow.read(
        folders, rate="8Gbps", coflows={"coflow": ["long/start:done"], "release": [99]}
    )
    assert [job["scheduled"] for job in pycoflow.solve(late).steps()] == [20, 60]


def test_an_execution_trace_is_named(save):
    path = save("et/rank0.json", '{"schema": "1.1.1", "pid": 1, "nodes": [{"id": 2}]}')
    for given in (path, path.parent):
        with pytest.raises(pycoflow.InputError, match="PyTorch execution trace"):
            pycoflow.read(given)


def test_public_traces_match_their_recordings(data):
    megatron = pycoflow.read(data / "training" / "megatron", ranks_per_host=8, local_rate="190GB/s")
    assert pycoflow.solve(megatron, method="fair").makespan == pytest.approx(586.4, rel=0.03)
    (ddp,) = pycoflow.solve(pycoflow.read(data / "training" / "ddp", rate="100Gbps")).steps()
    assert ddp["scheduled"] == pytest.approx(ddp["recorded"], rel=0.01)
