"""Record a job at one link rate, and predict its measured step at the others."""

from __future__ import annotations

import csv
import itertools
import statistics
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import pycoflow
from measure import Bench, Row


class Prediction(NamedTuple):
    job: str
    recorded_mbps: int
    predicted_mbps: int
    error: float
    """Relative to the measured step; negative if the model is too fast."""


def predictions(folder: Path) -> Iterator[Prediction]:
    """The folder has the traces in `JOB-MBPS`, and the unprofiled steps in `measured.csv`."""
    with (folder / "measured.csv").open() as file:
        rows = list(csv.DictReader(file))
    for recorded, target in itertools.permutations(rows, 2):
        if recorded["job"] != target["job"]:
            continue
        rates = int(recorded["rate_mbps"]), int(target["rate_mbps"])
        instance = pycoflow.read(folder / f"{recorded['job']}-{rates[0]}", rate=f"{rates[1]}Mbps")
        (step,) = pycoflow.solve(instance, method="fair", quick_bound=True).steps()
        yield Prediction(target["job"], *rates, step["scheduled"] / float(target["median_ms"]) - 1)


def link_rates(bench: Bench) -> Iterator[Row]:
    found = list(predictions(bench.data / "gloo"))
    for job in dict.fromkeys(each.job for each in found):
        errors = [abs(each.error) for each in found if each.job == job]
        yield Row(f"`{job}`: mean error", statistics.mean(errors), f"worst {max(errors):.1%}")
    mean = statistics.mean(abs(each.error) for each in found)
    yield Row("step at another rate: mean error", mean, f"{len(found)} predictions", most=0.12)
    worst = max(found, key=lambda each: abs(each.error))
    detail = f"`{worst.job}`, from {worst.recorded_mbps} to {worst.predicted_mbps} Mbit/s"
    yield Row("step at another rate: worst error", abs(worst.error), detail, most=0.3)
