"""Several methods on one instance, against one bound."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pycoflow.errors import InputError, describe
from pycoflow.formats.source import AnyPath
from pycoflow.methods.names import COMPARED
from pycoflow.model.arrays import Flags, max_by
from pycoflow.model.demand import demand_of
from pycoflow.model.draft import amount
from pycoflow.model.instance import Instance
from pycoflow.model.problem import Problem, whole_number
from pycoflow.model.units import SIZE_UNITS, format_number
from pycoflow.progress import Clock, Progress
from pycoflow.report import wording
from pycoflow.result import Result
from pycoflow.solver import Method, Options, bound, run

if TYPE_CHECKING:
    import polars as pl

_COLUMNS = (
    *("method", "cores", "value", "lower_bound", "gap", "guarantee"),
    *("mean_cct", "p95_cct", "mean_slowdown", "makespan", "seconds", "error"),
)


class Failure(NamedTuple):
    method: str
    cores: int
    error: str


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison:
    """What `compare` returns. To spare memory, its results hold no segments."""

    instance: Instance
    mode: str
    objective: str
    results: tuple[Result, ...]
    failures: tuple[Failure, ...]
    short_mb: float
    narrow: int
    _base: float
    """The part of every value that releases alone explain."""

    def bins(self) -> dict[str, Flags]:
        """Which coflows are in each of Varys's four bins. Those with no flows are in none."""
        instance, count = self.instance, self.instance.num_coflows
        longest = max_by(instance.flow_coflow, instance.flow_size, count)
        short = longest * SIZE_UNITS[instance.size_unit or "MB"] < self.short_mb * 1e6
        width = np.bincount(instance.flow_coflow, minlength=count)
        narrow, wide = (width > 0) & (width <= self.narrow), width > self.narrow
        lengths, widths = {"short": short, "long": ~short}, {"narrow": narrow, "wide": wide}
        return {f"{a}-{b}": lengths[a] & widths[b] for b in widths for a in lengths}

    def to_dicts(self) -> list[dict[str, Any]]:
        """What `pycoflow compare --json` prints."""
        bins = self.bins()
        rows = [
            result.to_dict()
            | {"bins": {name: _bin(result, inside) for name, inside in bins.items()}}
            for result in self.results
        ]
        asked = {"format": 1, "mode": self.mode, "objective": self.objective}
        failed = {"value": None, "verified": False}
        return rows + [asked | failure._asdict() | failed for failure in self.failures]

    def frame(self) -> pl.DataFrame:
        """A row for each method and number of cores, with the mean CCT of each bin."""
        import polars as pl

        rows = [
            {key: row.get(key) for key in _COLUMNS}
            | {"seconds": row.get("seconds", {}).get("total")}
            | {
                f"mean_cct_{name.replace('-', '_')}": row["bins"][name]["mean_cct"]
                if "bins" in row
                else None
                for name in self.bins()
            }
            for row in self.to_dicts()
        ]
        kinds = {"method": pl.String, "cores": pl.Int64, "error": pl.String}
        return pl.DataFrame(rows, {key: kinds.get(key, pl.Float64) for key in rows[0]})

    def summary(self) -> str:
        """What `pycoflow compare` prints."""
        parts = [
            f"{wording.instance_text(self.instance)}\n{self._setting_text()}",
            wording.aligned(self._main_rows()),
            f"Mean CCT by bin. {self._bins_text()}\n{wording.aligned(self._bin_rows())}",
            *self._failure_lines(),
        ]
        return "\n\n".join(parts)

    def save(self, folder: AnyPath) -> None:
        """Write summary.json, comparison.csv, coflows.csv and report.html: all, or none."""
        from pycoflow.report.files import save_comparison

        save_comparison(self, folder)

    def _setting_text(self) -> str:
        unit = f", times in {self.instance.time_unit}" if self.instance.time_unit else ""
        rate = wording.rate_text(self.instance)
        return f"{wording.OBJECTIVE_NAMES[self.objective]}, {self.mode}, each port {rate}{unit}"

    def _main_rows(self) -> list[list[str]]:
        rows = [
            [
                "method",
                "cores",
                "value",
                "lower bound",
                "gap",
                "mean CCT",
                "p95 CCT",
                "slowdown",
                "makespan",
                "seconds",
            ]
        ]
        for r in self.results:
            totals = map(format_number, (r.value, r.lower_bound))
            times = map(
                format_number, (r.mean_cct, r.p95_cct, round(r.mean_slowdown, 2), r.makespan)
            )
            rows.append(
                [
                    r.method,
                    str(r.cores),
                    *totals,
                    wording.percent(r.gap),
                    *times,
                    f"{r.seconds['total']:.2f}",
                ]
            )
        return rows

    def _bins_text(self) -> str:
        return (
            f"Short: longest flow under {self.short_mb:g} MB. Narrow: at most {self.narrow} flows."
        )

    def _bin_rows(self) -> list[list[str]]:
        bins = self.bins()
        rows = [
            ["method", "cores", *(f"{name} ({inside.sum():,})" for name, inside in bins.items())]
        ]
        for r in self.results:
            means = (
                format_number(r.cct[inside].mean()) if inside.any() else "-"
                for inside in bins.values()
            )
            rows.append([r.method, str(r.cores), *means])
        return rows

    def _failure_lines(self) -> list[str]:
        return [
            f"{f.method} on {wording.counted(f.cores, 'core')} failed: {f.error}"
            for f in self.failures
        ]

    def _repr_html_(self) -> str:
        from pycoflow.report.page import Grid, notebook_grid

        return notebook_grid(Grid(self._main_rows()))

    def __repr__(self) -> str:
        return f"<Comparison: {len(self.results)} results, {len(self.failures)} failures>"


