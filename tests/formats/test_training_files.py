"""Traces as real tools write them: their names, folders and omissions. A MB takes 1 ms."""

import json
from functools import partial

import pytest

import pycoflow
from training import USUAL_DOUBTS, Profile, chakra, flows, node, read_ranks, step

MB = 250_000
"""Floats."""
pytestmark = pytest.mark.filterwarnings(*USUAL_DOUBTS)


@pytest.fixture
def read(save):
    return partial(read_ranks, save)


def group(name, ranks, listed=None):
    names = {"Process Group Name": name, "Process Group Ranks": listed or str(list(ranks))}
    return names | {"Group size": len(ranks)}


@pytest.mark.parametrize(
    ("name", "size"),
    [
        ("allgather_into_tensor_coalesced", 6),
        ("reduce_scatter_tensor_coalesced", 3),
        ("allreduce_coalesced", 6),
        ("allGatherSingleImpl", 6),
        ("reduceScatterSingleImpl", 3),
        ("allToAllSingleImpl", 3),
        ("all_to_all_v_single", 3),
        ("_reduce_scatter_base", 3),
    ],
)
def test_other_spellings_of_collectives(read, name, size):
    assert flows(read(Profile().collective(name, 6 * MB, 0, 1))) == [(0, 1, size), (1, 0, size)]


def test_an_unknown_call_keeps_its_time_and_the_rest_is_read(read):
    trace = Profile().collective("batch_op_issue", MB, 0, 7).collective("allreduce", 2 * MB, 7, 8)
    with pytest.warns(pycoflow.InputWarning, match='"batch_op_issue" is not a known collective'):
        instance = read(trace)
    assert step(instance) == 7 + 2
    assert instance.provenance.recording.exposed_time == {"job": pytest.approx(8)}
    assert "unknown size take up to 7 ms a step" in instance.provenance.estimates[-1]


@pytest.mark.parametrize("space", ["acme::ep::internode_ll", "moe::intranode", "hybrid_ep"])
def test_the_exchanges_of_experts_are_named(read, space):
    trace = Profile().kernel(0, 1, name=f"void {space}::dispatch<8>(int4*)")
    trace.kernel(1, 2, name=f"{space}::combine(int)").kernel(2, 3, name="splitkv_combine_kernel")
    with pytest.raises(pycoflow.InputError, match=r"::dispatch and \S+::combine, whose size"):
        read(trace)


def test_sends_of_untraced_ranks_follow_their_groups_or_are_said_to_be_left_out(read):
    def pair(ranks):
        sender = Profile(0, 6).collective("send", MB, 0, 1, **group("1", ranks), **{"Dst Rank": 3})
        return sender, Profile(3, 6).collective(
            "recv", MB, 0, 1, **group("1", ranks), **{"Src Rank": 0}
        )

    assert flows(read(*pair([0, 3]))) == [(0, 3, 1), (1, 4, 1), (2, 5, 1)]
    with pytest.warns(pycoflow.InputWarning, match="sends between them are left out"):
        assert flows(read(*pair(range(6)))) == [(0, 3, 1)]


@pytest.mark.parametrize(
    "ranks",
    [
        [8 * host + gpu for host in range(12) for gpu in range(4)],
        [32 * a + 4 * b + c for a in range(8) for b in range(4) for c in range(2)],
    ],
)
def test_a_shortened_group_continues_its_pattern(read, ranks):
    listed = str([*ranks[:29], "...", ranks[-1]]).replace("'", "")
    world = 2 * len(ranks) * (1 + (len(ranks) == 64))
    trace = Profile(0, world).collective("allreduce", 1, 0, 1, **group("5", ranks, listed))
    edges = {(src, dst) for src, dst, _ in flows(read(trace))}
    assert edges >= set(zip(ranks, [*ranks[1:], 0], strict=True)) and len(edges) == world


def test_a_shortened_group_without_a_pattern_gets_a_warning(read):
    shortened = group("5", range(9), "[0, 1, 2, 3, ..., 60]")
    with pytest.warns(pycoflow.InputWarning, match="follow no pattern"):
        ring = flows(read(Profile(0, 64).collective("allreduce", 1, 0, 1, **shortened)))
    assert len(ring) == 9 and ring[-1][:2] == (60, 0)


