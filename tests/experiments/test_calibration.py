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
):
    """A run on NICs of 200 Gbit/s with a round trip of 10 µs."""
    n = hosts * gpus
    factor = (2 if kind == "all_reduce" else 1) * (n - 1) / n
    lines = [f"# Collective test starting: {kind}_perf"] * newer
    lines += ["# nThread 1 nGpus 1 minBytes 8 maxBytes 99 step: 2(factor)", "# Using devices"]
    lines += [
        f"#  Rank {r:2} {'Group  0 ' * newer}Pid   77 on node{r // gpus} device  0 [0x1a] GPU"
        for r in range(n)
    ]
    for size in sizes:
        time = size * factor / (gpus * 25_000) + factor * n / 2 * 10
        speeds = f"{time / unit:.3f}  {size / time / 1e3:.2f}  {factor * size / time / 1e3:.2f}  0"
        lines += [
            f"{size:12} {size // 4:12} {middle}  {speeds}  {speeds}",
            "node0:1:1 [0] NCCL INFO x",
        ]
    return "\n".join([*lines, "# Out of bounds values : 0 OK", "# Avg bus bandwidth    : 9", ""])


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
        "".join(f"[1,0]<stdout>:{line}\n" for line in log().splitlines()),
    ],
    ids=range(9),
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
        ("coflow,src,dst,size\n", "not the output of nccl-tests"),
    ],
    ids=range(6),
)
def test_an_unfit_log_is_named(save, text, message):
    with pytest.raises(pycoflow.InputError, match=rf"run\.log: .*{message}"):
        pycoflow.calibrate(save("run.log", text))


def test_a_real_log(data):
    fit = pycoflow.calibrate(data / "nccl-tests" / "all_reduce.log")
    assert 380 < fit.rate_gbps < 400 and 5 < fit.rtt_us < 10 and fit.error < 0.02
