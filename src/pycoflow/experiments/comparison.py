"""Several methods on one instance, against one bound."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pycoflow.errors import InputError, describe
from pycoflow.formats.hosts import FabricOptions, fabric_of, files_of
from pycoflow.formats.source import AnyPath
from pycoflow.methods.options import Method, Options, gap_of, seconds_of
from pycoflow.methods.table import COMPARED_ACROSS_FABRICS, Kind
from pycoflow.model.answer import baseline_of
from pycoflow.model.compared import Compared, Failure
from pycoflow.model.draft import amount
from pycoflow.model.fabric import Fabric
from pycoflow.model.instance import Instance
from pycoflow.model.limits import whole_number
from pycoflow.model.problem import Problem
from pycoflow.model.units import port_rate, warn_if_bare, with_shared_unit
from pycoflow.progress import Clock, OutOfTime, Progress
from pycoflow.report import comparison_text, wording
from pycoflow.solver.baselines import Against, baseline_options, is_cheap
from pycoflow.solver.input_warnings import warn_about, warn_if_contradicted
from pycoflow.solver.result import Result
from pycoflow.solver.running import (
    bound,
    prepare,
    proven_further,
    run,
    with_bound,
)
from pycoflow.solver.steps import times_alone

if TYPE_CHECKING:
    import polars as pl


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Compared):
    """What `compare` returns. To spare memory, its results hold no segments."""

    results: tuple[Result, ...]

    def frame(self) -> pl.DataFrame:
        """A row for each method and fabric, with the mean CCT of each bin."""
        from pycoflow.report.frames import comparison_frame

        return comparison_frame(self)

    def summary(self) -> str:
        """What `pycoflow compare` prints."""
        return comparison_text.summary(self)

    def save(self, folder: AnyPath) -> None:
        """Write the files of `--out`: all of them, or none."""
        from pycoflow.report.files import save_comparison

        save_comparison(self, folder)

    def _repr_html_(self) -> str:
        from pycoflow.report.page import Grid, notebook_grid

        return notebook_grid(Grid(comparison_text.main_rows(self)))

    def __repr__(self) -> str:
        return f"<Comparison: {len(self.results)} results, {len(self.failures)} failures>"


def _labelled(progress: Progress | None, label: str) -> Progress | None:
    return None if progress is None else lambda text: progress(f"{label}: {text}")


def _compare_on(
    problem: Problem,
    fabric: str,
    runs: list[Options],
    progress: Progress | None,
    stopped: bool,
    results: list[Result],
    failures: list[Failure],
) -> bool:
    """Add the runs on one fabric, all with the best bound of any. Returns whether to stop."""
    limit, found = runs[0].time_limit, list[Result]()
    demand, proof, proving = prepare(problem), None, Clock(limit, progress)
    for options in runs:
        label = f"{options.name} on {fabric}"
        try:
            if stopped:
                raise KeyboardInterrupt
            neediest = max(runs, key=lambda o: (o.needs_lp, o.kind is Kind.SEARCH))
            proof = proof or bound(problem, demand, neediest, proving)
            clock = Clock(limit, _labelled(progress, label))
            if options.needs_lp:  # The LP is part of these methods' own cost.
                clock.include(proving)
            found.append(run(problem, demand, options, clock, proof))
            stopped = found[-1].interrupted or proving.interrupted
        except (Exception, KeyboardInterrupt) as error:
            stopped = isinstance(error, KeyboardInterrupt)
            where = "" if fabric == wording.counted(problem.cores, "core") else f" (on {fabric})"
            failures.append(Failure(options.name, problem.cores, describe(error) + where))
    if found:
        lower, by = max((result.workings.bound, result.bound_by) for result in found)
        if not stopped and all(options.kind is not Kind.SEARCH for options in runs):
            best, clock = min(found, key=lambda result: result.value), Clock(limit, progress)
            further = proven_further(best, demand, runs[0], clock)
            lower, by, stopped = further.workings.bound, further.bound_by, clock.interrupted
        results += (with_bound(result, lower, by) for result in found)
    return stopped


def _against(results: list[Result], baseline: Options, if_cheap: bool) -> list[Result]:
    """The results on one fabric, each set against the baseline, which is run if it is not one."""
    other = next((result for result in results if result.method == baseline.name), None)
    if other is None and results:
        problem = results[0].workings.problem
        demand = prepare(problem)
        if not if_cheap or is_cheap(results[0], demand):
            with suppress(OutOfTime):
                other = run(problem, demand, baseline, Clock(), None)
    return [replace(r, against=baseline_of(other, r)) for r in results] if other else results


def _listed(given: Any) -> list[Any]:
    several = isinstance(given, Sequence | np.ndarray) and not isinstance(given, str)
    return list(given) if several else [given]


def _at_rate(instance: Instance, rate: float | str | None) -> Instance:
    if rate is None or (value := port_rate(rate, instance.size_unit)) == instance.rate:
        return instance
    warn_if_bare(rate, instance.size_unit)
    return replace(instance, rate=value)


def compare(
    instance: Instance,
    methods: Sequence[Method] | None = None,
    *,
    cores: int | Sequence[int] | None = None,
    mode: str = "divisible",
    objective: str = "completion",
    time_limit: float | str | None = None,
    seed: int = 0,
    interval: float | None = None,
    short_mb: float = 5.0,
    narrow: int = 50,
    threads: int | None = None,
    progress: Progress | None = None,
    gap: float | str | None = None,
    quick_bound: bool = False,
    against: Against = None,
    classes: int | None = None,
    rate: float | str | Sequence[float | str] | None = None,
    fabric: Fabric | Sequence[Fabric] | None = None,
    oversubscription: float | str | Sequence[float | str] | None = None,
    core_speeds: Sequence[float] | None = None,
    hosts: Any = None,
    rack_size: int | None = None,
) -> Comparison:
    """Run each method on each fabric. A method that fails loses no other's result.

    `cores`, `rate`, `oversubscription` and `fabric` may be lists, and every combination is run.
    With a list of the last three, the default methods are "auto" and "fair".

    A coflow is short if its longest flow is under `short_mb`, and narrow if it has at most
    `narrow` flows. The other arguments are those of `solve`; `time_limit` is for each run.
    All methods on a fabric share the best bound. `quick_bound` holds even with "auto" and "paper",
    which then prove no more than their LP.
    After Ctrl-C, the results so far are returned.

    Raises:
        InputError: An argument is wrong. This is found before anything runs.
    """
    common = FabricOptions(core_speeds=core_speeds, hosts=hosts, rack_size=rack_size)
    fabrics = dict.fromkeys(
        fabric_of(count, common | FabricOptions(fabric=whole, oversubscription=ratio))
        for whole, count, ratio in itertools.product(
            *map(_listed, (fabric, cores, oversubscription))
        )
    )
    rates = dict.fromkeys(with_shared_unit(_listed(rate)))
    problems = [
        Problem(at_rate, 1, mode, objective, each)
        for at_rate in (_at_rate(instance, given) for given in rates)
        for each in fabrics
    ]
    if methods is None:
        planning = max(len(_listed(axis)) for axis in (rate, fabric, oversubscription)) > 1
        papers = all(problem.is_papers for problem in problems)
        usual = problems[0].objective.compared if problems else ()
        methods = (
            COMPARED_ACROSS_FABRICS if planning else [m for m in usual if papers or m != "paper"]
        )
        methods = [m for m in methods if classes is None or Options(method=m).ranks_coflows]
    shared = Options(
        time_limit=seconds_of(time_limit), seed=seed, interval=interval, threads=threads,
        keep_segments=False, gap=gap_of(gap), quick_bound=quick_bound, classes=classes,
    )  # fmt: skip
    runs = [replace(shared, method=m) for m in ([methods] if isinstance(methods, str) else methods)]
    if not problems or not runs:
        raise InputError("a comparison needs at least one method and one number of cores.")
    short_mb, narrow = amount(short_mb, "short_mb", "the bins"), whole_number("narrow", narrow, 0)
    warn_about(problems)
    optional = against is None and not instance.steps.any()
    baseline = baseline_options(against, replace(shared, quick_bound=False), optional)
    results: list[Result] = []
    failures: list[Failure] = []
    stopped = False
    for problem in problems:
        first, label = len(results), wording.fabric_label(problem, problems)
        stopped = _compare_on(problem, label, runs, progress, stopped, results, failures)
        if baseline is not None and not stopped:
            results[first:] = _against(results[first:], baseline, optional)
        if instance.steps.any() and not stopped and results[first:]:
            best = min(results[first:], key=lambda result: result.mean_job_time)
            alone = times_alone(best, Clock())
            for result in results[first:]:
                result.workings.job_alone = np.minimum(result.job_duration, alone)
    warn_if_contradicted(results)
    for result in results:
        result.workings.inputs += tuple(files_of(common))
    return Comparison(
        instance=instance,
        mode=mode,
        objective=objective,
        results=tuple(results),
        failures=tuple(failures),
        short_mb=short_mb,
        narrow=narrow,
        base=problems[0].absolute(problems[0].base),
    )
