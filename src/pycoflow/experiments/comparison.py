"""Several methods on one instance, against one bound."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from pycoflow.errors import InputError
from pycoflow.formats.hosts import FabricOptions, draws_only_for_ecmp, fabric_of, files_of
from pycoflow.formats.source import AnyPath
from pycoflow.methods.method import Method, MethodLike, explained, methods_of, with_baseline
from pycoflow.methods.options import Options, options_of
from pycoflow.methods.table import COMPARED_ACROSS_FABRICS
from pycoflow.model.compared import ComparisonData, Failure
from pycoflow.model.draft import amount
from pycoflow.model.fabric import Fabric
from pycoflow.model.instance import Instance
from pycoflow.model.limits import whole_number
from pycoflow.model.problem import Problem
from pycoflow.model.units import port_rate, warn_if_bare, with_shared_unit
from pycoflow.options import NETWORK
from pycoflow.progress import Clock, Progress, log
from pycoflow.report import comparison_text, wording
from pycoflow.report.settings import setting_labels
from pycoflow.solver.baselines import baseline_options
from pycoflow.solver.input_warnings import warn_about, warn_if_contradicted, warn_of_idle_options
from pycoflow.solver.pipeline import answers
from pycoflow.solver.result import Result

if TYPE_CHECKING:
    import polars as pl

_DRAWS = 5
"""ECMP draws by default. One draw can be 12% off the mean, which would mislead a comparison."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(ComparisonData):
    """What `compare` returns. To spare memory, its results hold no segments."""

    results: tuple[Result, ...]
    """A result for each method and fabric."""

    def frame(self) -> pl.DataFrame:
        """The comparison as a table.

        Returns:
            A row for each method and fabric, with the mean CCT of each bin.
        """
        from pycoflow.report.frames import comparison_frame

        return comparison_frame(self)

    def summary(self) -> str:
        """The comparison as text.

        Returns:
            What `pycoflow compare` prints.
        """
        return comparison_text.summary(self)

    def save(self, folder: AnyPath) -> None:
        """Write the files of `compare --out`. Either all are written, or none.

        Args:
            folder: The folder to write into. It is created if necessary.

        Raises:
            InputError: The folder cannot be written, or a file would replace an input.
        """
        from pycoflow.report.files import save_comparison

        save_comparison(self, folder)

    def _repr_html_(self) -> str:
        from pycoflow.report.page import Grid, notebook_grid

        return notebook_grid(Grid(comparison_text.main_rows(self)))

    def __repr__(self) -> str:
        return f"<Comparison: {len(self.results)} results, {len(self.failures)} failures>"


def _run_on_each(
    problems: list[Problem],
    runs: list[Options],
    baseline: Options | None,
    progress: Progress | None,
) -> tuple[list[Result], list[Failure]]:
    results: list[Result] = []
    failures: list[Failure] = []
    tracebacks: set[str] = set()
    stopped = False

    def record(problem: Problem, where: str, options: Options, error: BaseException) -> None:
        cause, traceback = explained(error, [options.method])
        failures.append(Failure(options.method.label, problem.cores, cause + where))
        if traceback is not None and traceback not in tracebacks:
            tracebacks.add(traceback)
            log.error("%s", traceback)

    for problem, label in zip(problems, setting_labels(problems), strict=True):
        where = "" if label == wording.counted(problem.cores, "core") else f" (on {label})"
        fail = functools.partial(record, problem, where)
        if stopped:
            for options in runs:
                fail(options, KeyboardInterrupt())
            continue
        clock = Clock(runs[0].time_limit, _labelled(progress, label))
        results += answers(problem, runs, baseline, clock, on_failure=fail)
        stopped = clock.interrupted
    return results, failures


def _labelled(progress: Progress | None, label: str) -> Progress | None:
    return None if progress is None else lambda text: progress(f"on {label}, {text}")


def _listed(given: Any) -> list[Any]:
    several = isinstance(given, Sequence | np.ndarray) and not isinstance(given, str)
    return list(given) if several else [given]


