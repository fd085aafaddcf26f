"""PyTorch profiler and Chakra traces, and generated training jobs. A MB takes 8 ms."""

import gzip
import json

import pytest

import pycoflow
from training import USUAL_DOUBTS, Profile, chakra, flows, node

MB = 10**6
pytestmark = pytest.mark.filterwarnings(*USUAL_DOUBTS)


def makespan(instance, **settings):
    return pytest.approx(pycoflow.solve(instance, objective="makespan", **settings).value)


@pytest.fixture
def job(save):
    """Writes each rank's trace into a folder, and returns that."""

    def write(*ranks, name="job"):
        for number, rank in enumerate(ranks):
            if isinstance(rank, Profile):
                path = save(f"{name}/trace_{number}.json.gz", gzip.compress(rank.text().encode()))
            else:
                path = save(f"{name}/work.{number}.et", chakra(*rank))
        return path.parent

    return write


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("all-reduce", [(0, 1, 8), (1, 2, 8), (2, 0, 8)]),
        ("all-gather", [(0, 1, 12), (1, 2, 12), (2, 0, 12)]),
        ("reduce-scatter", [(0, 1, 4), (1, 2, 4), (2, 0, 4)]),
        ("all-to-all", [(0, 1, 2), (0, 2, 2), (1, 0, 2), (1, 2, 2), (2, 0, 2), (2, 1, 2)]),
        ("broadcast", [(0, 1, 6), (1, 2, 6)]),
        ("reduce", [(1, 2, 6), (2, 0, 6)]),
    ],
)
def test_each_collectives_flows_in_either_format(job, kind, expected):
    assert flows(pycoflow.read(job(*[[node(1, kind, comm_size=6 * MB)]] * 3))) == expected
    for newer in (False, True):
        name = kind.replace("-", "_")
        ranks = [Profile(r, 3, newer).collective(name, 1.5 * MB, 0, 1) for r in range(3)]
        assert flows(pycoflow.read(job(*ranks, name=f"{newer}"))) == expected


def test_groups_meet_apart_and_wait_for_their_slowest_rank(job, save):
    def rank(group, ms):
        return [
            node(2, "all-reduce", [1], name="grads", comm_size=MB, pg_name=group),
            node(1, "compute", ms=ms),
        ]

    folder = job(rank("a", 5), rank("b", 1), rank("a", 9), rank("b", 2))
    with pytest.raises(pycoflow.InputError, match='which ranks are in the group "a"'):
        pycoflow.read(folder)
    save("job/groups.json", json.dumps({"a": [0, 2], "b": [1, 3]}))
    for given in (folder, folder / "*.et", folder / "*"):
        result = pycoflow.solve(pycoflow.read(given))
        done = dict(zip(result.instance.coflow_ids, result.completion, strict=True))
        assert done["all-reduce #1 of group a (rank 0, node 2: grads)"] == 17
        assert done["all-reduce #1 of group b (rank 1, node 2: grads)"] == 10


def test_communication_overlaps_compute_along_the_graph(job):
    nodes = [
        *(node(1, "compute", ms=10), node(2, "compute", [1], ms=30)),
        *(node(3, "all-reduce", [1], comm_size=5 * MB), node(4, "compute", [2, 3], ms=7)),
    ]
    folder = job(nodes, nodes)
    assert [makespan(pycoflow.read(folder, rate=rate)) for rate in ("1Gbps", "10Gbps")] == [57, 47]
    assert makespan(pycoflow.read(folder, repeat=3)) == 3 * 57


def test_a_pipeline_and_a_ring_of_sends(job):
    def sends(number, to, after):
        return node(number, "send", after, comm_size=MB, comm_dst=to, comm_tag=3)

    def receives(number, source, after=()):
        return node(number, "recv", after, comm_size=MB, comm_src=source, comm_tag=3)

    first = [
        node(1, "compute", ms=10),
        sends(2, 1, [1]),
        node(3, "compute", [1], ms=10),
        sends(4, 1, [3]),
    ]
    second = [
        receives(1, 0),
        node(2, "compute", [1], ms=25),
        receives(3, 0, [2]),
        node(4, "compute", [3], ms=25),
    ]
    assert makespan(pycoflow.read(job(first, second))) == 10 + 8 + 25 + 25
    ring = [[sends(1, (r + 1) % 3, []), receives(2, (r - 1) % 3, [1])] for r in range(3)]
    assert makespan(pycoflow.read(job(*ring, name="ring"))) == 8


