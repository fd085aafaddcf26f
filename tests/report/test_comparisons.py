"""A comparison answers the question that was asked, by the measure that it quotes."""

import dataclasses

import numpy as np
import pytest

import pycoflow
from cases import build
from pycoflow.report import comparison_charts

QUEUE = build("MB", small=[(0, 1, 125)], large=[(0, 2, 375)])
CLUSTER = """
hosts = "n[1-4]"
[[jobs]]
name = "heavy"
generate = { data = 2, layers = 1, layer_mb = 100, compute = 4 }
[[jobs]]
name = "light"
generate = { data = 2, layers = 1, layer_mb = 1, compute = 10 }
"""


def words(outcome):
    return " ".join(outcome.summary().split())


@pytest.fixture
def cluster(save):
    return pycoflow.read(save("cluster.toml", CLUSTER), rate="100Gbps")


def test_a_tie_is_called_a_tie(cluster):
    assert "fair and sebf tie on mean job time." in words(
        pycoflow.compare(cluster, ["fair", "sebf"])
    )
    text = words(pycoflow.compare(QUEUE, ["sebf", "scf"]))
    assert (
        "sebf and scf tie for best: their total weighted completion time is 1.20× shorter" in text
    )


def test_a_baseline_that_wins_is_named():
    large_first = pycoflow.Offline(["large", "small"], name="mine")
    assert (
        "fair is best: its total weighted completion time is 1.17× shorter than with mine"
        in words(pycoflow.compare(QUEUE, [large_first]))
    )


def test_jobs_are_ranked_by_their_own_time_and_not_by_their_coflows():
    """Serving the many small coflows first lowers the value, but delays the short job."""
    coflows = {f"part{n}": ([(0, 1, 1)], {"job": "long"}) for n in range(6)}
    coflows["only"] = ([(0, 1, 2)], {"job": "short"})
    instance = build(**coflows, end=([], {"job": "short", "after": "only", "weight": 0}))
    instance = dataclasses.replace(instance, marker=np.array([0] * 7 + [1]))
    compared = pycoflow.compare(
        instance,
        ["scf", pycoflow.Offline(["only", *list(coflows)[:6], "end"], name="jobs")],
        against=False,
    )
    assert min(compared.results, key=lambda result: result.value).method == "scf"
    assert "jobs is best: its mean job time is 1.40× shorter than with scf" in words(compared)


def test_placements_lead_with_what_they_cost_each_job(cluster, save):
    rows = ["job,rank,host", "heavy,0,n1", "heavy,1,n3", "light,0,n2", "light,1,n4"]
    table = save("apart.csv", "\n".join(rows))
    compared = pycoflow.compare(
        cluster, ["fair"], placement=["packed", table], rack_size=2, oversubscription=[2, 4]
    )
    text = words(compared)
    assert text.startswith("With fair sharing, the best setting is packed placement at 2:1.")
    assert "With apart.csv placement at 4:1, heavy loses 40%." in text
    assert "5% is 4:1 with packed placement; 2:1 with apart.csv placement." in text
    assert "CCT" not in text and "coflow" not in text


def test_one_job_that_the_network_limits_is_not_hidden_in_the_mean(save):
    instance = pycoflow.read(save("c.toml", f"{CLUSTER}repeat = 5"), rate="100Gbps")
    text = words(pycoflow.solve(instance, method="fair"))
    assert "not the limit" not in text and "A step of heavy would be 40% shorter" in text


def test_settings_that_change_nothing_say_so(cluster):
    text = words(pycoflow.compare(cluster, ["fair"], rack_size=2, oversubscription=[1, 8]))
    assert "no job loses in any of these settings" in text and "5% is 8:1." in text


def test_percentiles_are_in_the_json_and_the_tables(pipeline, tmp_path):
    compared = pycoflow.compare(pipeline, ["sebf", "fair"])
    sebf, fair = compared.results
    row = compared.frame().row(0, named=True)
    assert [row["p50_cct"], row["p99_cct"]] == pytest.approx(np.percentile(sebf.cct, [50, 99]))
    assert row["speedup_p90"] == pytest.approx(np.percentile(fair.cct / sebf.cct, 90))
    assert f"{row['speedup_p90']:.2f}×" in words(compared)
    frame = fair.coflow_frame()
    assert frame.columns[-2:] == ["alone", "slowdown"]
    assert frame["slowdown"].mean() == pytest.approx(fair.mean_slowdown)
    compared.save(tmp_path)
    header = (tmp_path / "coflows.csv").read_text().partition("\n")[0]
    assert header.endswith(",priority,fabric,alone,slowdown")


def test_the_charts_of_the_tail_and_of_the_speedups():
    results = pycoflow.compare(QUEUE, ["sebf", "fair"]).results
    tail = comparison_charts.cct_tails(results).figure["data"][0]
    assert (tail["x"], tail["y"]) == ([1000, 4000], [100, 50])
    (speedups,) = comparison_charts.speedup_distributions(results).figure["data"]
    assert (speedups["x"], speedups["y"]) == ([1, 1, 2], [0, 50, 100])


def test_empty_bins_are_left_out():
    text = words(pycoflow.compare(build("MB", a=[(0, 1, 1)], b=[(0, 1, 9)]), ["sebf"]))
    assert "short-narrow (1)" in text and "long-narrow (1)" in text and "wide" not in text


def test_an_approximate_run_says_so():
    compared = pycoflow.compare(QUEUE, ["fair", "varys"])
    assert "approximate" not in words(compared) + words(compared.results[1])
    inexact = dataclasses.replace(compared.results[1], exact=False)
    assert "This run is approximate" in words(inexact) and not inexact.to_dict()["exact"]
    against = dataclasses.replace(inexact.against, exact=False)
    assert "baseline is approx" in words(dataclasses.replace(inexact, exact=True, against=against))
    mixed = dataclasses.replace(compared, results=(compared.results[0], inexact))
    assert "The runs of varys are approximate" in words(mixed)


@pytest.mark.slow
def test_the_answer_that_the_tutorial_quotes(example):
    instance = pycoflow.read(example.with_name("cluster.toml"), rate="400Gbps", placement="random")
    compared = pycoflow.compare(
        instance, ["fair"], rails=8, rack_size=4, oversubscription=[1, 4, 8], quick_bound=True
    )
    page = (example.parent.parent / "docs" / "tutorial-training.md").read_text("utf-8")
    assert compared.summary().startswith(page.partition("```text\n")[2].partition("\n```")[0])
