"""A sweep's charts, page and LaTeX table."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import polars as pl
import pytest

import pycoflow
from pycoflow import plots

NAME = r"50%_of #1 & \b"
PLAN = {
    "seeds": [1, 2],
    "cores": [1, 2],
    "methods": ["paper", "fair"],
    "inputs": [
        {"name": NAME, "generate": {"count": 4, "ports": 3, "load": 0.5}},
        {"name": "heavy", "generate": {"count": 5, "ports": 3, "load": 2}},
    ],
}


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    pycoflow.sweep(PLAN, folder := tmp_path_factory.mktemp("sweep"), workers=0)
    return folder


@pytest.mark.parametrize("read", [pl.read_csv, pd.read_csv, str])
def test_a_trend_averages_only_seeds_and_takes_the_csv_file(out, read):
    runs = pl.read_parquet(out / "results.parquet")
    lines = {
        line.name: line for line in plots.trend(read(out / "results.csv"), "cores", "mean_cct").data
    }
    expected = [
        runs.filter(input="heavy", method="fair", cores=m)["mean_cct"].mean() for m in (1, 2)
    ]
    assert len(lines) == 4 and list(lines["fair, heavy"].y) == pytest.approx(expected)


def test_a_line_does_not_join_different_inputs(out):
    assert [len(line.x) for line in plots.trend(out / "results.csv", "load").data] == [1] * 8


def test_the_page_opens_on_an_axis_that_varies_without_the_proven_factor(out):
    page = (out / "report.html").read_text()
    sections = json.loads(re.search(r'id="charts"[^>]*>(.*?)</script>', page)[1])
    opened = [charts[0]["figure"]["data"] for charts in sections if charts]
    assert all(line["x"] == [1, 2] for lines in opened for line in lines)
    assert [(line["name"], line.get("visible")) for line in opened[-1]] == [
        *(("paper", None), ("fair", None), ("proven factor", "legendonly"))
    ]


def test_the_latex_table_keeps_the_users_text_as_text(out):
    lines = (out / "summary.tex").read_text().splitlines()
    rows = [line for line in lines if line.endswith(r"\\")]
    assert len(rows) == 1 + 8 and rows[1].startswith(
        r"50\%\_of \#1 \& \textbackslash{}b & 1 & paper"
    )
    columns = re.search(r"\\begin{tabular}{(\w+)}", "\n".join(lines))[1]
    assert {row.count(" & ") + 1 for row in rows} == {len(columns)}


@pytest.mark.slow
def test_the_manuals_chart_is_saved_as_a_pdf_without_a_network(out, tmp_path):
    isolated = ["unshare", "--user", "--map-root-user", "--net"]
    pytest.importorskip("kaleido")
    if not (shutil.which("chromium") and shutil.which("unshare")):
        pytest.skip("this needs Chromium and unshare")
    if subprocess.run([*isolated, "true"], capture_output=True).returncode:
        pytest.skip("network namespaces are not allowed")
    shutil.copytree(out, tmp_path / "out" / "sweep")
    page = (Path(__file__).parents[2] / "docs" / "experiments.md").read_text("utf-8")
    example = re.search(r"```py\n(.*?)```", page, re.DOTALL)[1]
    subprocess.run(
        [*isolated, sys.executable, "-c", example], cwd=tmp_path, check=True, timeout=200
    )
    content = (tmp_path / "speedup.pdf").read_bytes()
    assert content.startswith(b"%PDF") and b"/Font" in content and b"/Subtype /Image" not in content


def test_saving_a_chart_refuses_an_unknown_format(out, tmp_path):
    with pytest.raises(pycoflow.InputError, match="Choose from: pdf, svg, png"):
        plots.save(plots.trend(out / "results.csv", "cores"), tmp_path / "chart.eps")
    assert list(tmp_path.iterdir()) == []


def test_the_networks_charts_are_figures_too(pipeline):
    network = {"rack_size": 2, "spines": 2, "rails": 2, "routing": "ecmp", "quick_bound": True}
    result = pycoflow.solve(pipeline, method="fair", degrade={"rail1": 0.5}, **network)
    assert plots.network(result) == plots.network(result, "rail1") != plots.network(result, "rail0")
    assert plots.network(result, "spines").data
    with pytest.raises(pycoflow.InputError, match="Choose from: rail1, rail0, spines"):
        plots.network(result, "rail2")