@pytest.mark.parametrize("newer", [False, True])
def test_the_profilers_waiting_is_not_compute(job, newer):
    quick = (
        Profile(0, 2, newer).kernel(0, 10).collective("all_reduce", MB / 4, 10, 33).kernel(33, 38)
    )
    slow = (
        Profile(1, 2, newer).kernel(0, 30).collective("all_reduce", MB / 4, 30, 33).kernel(33, 38)
    )
    assert makespan(pycoflow.read(job(quick, slow))) == 30 + 8 + 5


def test_a_backward_pass_overlaps_its_all_reduces(job):
    trace = Profile().kernel(0, 10).collective("allreduce", MB, 10, 12).kernel(10, 20)
    trace.collective("allreduce", MB, 20, 22).kernel(20, 30).kernel(30, 35)
    trace.add("user_annotation", "Optimizer.step#SGD.step", 29, 31)
    assert makespan(pycoflow.read(job(trace), rate="100Gbps")) == 35
    assert makespan(pycoflow.read(job(trace))) == 10 + 32 + 32 + 5


def test_one_ranks_file_stands_for_all(job):
    pair = {"Process Group Name": "1", "Group size": 2, "Process Group Ranks": "[0, 1]"}
    wide = {
        "Process Group Name": "2",
        "Group size": 32,
        "Process Group Ranks": "[0, 2, 4, ..., 62]",
    }
    with pytest.warns(pycoflow.InputWarning, match="1 of 64 ranks"):
        instance = pycoflow.read(
            job(
                Profile(0, 64)
                .collective("allreduce", 1, 0, 1, **pair)
                .collective("allreduce", 1, 2, 3, **wide)
            )
        )
    assert {(src, dst) for src, dst, _ in flows(instance)} == {
        *((r, r ^ 1) for r in range(64)), *((r, (r + 2) % 64) for r in range(64)),
    }  # fmt: skip
    lone = job([node(1, "all-reduce", comm_size=MB)], name="lone")
    with pytest.raises(pycoflow.InputError, match="--ranks N"):
        pycoflow.read(lone)
    assert pycoflow.read(lone, ranks=4).num_flows == 4


def test_split_sizes_and_sends_in_the_profiler(job):
    ranks = [
        Profile(r).collective("all_to_allv", MB, 0, 1, **{"In split size": "[1, 3]"})
        for r in (0, 1)
    ]
    ranks[0].collective("send", 2 * MB, 2, 3, **{"Dst Rank": 1})
    ranks[1].collective("recv", 2 * MB, 1.5, 3, **{"Src Rank": 0})
    assert flows(pycoflow.read(job(*ranks))) == [(0, 1, 3), (0, 1, 8), (1, 0, 1)]


@pytest.mark.parametrize(
    ("ranks", "message"),
    [
        (
            [Profile(r).collective("allreduce", 1 + r, 0, 1) for r in (0, 1)],
            "ranks disagree on collective 1.* 4 B in .*trace_0",
        ),
        ([Profile().collective("allreduce", 1, 0, 1)] * 2, "it is the trace of rank 0, as is"),
        ([Profile(0, 2).kernel(0, 1), Profile(1, 3).kernel(0, 1)], "one of 3 ranks, but"),
        ([Profile().collective("allreduce", 1, 0, 1, dtype="Trit")], 'data type "Trit"'),
        ([Profile(newer=False).collective("all_reduce", 0, 0, 1)], "record_shapes=True"),
        ([Profile().kernel(0, 1)], "no communication"),
        ([[node(1, 77, comm_size=1)]], "node 1: comm_type 77"),
        ([[node(1, "all-reduce")]], "has no comm_size"),
        ([[node(1, "compute", [2]), node(2, "compute", [1])]], "cycle"),
    ],
)
def test_what_is_wrong_is_named(job, ranks, message):
    with pytest.raises(pycoflow.InputError, match=message):
        pycoflow.read(job(*ranks))