def test_unrecorded_groups_are_blamed_on_the_older_trace(read):
    ranks = [Profile(r, 4, False).collective("all_reduce", 1 + r // 2, 0, 1) for r in range(4)]
    with pytest.raises(pycoflow.InputError, match="use different groups, which this older trace"):
        read(*ranks)


@pytest.mark.parametrize(
    "folders",
    [
        ["rank_0", "rank_1", "rank_2", "rank_3"],
        ["ada/profile", "ada/profile", "bob/profile", "bob/profile"],
        ["gpu01", None, "gpu02", None],
    ],
)
def test_folders_of_ranks_or_hosts_are_one_job(save, tmp_path, folders):
    for job in ("runs/a", "runs/b"):
        for rank, folder in enumerate(folders):
            trace = Profile(rank, 4).collective("allreduce", 2 * MB, 0, 1)
            if folder:
                save(f"{job}/{folder}/worker{rank}.pt.trace.json", trace.text())
    for given, jobs in (("runs/a", ("a",)), ("runs", ("a", "b"))):
        instance = pycoflow.read(tmp_path / given)
        assert instance.job_ids == jobs and instance.num_ports == instance.num_flows == 4 * len(
            jobs
        )
    if all(folders):
        assert pycoflow.read(tmp_path / "runs/a/*").job_ids == ("a",)


def test_samples_of_different_jobs_stay_apart(save):
    paths = [
        save(f"{job}/trace.json", Profile(rank, 4).collective("allreduce", 1, 0, 1).text())
        for job, rank in (("gpt", 0), ("bert", 2))
    ]
    assert pycoflow.read(paths[0].parent.parent).job_ids == ("bert", "gpt")


@pytest.mark.parametrize("pattern", ["model_{}.chakra", "model-{}.pb", "rank{}/trace.et"])
@pytest.mark.parametrize("format", [None, "chakra"])
def test_chakra_files_under_other_names(save, tmp_path, pattern, format):
    for rank in range(2):
        save("job/" + pattern.format(rank), chakra(node(1, "all-reduce", comm_size=3_000_000)))
    assert flows(pycoflow.read(tmp_path / "job", format=format)) == [(0, 1, 3), (1, 0, 3)]


@pytest.mark.parametrize(
    "document", [{"workload_graph": [{"Id": 1}]}, {"id": "1", "type": "COMM_COLL_NODE"}]
)
@pytest.mark.parametrize("format", [None, "chakra"])
def test_chakras_json_form_is_named(save, document, format):
    path = save("job/work.0.json", json.dumps(document))
    for given in (path, path.parent):
        with pytest.raises(pycoflow.InputError, match=r"Chakra's JSON form.*\.et files"):
            pycoflow.read(given, format=format)


@pytest.mark.parametrize(("stream", "time"), [(7, 4 + 6 + 9), (20, 4 + 9)])
def test_a_chakra_stream_runs_its_transfers_in_turn_too(read, stream, time):
    nodes = [
        node(1, "compute", ms=4, stream=7),
        node(2, "all-reduce", comm_size=6_000_000, stream=stream),
        node(3, "compute", ms=9, stream=7),
    ]
    assert step(read(nodes, nodes)) == time


def test_a_chakra_send_without_a_peer_needs_a_group_of_two(read, save):
    def rank(kind, name):
        return [node(1, kind, comm_size=5_000_000, pg_name=name)]

    ranks = rank("recv", "a"), rank("send", "b"), rank("send", "a"), rank("recv", "b")
    save("job/groups.json", '{"a": [0, 2], "b": [1, 3]}')
    assert flows(read(*ranks)) == [(1, 3, 5), (2, 0, 5)]
    with pytest.raises(pycoflow.InputError, match="give the profiler's traces"):
        read(*[rank("send", "0")] * 3, name="three")


def test_a_trace_without_steps_gets_a_warning(read):
    trace = Profile()
    for start in (0, 10, 20):
        trace.collective("allreduce", MB, start, start + 1).span(
            "Optimizer.step", start + 2, start + 3
        )
    with pytest.warns(pycoflow.InputWarning, match="one step, although the optimizer runs 3 times"):
        read(trace)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_commented_out_coflow_is_left_out_and_may_be_counted(save, count):
    text = f"2 {count}\n# a note\n#7 0 1 0 1 1:9\n# 8 0 1 0 1 1:9\n9 0 1 1 1 0:4\n"
    with pytest.warns(pycoflow.InputWarning, match=r"line 3: this coflow \(and 1 more\) is left"):
        assert pycoflow.read(save("trace.txt", text)).flow_size.tolist() == [4]
    with pytest.raises(pycoflow.InputError, match="promises 4 coflows"):
        pycoflow.read(save("trace.txt", text.replace(f"2 {count}\n", "2 4\n")))


def test_ids_may_all_start_like_comments(save, tmp_path):
    instance = pycoflow.read(save("trace.txt", "2 2\n#1 0 1 0 1 1:9\n#2 0 1 1 1 0:4\n"))
    pycoflow.write(instance, tmp_path / "again.txt")
    assert pycoflow.read(tmp_path / "again.txt").coflow_ids == ("#1", "#2")


def test_an_id_that_is_no_commented_number_survives_a_trace(tmp_path):
    def written(first):
        builder = pycoflow.Builder(size_unit="MB").add_coflow(first, [(0, 1, 1)])
        pycoflow.write(builder.add_coflow("b", [(0, 1, 2)]).build(), tmp_path / "trace.txt")
        return tmp_path / "trace.txt"

    assert pycoflow.read(written("#a")).coflow_ids == ("#a", "b")
    with pytest.warns(pycoflow.InputWarning, match='"#1" will be read as a comment'):
        written("#1")


def test_options_without_effect_get_a_warning(read, save):
    table = save("flows.csv", "coflow,src,dst,size\nx,a,b,1\n")
    ranks = [[node(1, "all-reduce", comm_size=1)]] * 2
    for reader, option in (
        (partial(pycoflow.read, table), {"machines": 2}),
        (partial(pycoflow.read, table), {"zero_release": True}),
        (partial(read, *ranks), {"encoding": "cp1251"}),
        (partial(read, *ranks), {"local_rate": "1GB/s"}),
    ):
        flag = "--" + next(iter(option)).replace("_", "-")
        with pytest.warns(pycoflow.InputWarning, match=f"{flag} has no effect"):
            reader(**option)


def test_a_local_rate_that_would_be_lost_in_rounding_is_refused(command, save):
    for rank in range(4):
        path = save(f"job/t.{rank}.et", chakra(node(1, "all-reduce", comm_size=1000)))
    line = ("solve", path.parent, "--ranks-per-host", 2, "--method", "fair", "--rate", "400Gbps")
    status, _, error = command(*line, "--local-rate", "1e-7Gbps")
    assert status == 2 and "the local rate is less than" in error
    assert command(*line, "--local-rate", "1e-5Gbps")[0] == 0


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        ({"ph": "X", "cat": "kernel", "ts": 1, "dur": 1}, 'the event has no "name"'),
        ({"ph": "X", "name": None, "ts": 1, "dur": 1}, '"name" must be text, not "null"'),
        ({"ph": "X", "name": "ProfilerStep#1", "ts": 1}, 'the event has no "dur"'),
        ({"ph": "X", "name": "ProfilerStep#1", "ts": [], "dur": 1}, '"ts" must be a number'),
        (7, 'an event must be an object, not "7"'),
    ],
)
def test_a_malformed_event_is_named_with_its_place(read, event, cause):
    trace = Profile().collective("allreduce", MB, 0, 1)
    trace.events[:0] = [{"ph": "M"}, event]
    with pytest.raises(pycoflow.InputError, match=rf"rank0.json, traceEvents\[1\]: {cause}"):
        read(trace)


def test_other_damage_to_a_profile_is_refused_in_plain_words(read):
    trace = Profile().collective("allreduce", MB, 0, 1)
    trace.info["pg_config"] = [{"ranks": [0, 1]}]
    with pytest.raises(pycoflow.InputError, match=r"rank0\.json: its distributedInfo or the args"):
        read(trace)
