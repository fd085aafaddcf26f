"""The model against a packet simulator, measured collectives and measured training steps."""

from __future__ import annotations

import csv
import itertools
import json
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import plotly.graph_objects as go
import polars as pl
from plotly.subplots import make_subplots

import pycoflow
from measure import Bench, Row, errors
from pictures import PICTURES

# From the simulated networks' description: 100 Gbit/s less 64 header bytes in 4,150, and the round
# trip by the number of links on the longest path.
_RATE = "98.458Gbps"
_ROUND_TRIPS = {4: "9.348us", 6: "14.023us"}
_RACK_SIZE = 8
_DRAWS = 12
_CALIBRATED = (pl.col("collective") == "all_reduce") & (pl.col("gpus_per_host") == 2)
"""The rows of the log that the model is fitted to, which therefore predict nothing."""


def _mean_time(path: Path, routing: str, **network: object) -> float:
    """From ready to completion under fair sharing, over all coflows and draws."""
    instance = pycoflow.read(path, rate=_RATE)
    results = [
        pycoflow.solve(
            instance, method="fair", quick_bound=True, routing=routing, seed=seed, **network
        )
        for seed in range(_DRAWS if routing == "ecmp" else 1)
    ]
    return float(np.mean([result.completion - result.ready for result in results]))


def on_spines(path: Path, spines: int, routing: str) -> float:
    network = {"rack_size": _RACK_SIZE, "oversubscription": _RACK_SIZE / spines, "spines": spines}
    return _mean_time(path, routing, rtt=_ROUND_TRIPS[4], **network)


def _on_cables(path: Path, network: str, routing: str) -> float:
    rtt = _ROUND_TRIPS[6 if network.startswith("fattree") else 4]
    return _mean_time(path, routing, rtt=rtt, network=path.parent / "networks" / f"{network}.csv")


def _against_htsim(folder: Path, file: str, network: str) -> pl.DataFrame:
    """Each of these functions gives the `measured` and the `modelled` times in ms, by `kind`."""
    measured = (
        pl.read_csv(folder / file)
        .group_by("workload", network, kind="routing", maintain_order=True)
        .agg(measured=(pl.col("completion_ms") - pl.col("ready_ms")).mean())
    )
    model = on_spines if network == "spines" else _on_cables
    modelled = [model(folder / f"{name}.json", *row) for name, *row, _ in measured.rows()]
    return measured.with_columns(modelled=pl.Series(modelled))


def _collective_time(
    fit: pycoflow.Calibration, name: str, hosts: int, gpus: int, size: int
) -> float:
    """In microseconds, from a one-collective profiler trace through the reader and the solver."""
    ranks = hosts * gpus
    own = size // ranks if name == "all_gather" else size
    given = {"Collective name": name, "In msg nelems": own, "dtype": "Byte", "Group size": ranks}
    event = {
        "ph": "X",
        "cat": "cpu_op",
        "name": "record_param_comms",
        "ts": 0,
        "dur": 1,
        "args": given,
    }
    with TemporaryDirectory() as folder:
        path = Path(folder, "rank0.json")
        path.write_text(
            json.dumps({"distributedInfo": {"world_size": ranks}, "traceEvents": [event]})
        )
        instance = pycoflow.read(path, rate=f"{fit.rate_gbps}Gbps", ranks_per_host=gpus, split=gpus)
    result = pycoflow.solve(
        instance, method="fair", cores=gpus, rtt=f"{fit.rtt_us}us", quick_bound=True
    )
    return 1000 * result.makespan


def _against_nccl(folder: Path) -> pl.DataFrame:
    fit = pycoflow.calibrate(folder / "all_reduce.log")
    rows = pl.read_csv(folder / "h100-400g.csv").filter(~_CALIBRATED)
    modelled = pl.Series([_collective_time(fit, *row[:4]) for row in rows.rows()])
    return rows.select(
        kind="collective", measured=pl.col("microseconds") / 1000, modelled=modelled / 1000
    )


def _at_other_rates(folder: Path) -> pl.DataFrame:
    """The folder has the traces in `JOB-MBPS`, and the unprofiled steps in `measured.csv`."""
    with (folder / "measured.csv").open() as file:
        rows = list(csv.DictReader(file))
    times = []
    for recorded, target in itertools.permutations(rows, 2):
        if recorded["job"] == target["job"]:
            trace = folder / f"{recorded['job']}-{recorded['rate_mbps']}"
            instance = pycoflow.read(trace, rate=f"{target['rate_mbps']}Mbps")
            (step,) = pycoflow.solve(instance, method="fair", quick_bound=True).steps()
            times.append((target["job"], float(target["median_ms"]), step["scheduled"]))
    return pl.DataFrame(times, ["kind", "measured", "modelled"], orient="row")


def _plot(panels: dict[str, pl.DataFrame]) -> go.Figure:
    plot = make_subplots(cols=len(panels), subplot_titles=list(panels))
    for column, times in enumerate(panels.values(), 1):
        ends = [times["measured"].min(), times["measured"].max()]
        line = {"color": "grey", "width": 1}
        plot.add_scatter(
            x=ends, y=ends, mode="lines", line=line, showlegend=False, row=1, col=column
        )
        for (name,), rows in times.group_by("kind", maintain_order=True):
            points = {"x": rows["measured"].to_list(), "y": rows["modelled"].to_list()}
            plot.add_scatter(**points, name=name, mode="markers", row=1, col=column)
    plot.update_xaxes(type="log", dtick=1, title="measured (ms)")
    plot.update_yaxes(type="log", dtick=1).update_yaxes(title="modelled (ms)", col=1)
    return plot.update_layout(template="simple_white", margin={"t": 40})


def accuracy(bench: Bench) -> Iterator[Row]:
    """It also draws the manual's plot."""
    spines = _against_htsim(bench.data / "packet", "htsim.csv", "spines")
    cables = _against_htsim(bench.data / "packet", "htsim-networks.csv", "network")
    nccl = _against_nccl(bench.data / "nccl-tests")
    steps = _at_other_rates(bench.data / "gloo")
    for what, times, mean, worst in (
        ("htsim, leaf and spine", spines, 6, 18),
        ("htsim, three tiers or slow links", cables, 7, 27),
        ("H100 cluster, ring collectives", nccl.filter(pl.col("kind") != "alltoall"), 4, None),
        ("H100 cluster, all-to-all", nccl.filter(kind="alltoall"), None, None),
        ("training steps at another link rate", steps, 12, 30),
    ):
        yield from errors(what, times["modelled"] / times["measured"] - 1, mean, worst)
    packets = pl.concat(times.select(steps.columns) for times in (spines, cables))
    plot = _plot({"htsim": packets, "H100 cluster": nccl, "steps at another rate": steps})
    pycoflow.plots.save(plot, PICTURES / "accuracy.png", width=1000, height=400)