@pytest.mark.parametrize("rank", [[node(1, "all-reduce", comm_size=1)], Profile().kernel(0, 1)])
def test_a_cut_file(job, rank):
    (path,) = job(rank).iterdir()
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(pycoflow.InputError, match=f"{path.name}.*cut short"):
        pycoflow.read(path.parent)


def test_two_jobs_on_one_network(job, save, command, tmp_path):
    def ranks(size):
        return [[node(1, "compute", ms=8), node(2, "all-reduce", [1], comm_size=size * MB)]] * 2

    folders = job(*ranks(1), name="small"), job(*ranks(3), name="large")
    table = save("hosts.csv", "job,rank,host\nsmall,0,a\nsmall,1,b\nlarge,0,a\nlarge,1,b\n")
    line = (*folders, "--placement", table, "--objective", "job-completion")
    steps = json.loads(command("solve", *line, "--json", "--out", tmp_path / "out")[1])["steps"]
    assert [job.pop("recorded") for job in steps] == [None, None]
    assert steps == [
        {"job": "small", "alone": 16, "baseline": 24, "scheduled": 16, "communication": 0.5},
        {"job": "large", "alone": 32, "baseline": 40, "scheduled": 40, "communication": 0.8},
    ]
    assert "Step times" in command("compare", *line, "--repeat", 2, "--methods", "auto,fair")[1]
    apart = json.loads(command("solve", *folders, "--cores", 2, "--json")[1])
    assert (apart["ports"], apart["flows"], apart["makespan"]) == (4, 8, 20)
    with pytest.warns(pycoflow.InputWarning, match="nothing crosses"):
        assert pycoflow.read(folders, ranks_per_host=2).num_ports == 2
    for old, new, message in (
        ("large,1,b\n", "", "rank 1 of job .large. has no host"),
        ("small,0", "Small,0", "line 2.*Did you mean"),
    ):
        with pytest.raises(pycoflow.InputError, match=message):
            pycoflow.read(folders, placement=save("wrong.csv", table.read_text().replace(old, new)))


def test_generated_jobs(command, tmp_path):
    plain = pycoflow.generate_training(data=4, layers=2, layer_mb=10, compute=5)
    assert plain.flow_size.sum() == 2 * 4 * 15 * MB and makespan(plain) == 10 + 10 + 2 * 120
    piped = pycoflow.generate_training(
        data=1, pipeline=2, layers=2, microbatches=2, activation_mb=0.125
    )
    assert makespan(piped) == (5 + 1 + 5 + 5) + (10 + 1 + 10 + 10)
    line = "--pattern training --jobs 2 --data 4 --tensor 2 --pipeline 2 --expert 2 --repeat 3"
    assert command("generate", tmp_path / "jobs.json", *line.split())[0] == 0
    instance = pycoflow.read(tmp_path / "jobs.json")
    assert (instance.num_ports, instance.steps.tolist()) == (32, [3, 3])
    assert "no effect" in command("generate", tmp_path / "jobs.json", "--data", 2, "--load", 1)[2]


@pytest.mark.parametrize(
    ("name", "settings", "size"),
    [
        *((f"astra/{name}", {}, 14_680_064) for name in ("all_reduce", "ring")),
        ("astra/all_gather", {}, 58_720_256),
        *((f"astra/{name}", {}, 7_340_032) for name in ("reduce_scatter", "all_to_all")),
        ("ddp", {}, 2 * 306_684_384 + 638_712),
        ("chakra-measured", {"ranks": 2}, 2 * 102_228_128 + 212_904),
        ("megatron", {}, 14 * 5_435_916_292),
    ],
)
def test_bytes_on_the_wire(data, name, settings, size):
    assert pycoflow.read(data / "training" / name, **settings).flow_size.sum() == size


def test_megatron_takes_as_long_as_it_did(data):
    instance = pycoflow.read(data / "training" / "megatron", rate="192GB/s")
    assert pycoflow.solve(instance, objective="makespan").value == pytest.approx(586.4, rel=0.03)