def _bin(result: Result, inside: Flags) -> dict[str, Any]:
    cct = result.cct[inside]
    mean, p95 = (float(cct.mean()), float(np.percentile(cct, 95))) if len(cct) else (None, None)
    return {"coflows": len(cct), "mean_cct": mean, "p95_cct": p95}


def _labelled(progress: Progress | None, label: str) -> Progress | None:
    return None if progress is None else lambda text: progress(f"{label}: {text}")


def compare(
    instance: Instance,
    methods: Sequence[Method] = COMPARED,
    *,
    cores: int | Sequence[int] = 1,
    mode: str = "divisible",
    objective: str = "completion",
    time_limit: float | None = None,
    seed: int = 0,
    interval: float | None = None,
    short_mb: float = 5.0,
    narrow: int = 50,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Run each method on each number of cores. A method that fails loses no other's result.

    A coflow is short if its longest flow is under `short_mb`, and narrow if it has at most
    `narrow` flows. The other arguments are those of `solve`; `time_limit` is for each run.
    After Ctrl-C, the results so far are returned.

    Raises:
        InputError: An argument is wrong. This is found before anything runs.
    """
    counts = list(cores) if isinstance(cores, Sequence | np.ndarray) else [cores]
    problems = [Problem(instance, count, mode, objective) for count in dict.fromkeys(counts)]
    runs = [
        Options(method, None, None, time_limit, seed, interval, threads)
        for method in ([methods] if isinstance(methods, str) else methods)
    ]
    if not problems or not runs:
        raise InputError("a comparison needs at least one method and one number of cores.")
    short_mb, narrow = amount(short_mb, "short_mb", "the bins"), whole_number("narrow", narrow, 0)
    results: list[Result] = []
    failures: list[Failure] = []
    demand, stopped = demand_of(instance), False
    for problem in problems:
        proof, proving = None, Clock(time_limit, progress)
        for options in runs:
            label = f"{options.name} on {wording.counted(problem.cores, 'core')}"
            try:
                if stopped:
                    raise KeyboardInterrupt
                proof = proof or bound(
                    problem, demand, max(runs, key=lambda o: o.needs_lp), proving
                )
                clock = Clock(time_limit, _labelled(progress, label))
                if options.needs_lp:  # The LP is part of these methods' own cost.
                    clock.include(proving)
                result = run(problem, demand, options, clock, proof)
                results.append(replace(result, schedule=None))
                stopped = result.interrupted or proving.interrupted
            except (Exception, KeyboardInterrupt) as error:
                stopped = isinstance(error, KeyboardInterrupt)
                failures.append(Failure(options.name, problem.cores, describe(error)))
    return Comparison(
        instance=instance,
        mode=mode,
        objective=objective,
        results=tuple(results),
        failures=tuple(failures),
        short_mb=short_mb,
        narrow=narrow,
        _base=problems[0].absolute(problems[0].base),
    )
