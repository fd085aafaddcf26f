"""Results on real traces, against other tools' and against the project's targets."""

import csv

import pytest

import pycoflow
from pycoflow.methods.table import POLICIES

pytestmark = pytest.mark.slow

FACEBOOK = "facebook/FB2010-1Hr-150-0.txt"
SINCRONIA = ["200-0.9-FB-UPWS", "526-0.9-FB-UPWS-CHUNKS", "2000-0.7-FB-UPWS-CHUNKS"]


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_the_facebook_trace_is_read_whole(facebook):
    info = pycoflow.read(facebook, coflows=facebook.parent / "jobs.csv").info()
    assert [info[key] for key in ("ports", "coflows", "flows", "jobs", "arcs", "mu")] == [
        150,
        526,
        706_397,
        102,
        395,
        6,
    ]
    assert info["total_size"] == pytest.approx(35_533_534)


def test_lp_values(data):
    from pycoflow.bounds.proof import prove
    from pycoflow.model.demand import demand_of
    from pycoflow.model.problem import Problem
    from pycoflow.progress import Clock

    for row in rows_of(data / "lp-values.csv"):
        table = data / row["table"] if row["table"] else None
        instance = pycoflow.read(
            data / row["trace"], coflows=table, zero_release=row["zero_release"] == "yes"
        )
        problem = Problem(instance, int(row["cores"]), row["mode"], row["objective"])
        lp = prove(problem, demand_of(problem), Clock(), paper=True, threads=2).paper
        assert problem.absolute(lp.bound) == pytest.approx(float(row["lp_bound"]), 1e-5), row
        assert lp.gap <= 1e-5


@pytest.mark.parametrize("trace", SINCRONIA)
@pytest.mark.parametrize("rule", ["bssi", "sebf"])
def test_sincronias_logs_are_reproduced(data, trace, rule):
    log = rows_of(data / "sincronia" / f"{trace}.{rule}.csv")
    instance = pycoflow.read(data / "sincronia" / f"{trace}.txt", zero_release=True)
    result = pycoflow.solve(instance, order=[row["coflow"] for row in log], quick_bound=True)
    ours = dict(zip(instance.coflow_ids, result.completion.tolist(), strict=True))
    assert ours == {row["coflow"]: float(row["completion"]) for row in log}


@pytest.mark.parametrize(
    ("trace", "zero", "cores", "mode", "most", "least"),
    [
        (FACEBOOK, True, 1, "divisible", 22_850_000, 22_000_000),
        (FACEBOOK, True, 4, "divisible", 5_790_000, 5_520_000),
        (FACEBOOK, True, 4, "indivisible", 10_260_000, 9_250_000),
        (FACEBOOK, False, 1, "divisible", 11_386_000, 11_376_000),
        (FACEBOOK, False, 4, "divisible", 2_220_000, 2_192_000),
        (f"sincronia/{SINCRONIA[1]}.txt", True, 1, "divisible", 905_000, 864_000),
        (f"sincronia/{SINCRONIA[2]}.txt", True, 1, "divisible", 11_210_000, 10_740_000),
    ],
)
def test_auto_meets_its_targets(data, trace, zero, cores, mode, most, least):
    instance = pycoflow.read(data / trace, zero_release=zero)
    result = pycoflow.solve(instance, cores=cores, mode=mode, against=False)
    base = instance.release.sum()
    assert least <= result.lower_bound - base <= result.value - base <= most


@pytest.mark.parametrize(
    ("cores", "objective", "most"),
    [(1, "completion", 0.05), (4, "job-completion", 0.05), (4, "makespan", 0.01)],
)
def test_gaps_with_jobs(facebook, cores, objective, most):
    instance = pycoflow.read(facebook, coflows=facebook.parent / "jobs.csv", zero_release=True)
    assert pycoflow.solve(instance, cores=cores, objective=objective, against=False).gap <= most


def test_the_largest_sincronia_trace(data):
    instance = pycoflow.read(
        data / "sincronia/TCP_TRACE_2000-0.3-FB-UPWS-CHUNKS.txt", zero_release=True
    )
    assert instance.num_coflows == 22_021
    assert pycoflow.solve(instance).gap < 0.03


@pytest.mark.parametrize(("method", "log"), [("varys", "sebf"), ("aalo", "aalo")])
def test_policies_agree_with_coflowsim(facebook, method, log):
    instance = pycoflow.read(facebook, coflows=facebook.parent / "coflowsim-releases.csv")
    theirs = sum(
        float(r["finish"]) - float(r["start"])
        for r in rows_of(facebook.parent / f"coflowsim-{log}.csv")
    )
    ours = pycoflow.solve(instance, method=method, interval="coflows", quick_bound=True)
    assert ours.cct.sum() == pytest.approx(theirs, 0.1)


@pytest.mark.filterwarnings("ignore::pycoflow.InputWarning")
@pytest.mark.parametrize(
    "trace",
    [
        FACEBOOK,
        *(f"sincronia/{name}.txt" for name in SINCRONIA),
        "sincronia/TCP_TRACE_2000-0.3-FB-UPWS-CHUNKS.txt",
        "weaver/test_trace.txt",
        "spark/nds-q72.zstd",
        "wfformat/soykb.json",
    ],
)
def test_auto_beats_every_policy(data, trace):
    auto, *others = pycoflow.compare(pycoflow.read(data / trace), ["auto", *POLICIES]).results
    assert len(others) == len(POLICIES)
    assert auto.value <= min(other.value for other in others) * (1 + 1e-9)


@pytest.mark.filterwarnings("ignore::pycoflow.InputWarning")
@pytest.mark.parametrize(
    ("log", "total"),
    [("dynamic-allocation", 259_100_868), ("nds-q72", 15_443_132_612), ("failed-tasks", 11_731)],
)
def test_spark_logs_keep_every_remote_byte(data, log, total):
    instance = pycoflow.read(data / "spark" / f"{log}.zstd", rate="25Gbps")
    assert instance.flow_size.sum() == total
    assert pycoflow.solve(instance, cores=2).gap < 0.1