def _networks(arguments: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The network options of every combination of the listed values."""
    axes = {"fabric": _listed(arguments["fabric"])}
    for name, option in NETWORK.items():
        axes[name] = _listed(arguments[name]) if option.varies else [arguments[name]]
    axes["rtt"] = with_shared_unit(axes["rtt"])
    combinations = [dict(zip(axes, v, strict=True)) for v in itertools.product(*axes.values())]
    return draws_only_for_ecmp(combinations)


def _fabrics(networks: list[dict[str, Any]]) -> list[Fabric]:
    """Each distinct fabric once."""
    fabrics = [
        fabric_of(options.pop("cores"), cast(FabricOptions, options))
        for options in map(dict, networks)
    ]
    return list(dict.fromkeys(fabrics))


def _with_draws(problem: Problem) -> Problem:
    """Only a problem knows its routing, since the default depends on the network."""
    if problem.fabric.routing != "ecmp" or problem.fabric.draws:
        return problem
    return replace(problem, fabric=replace(problem.fabric, draws=_DRAWS))


def _placed(instance: Instance, placement: Any, seed: int) -> Instance:
    if placement is None:
        return instance
    from pycoflow.formats.training.placing import place

    return place(instance, placement, seed)


def _at_rate(instance: Instance, rate: float | str | None) -> Instance:
    if rate is None or (value := port_rate(rate, instance.size_unit)) == instance.rate:
        return instance
    warn_if_bare(rate, instance.size_unit)
    return replace(instance, rate=value)


def _usual_methods(
    problems: list[Problem], only_cores_vary: bool, options: Options
) -> list[Method]:
    if options.per_job or not only_cores_vary:
        return methods_of(COMPARED_ACROSS_FABRICS)
    papers = all(problem.is_papers for problem in problems)
    return [
        method
        for method in methods_of(problems[0].objective.compared)
        if (papers or method.name != "paper") and (options.classes is None or method.ranks_coflows)
    ]


def compare(
    instance: Instance,
    methods: Sequence[MethodLike] | Mapping[str, MethodLike] | None = None,
    *,
    cores: int | Sequence[int] | None = None,
    mode: str = "divisible",
    objective: str = "completion",
    time_limit: float | str | None = None,
    seed: int = 0,
    interval: float | str | None = None,
    short_mb: float = 5.0,
    narrow: int = 50,
    threads: int | None = None,
    progress: Progress | None = None,
    gap: float | str | None = None,
    quick_bound: bool = False,
    against: MethodLike = None,
    classes: int | None = None,
    per_job: bool = False,
    dscp: Sequence[int] | None = None,
    rate: float | str | Sequence[float | str] | None = None,
    fabric: Fabric | Sequence[Fabric] | None = None,
    oversubscription: float | str | Sequence[float | str] | None = None,
    core_speeds: Sequence[float] | None = None,
    hosts: Any = None,
    rack_size: int | Sequence[int] | None = None,
    spines: int | Sequence[int] | None = None,
    routing: str | Sequence[str] | None = None,
    draws: int | None = None,
    rtt: float | str | Sequence[float | str] | None = None,
    pod_size: int | Sequence[int] | None = None,
    pod_oversubscription: float | str | Sequence[float | str] | None = None,
    network: Any = None,
    rails: int | Sequence[int] | None = None,
    degrade: Mapping[str, float | str] | Sequence[Mapping[str, float | str] | None] | None = None,
    placement: Any = None,
) -> Comparison:
    """Run several methods on one or more fabrics.

    `cores`, and every argument from `rate` on except `core_speeds`, `hosts` and `draws`, may be a
    list. Every combination is run. All methods on one fabric share the best lower bound. A method
    that fails is recorded, and the others continue. Ctrl-C returns the results so far.

    Args:
        instance: The coflows to schedule.
        methods: A list of methods as `solve` takes them, or a dictionary whose keys label them. The
            default is a standard selection, or "auto" and "fair" if a network option other than
            `cores` is a list.
        cores: The number of identical network cores. The default is 1.
        mode: "divisible" lets a coflow's flows use different cores, and "indivisible" does not.
        objective: What to minimise: "completion", "job-completion", "makespan" or "late".
        time_limit: Time budget for each run, as for `solve`.
        seed: The seed of the search, of the ECMP hash and of a random placement.
        interval: How long a policy may keep its rates after a flow ends. 0 is exact, and
            "coflows" is CoflowSim's rule. The default depends on the size of the instance.
        short_mb: A coflow counts as short if its longest flow is smaller than this many MB.
        narrow: A coflow counts as narrow if it has at most this many flows.
        threads: The maximum number of threads. The default is the number of processors.
        progress: A function that is called with a short status text during the run.
        gap: Keep improving until the gap is at most this, such as 0.01 or "1%".
        quick_bound: Prove only the bounds that need no solver. "auto" and "paper" still solve their
            linear program.
        against: A baseline method, the label of one of `methods`, or False for none. The default is
            "fair", if that adds little time.
        classes: Enforce the method's order with this many strict priority classes.
        per_job: With `classes`, give each job one class for its whole run.
        dscp: With `classes`, the DSCP value of each class, class 0 first.
        rate: The port rate, in place of the instance's own.
        fabric: A `Fabric`, in place of `cores` and the other network options.
        oversubscription: The total rate of a rack's hosts divided by its uplink's rate. The default
            is 1.
        core_speeds: The speed of each core, as a multiple of every rate.
        hosts: A table of the hosts' rates, racks and pods, as a path or a data frame.
        rack_size: Group the hosts into racks of this size, in the natural order of their names.
        spines: The number of spine switches. The default is 1.
        routing: How flows use their shortest paths: "spray", "ecmp" or "planned", as for `solve`.
        draws: With "ecmp", the number of hash seeds to run. The default is 5 here and 1 in `solve`.
        rtt: The round-trip time, such as "10us". The default is 0.
        pod_size: Group the racks into pods of this size, which a third tier joins.
        pod_oversubscription: The total rate of a pod's rack uplinks divided by its own uplink's
            rate. The default is 1.
        network: A table of cables with the columns a, b and rate, as a path or a data frame.
        rails: The number of NICs in each host, each on a network of its own. The default is 1.
        degrade: Slow and failed parts, as for `solve`. To see what a failure costs, list it beside
            the healthy network, as in `[None, {"spine1": 0}]`.
        placement: Place the training jobs again: "packed", "random", or a table as in `read`.

    Returns:
        A result for each method and fabric, and the failures.

    Raises:
        InputError: An argument is wrong. This is detected before anything runs.

    Example:
        ```python
        instance = pycoflow.read("examples/pipeline.json")
        comparison = pycoflow.compare(instance, ["sebf", "fair"], cores=[1, 2])
        print(comparison.summary())
        ```
    """
    arguments = dict(locals())
    networks = _networks(arguments)
    fabrics = _fabrics(networks)
    rates = dict.fromkeys(with_shared_unit(_listed(rate)))
    instances = [_placed(instance, each, seed) for each in _listed(placement)]
    problems = [
        _with_draws(Problem(at_rate, 1, mode, objective, each, seed))
        for at_rate in (_at_rate(placed, given) for placed in instances for given in rates)
        for each in fabrics
    ]
    shared = options_of(arguments, keep_segments=False)
    if methods is None and problems:
        methods = _usual_methods(problems, len(problems) <= len(_listed(cores)), shared)
    listed, against = with_baseline(methods_of(() if methods is None else methods), against)
    if not problems or not listed:
        raise InputError("a comparison needs at least one method and one number of cores.")
    runs = [shared.for_method(method) for method in listed]
    if per_job and not any(run.per_job for run in runs):
        raise InputError('--per-job is a form of the method "auto", so list that method too.')
    for method in listed:
        method.check_order(instance)
    short_mb = amount(short_mb, "short_mb", "the bins")
    narrow = whole_number("narrow", narrow, 0)
    warn_about(problems)
    warn_of_idle_options(runs, against, [problem.fabric for problem in problems])
    baseline = baseline_options(against, replace(shared, quick_bound=False), instance)
    results, failures = _run_on_each(problems, runs, baseline, progress)
    warn_if_contradicted(results)
    files = {file for options in networks for file in files_of(cast(FabricOptions, options))}
    for result in results:
        result.details.inputs += tuple(sorted(files))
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
