"""Draw modelled against measured times for the manual: accuracy_plot.py DATA OUTPUT.png"""

from __future__ import annotations

import shutil
import sys
import warnings
from pathlib import Path

import plotly.graph_objects as go
from playwright.sync_api import sync_playwright
from plotly.subplots import make_subplots

import pycoflow
from clusters import against_nccl
from packets import against_htsim


def figure(data: Path) -> go.Figure:
    plot = make_subplots(cols=2, subplot_titles=["htsim packet simulator", "H100 cluster (NCCL)"])
    panels = ((against_htsim(data), "routing"), (against_nccl(data), "collective"))
    for column, (times, kind) in enumerate(panels, 1):
        ends = [times["measured"].min(), times["measured"].max()]
        line = {"color": "grey", "width": 1}
        plot.add_scatter(
            x=ends, y=ends, mode="lines", line=line, showlegend=False, row=1, col=column
        )
        for (name,), rows in times.group_by(kind, maintain_order=True):
            points = {"x": rows["measured"].to_list(), "y": rows["modelled"].to_list()}
            plot.add_scatter(**points, name=name, mode="markers", row=1, col=column)
    plot.update_xaxes(type="log", dtick=1, title="measured (ms)")
    plot.update_yaxes(type="log", dtick=1, title="modelled (ms)")
    return plot.update_layout(template="simple_white", width=960, height=420, margin={"t": 40})


def main() -> None:
    data, output = sys.argv[1:]
    warnings.simplefilter("ignore", pycoflow.InputWarning)
    html = figure(Path(data)).to_html(config={"staticPlot": True})
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.set_content(html)
        page.locator(".plotly-graph-div").screenshot(path=output)


if __name__ == "__main__":
    main()
