"""The manual's pictures and sample output. Each function returns the Markdown that shows them."""

from __future__ import annotations

import shutil

import plotly.graph_objects as go
import polars as pl
from playwright.sync_api import sync_playwright

import pycoflow
from measure import Bench, Row, command
from pycoflow import plots
from startup import EXAMPLE
from tables import ROOT, markdown

PICTURES = ROOT / "docs" / "pictures"


def answer(bench: Bench) -> str:
    lead = command("solve", EXAMPLE, "--cores", 2)().output.partition("\n\n")[0]
    return f"```text\n{lead}\n```\n"


def concepts(bench: Bench) -> str:
    """It draws both of that page's charts, and shows the second."""
    instance = pycoflow.read(ROOT / "examples" / "concepts.csv")
    result = pycoflow.solve(instance, cores=2, method="sebf")
    plots.save(plots.gantt(result), PICTURES / "schedule.png", width=760)
    results = pycoflow.compare(instance, ["auto", "aalo", "fair"]).results
    bound, names = results[0].lower_bound, [each.method for each in results]
    gaps = [f"gap {each.gap:.0%}" for each in results]
    above = [each.value - bound for each in results]
    bars = [
        go.Bar(y=names, x=[bound] * len(names), name="lower bound", orientation="h"),
        go.Bar(
            y=names, x=above, name="above it", orientation="h", text=gaps, textposition="outside"
        ),
    ]
    figure = go.Figure(bars).update_layout(
        barmode="stack", template="simple_white", margin={"t": 10}
    )
    figure.update_xaxes(title="total CCT", range=[0, 1.2 * (bound + max(above))])
    plots.save(figure, PICTURES / "gap.png", height=240)
    return "![The values of three methods, and the lower bound](pictures/gap.png)\n"


def ratios(bench: Bench) -> str:
    runs = pycoflow.sweep(ROOT / "examples" / "ratios.toml", bench.scratch, workers=0)
    figure = plots.trend(runs.filter(mode="divisible"), "depth", "ratio")
    plots.save(figure, PICTURES / "ratios.png")
    means = runs.group_by("mode", "depth", maintain_order=True).agg(
        pl.col("ratio").filter(cores=cores).mean().alias(f"m = {cores}")
        for cores in runs["cores"].unique(maintain_order=True)
    )
    rows = [
        Row(f"{cells.pop('mode')}, μ = {cells.pop('depth')}", cells) for cells in means.to_dicts()
    ]
    return f"![The mean ratios of divisible coflows](pictures/ratios.png)\n\n{markdown(rows)}"


def report(bench: Bench) -> str:
    command("solve", EXAMPLE, "--cores", 2, "--out", bench.scratch)()
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1000, "height": 900})
        page.goto((bench.scratch / "report.html").as_uri())
        page.wait_for_selector(".main-svg")
        page.screenshot(path=PICTURES / "report.png")
    return "![The top of the example's report](pictures/report.png)\n"
