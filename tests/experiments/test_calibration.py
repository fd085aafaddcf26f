"""Fitting a rate and a round-trip time to the output of nccl-tests."""

import json

import pytest

import pycoflow

SIZES = [2**power for power in range(22, 33, 2)]


def log(
    kind="all_reduce",
    middle="   float     sum      -1",
    hosts=4,
    gpus=2,
    sizes=SIZES,
    newer=True,
    unit=1,
    groups=1,
    sent=None,
    says="x",
):
    """A run on NICs of 200 Gbit/s with a round trip of 10 µs. `sent` is by a host, for a byte."""
    n = hosts * gpus // groups
    factor = {"all_reduce": 2 * (n - 1) / n, "sendrecv": 1, "reduce": 1}.get(kind, (n - 1) / n)
    trips = {"all_reduce": n - 1, "alltoall": 1}.get(kind, (n - 1) / 2)
    in_place = "N/A" if kind in ("alltoall", "sendrecv") else 0
    lines = [f"# Collective test starting: {kind}_perf"] * newer
    lines += ["# nThread 1 nGpus 1 minBytes 8 maxBytes 99 step: 2(factor)", "# Using devices"]
    for r in range(hosts * gpus):
        group = f"Group  {r % groups} " * newer
        lines.append(f"#  Rank {r:2} {group}Pid   77 on node{r // gpus} device  0 [0x1a] GPU")
    for size in sizes:
        time = size * (sent or factor * groups) / (gpus * 25_000) + trips * 10
        speeds = f"{time / unit:.3f}  {size / time / 1e3:.2f}  {factor * size / time / 1e3:.2f}"
        lines.append(f"{size:12} {size // 4:12} {middle}  {speeds}  0  {speeds}  {in_place}")
        lines.append(f"node0:1:1 [0] NCCL INFO {says.format(size=size)}")
    return "\n".join([*lines, "# Out of bounds values : 0 OK", "# Avg bus bandwidth    : 9", ""])


def prefixed(prefix):
    return "".join(f"{prefix}{line}\n" for line in log().splitlines())


def as_json(algorithm="Tree"):
    """What -J writes for a tree on two hosts of two GPUs."""
    results = []
    for size in SIZES:
        time = size / 50_000 + 30
        timed = {"time": time, "alg_bw": size / time, "bus_bw": 1.5 * size / time, "nwrong": 0}
        about = {"size": size, "redop": "sum", "root": "    -1"}
        results.append(about | {"out_of_place": timed, "in_place": timed})
    devices = [{"rank": r, "group": 0, "hostname": f"n{r // 2}"} for r in range(4)]
    run = {"args": ["./build/all_reduce_perf"], "env": [f"NCCL_ALGO={algorithm}"]}
    return json.dumps(run | {"config": {"devices": devices}, "results": results})


@pytest.mark.parametrize(
    "text",
    [
        log(),
        log(hosts=16, gpus=8),
        log("all_gather", "float none -1"),
        log(middle="float sum", newer=False),
        log(middle="float sum", newer=False, unit=1000),
        log("all_gather", "float", newer=False),
        log("reduce_scatter", "float sum", newer=False),
        log() + log("all_gather", "float none -1", hosts=2),
        log("reduce", "float sum 0", newer=False),
        log("alltoall", "float none -1", gpus=4, newer=False, sent=4 * 12 / 16),
        log(gpus=8, groups=8),
        log(gpus=8, groups=2),
        log(hosts=2, gpus=8, sent=1, says="Connected NVLS tree"),
        log(hosts=2, gpus=8, says="NCCL_ALGO set by environment to Ring"),
        log(hosts=2, gpus=4, sent=1, says="AllReduce: {size} Bytes -> Algo NVLS_TREE proto SIMPLE"),
        log(hosts=8, sent=1, says="{size} Bytes -> Algo 2 proto 2"),
        log(sent=2, says="{size} Bytes -> Algo 0 proto 2"),
        log(gpus=4, sent=2 * 15 / 8, says="NET/IB : Using [0]mlx5_0:1/IB [1]mlx5_1:1/IB [RO]"),
        log().replace("      -1 ", "      -1node0:1:1 [0] NCCL INFO Launch mode\n "),
        prefixed("[1,0]<stdout>:"),
        prefixed("\x1b[36m(head, rank=0, pid=7)\x1b[0m "),
        prefixed("2025-03-04T10:11:12.5Z Mar 4 10 pod-0 | "),
        as_json(),
    ],
    ids=range(23),
)
def test_each_layout_gives_back_its_network(save, text):
    fit = pycoflow.calibrate(save("all_gather.log", text))
    assert (fit.rate_gbps, fit.rtt_us) == pytest.approx((200, 10), rel=0.01) and fit.error < 0.01


