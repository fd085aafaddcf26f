"""The answer in the user's terms."""

import dataclasses
import json
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cases
import logs
import pycoflow
from cases import build
from pycoflow.model.instance import Marker
from pycoflow.report.comparison_page import comparison_page
from pycoflow.report.result_page import result_page

QUEUE = build("MB", small=[(0, 1, 125)], large=[(0, 2, 375)])


@pytest.fixture
def spark(save):
    return pycoflow.solve(pycoflow.read(save("my-log", logs.text(logs.application()))))


def test_the_gain_over_fair_sharing():
    result = pycoflow.solve(QUEUE)
    assert result.to_dict()["against"] == {
        "method": "fair", "value": 6000, "speedup": 1.2, "cct_speedup": 1.2, "job_speedup": 1.2,
    }  # fmt: skip
    assert "1.20× shorter than with fair sharing" in " ".join(result.summary().split())
    assert re.search(r"Gain most +small \(2.00× shorter\)", result.summary())
    worse = pycoflow.solve(QUEUE, order=["large", "small"], against="sebf")
    assert worse.against.speedup == 5 / 7 and re.search(
        r"Lose most +small \(4.00× longer", worse.summary()
    )


def test_the_baseline_is_on_only_where_it_is_cheap_or_asked_for(command, example, monkeypatch):
    assert (
        json.loads(command("solve", example, "--against", "none", "--json")[1])["against"] is None
    )
    monkeypatch.setattr("pycoflow.solver.baselines._FEW_FLOWS", 1)
    monkeypatch.setattr("pycoflow.solver.baselines._MANY_FLOWS", 1)
    assert pycoflow.solve(QUEUE).against is None
    assert pycoflow.solve(QUEUE, against="fair").against.speedup == 1.2


def test_compare_has_the_same_column():
    compared = pycoflow.compare(QUEUE, ["sebf", "lcf"])
    assert (
        compared.frame()["speedup"].to_list() == [1.2, 1.2] and "against fair" in compared.summary()
    )


def test_the_figures_shown_are_those_that_the_gap_comes_from():
    late = {"release": 7e8}
    result = pycoflow.solve(
        build("MB", a=([(0, 1, 1250)], late), b=([(0, 1, 3750)], late)), method="fair"
    )
    text = result.summary()
    assert (
        re.search(r"Value +60 s ", text)
        and re.search(r"Lower bound +50 s ", text)
        and "20.00%" in text
    )
    assert (result.value, result.base) == (1.4e9 + 6e4, 1.4e9)


def test_only_coflows_that_send_count_and_the_networks_cost_is_told(spark):
    sending = 400 / 125_000
    assert spark.mean_cct == spark.p95_cct == pytest.approx(100 + sending)
    assert spark.network_share == pytest.approx(sending / (130 + sending))
    assert spark.job_frame().rows() == [
        ("job-0", 1, 0, pytest.approx(130 + sending), pytest.approx(130 + sending))
    ]
    assert all(
        part in " ".join(spark.summary().split())
        for part in ("not the limit", "senders are estimated")
    )


def test_markers_stay_out_of_the_report_and_compute_is_drawn(spark, tmp_path):
    spark.save(tmp_path)
    page = (tmp_path / "report.html").read_text().partition("</script>")[0]
    assert ":done" not in page and "Why it is slow" not in page and "<h1>my-log" in page
    (computing,) = (
        bars for bars in pycoflow.plots.timeline(spark).data if bars.name == "computing"
    )
    assert computing.x == pytest.approx((100, 30))
    assert (
        (tmp_path / "job_times.csv")
        .read_text()
        .startswith("job,weight,release,completion,duration\n")
    )


def test_a_sweeps_page_charts_cct_and_claims_no_proof_it_lacks(save, tmp_path):
    plan = save("plan.toml", "methods = 'fair'\ncores = [1, 2]\n[inputs.generate]\ncount = 6")
    runs = pycoflow.sweep(plan, tmp_path, workers=0)
    page = (tmp_path / "report.html").read_text().partition("</script>")[0]
    assert "<h2>Mean CCT" in page and "proven" not in page
    assert pycoflow.plots.trend(runs, "cores", "ratio").layout.yaxis.type != "log"


def test_a_real_log_whose_network_is_idle(data):
    result = pycoflow.solve(pycoflow.read(data / "spark" / "nds-q72.zstd", rate="25Gbps"), cores=2)
    assert 300 < result.mean_cct < 400 and result.network_share < 0.05


@settings(max_examples=15)
@given(cases.instances(), cases.settings(), st.booleans())
def test_any_instance_gets_its_texts_and_pages(instance, options, as_jobs):
    if as_jobs:
        empty = np.bincount(instance.flow_coflow, minlength=instance.num_coflows) == 0
        instance = dataclasses.replace(instance, marker=empty * np.int64(Marker.STEP_END)).split(1)
    result = pycoflow.solve(instance, method="sebf", against="fair", quick_bound=True, **options)
    options["cores"] = [1, 2]
    compared = pycoflow.compare(instance, ["sebf", "fair"], quick_bound=True, **options)
    json.dumps([result.to_dict(), compared.to_dicts()], allow_nan=False)
    pages = (result_page(result), comparison_page(compared))
    for text in (result.summary(), compared.summary(), *(p.partition("<script")[0] for p in pages)):
        assert not re.search(r"\b(nan|inf|None)\b", text)