def test_the_command_prints_the_options(command, save):
    path = save("run.log", log())
    assert "--rate 200Gbps --rtt 10us --ranks-per-host 2 --cores 2" in command("calibrate", path)[1]
    fit = json.loads(command("calibrate", path, "--nics-per-host", 1, "--json")[1])
    assert fit["rate_gbps"] == pytest.approx(400, rel=1e-3) and {"rtt_us", "error"} <= fit.keys()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (log()[:-200], "cut short"),
        (log(sizes=SIZES[:2]), "too few sizes"),
        (log(sizes=[1024, 2048, 4096]), "too small"),
        (log(hosts=1), "one host"),
        (log("hypercube"), "hypercube_perf"),
        (log("sendrecv", newer=False), "sendrecv_perf, which its columns show"),
        (log("gather", "float none 0", newer=False), "gather_perf or scatter_perf"),
        (
            log(groups=4, gpus=4).replace("Group  0 Pid   77 on node0", "Group  9 Pid 7 on n"),
            "one host",
        ),
        (log(hosts=1) + log(hosts=1).replace("node0", "node1"), "without MPI=1"),
        (as_json().replace("hostname", "host"), "JSON of nccl-tests"),
        ("coflow,src,dst,size\n", "not the output of nccl-tests"),
    ],
    ids=range(11),
)
def test_an_unfit_log_is_named(save, text, message):
    with pytest.raises(pycoflow.InputError, match=rf"run\.log: .*{message}"):
        pycoflow.calibrate(save("run.log", text))


@pytest.mark.parametrize(("algorithm", "sent"), [("tree", 1), ("ring", None)])
def test_two_hosts_without_a_known_algorithm_get_a_warning(save, algorithm, sent):
    path = save("run.log", log(hosts=2, gpus=8, sent=sent))
    with pytest.warns(pycoflow.InputWarning, match=f"A {algorithm} is assumed.*NCCL_ALGO=Ring"):
        assert pycoflow.calibrate(path).rate_gbps == pytest.approx(200, rel=0.01)
    tree, ring = (pycoflow.calibrate(path, algorithm=name).rate_gbps for name in ("tree", "ring"))
    assert ring / tree == pytest.approx(30 / 16)


def test_an_option_names_the_collective(command, save):
    text = log("alltoall", "float none -1", newer=False, sent=2 * 6 / 8).replace("N/A", "0")
    path = save("run.log", text)
    with pytest.warns(pycoflow.InputWarning, match="taken to be all-gather.*--collective"):
        pycoflow.calibrate(path)
    assert "--rate 200Gbps --rtt 10us" in command("calibrate", path, "--collective", "alltoall")[1]


def test_all_groups_count_and_assumptions_are_stated(save):
    path = save("run.log", log(gpus=8, groups=8))
    fit = pycoflow.calibrate(path)
    assert "--ranks-per-host 8 --cores 8" in fit.summary() and "--nics-per-host" in fit.summary()
    assert pycoflow.calibrate(path, nics_per_host=8).rate_gbps == fit.rate_gbps


def test_a_rate_that_no_nic_has_gets_a_warning(save):
    with pytest.warns(pycoflow.InputWarning, match="no NIC runs at 1,400 Gbit/s"):
        pycoflow.calibrate(save("run.log", log(sent=0.25)))


def test_a_real_log(data):
    fit = pycoflow.calibrate(data / "nccl-tests" / "all_reduce.log")
    assert 380 < fit.rate_gbps < 400 and 5 < fit.rtt_us < 10 and fit.error < 0.02


@pytest.mark.parametrize(
    ("config", "cause"), [({}, 'lacks the key "devices"'), (7, "is not laid out as expected")]
)
def test_damaged_json_is_refused_in_plain_words(save, config, cause):
    log = save("run.json", json.dumps({"args": ["x"], "config": config, "results": []}))
    with pytest.raises(pycoflow.InputError, match=rf"run\.json: .* {cause}\. Give"):
        pycoflow.calibrate(log)
