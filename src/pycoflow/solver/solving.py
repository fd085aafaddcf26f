"""The public `solve`."""

from __future__ import annotations

import os
from typing import Unpack

from pycoflow.errors import InputError, quote
from pycoflow.formats.hosts import FabricOptions, fabric_of, files_of
from pycoflow.methods.options import Method, Options, gap_of, seconds_of
from pycoflow.methods.orders.given import GivenOrder, user_order
from pycoflow.methods.plugins import CoreRule
from pycoflow.model.fabric import Fabric
from pycoflow.model.instance import Instance
from pycoflow.model.problem import Problem
from pycoflow.progress import Clock, Progress
from pycoflow.solver.baselines import Against, baseline_options
from pycoflow.solver.input_warnings import warn_about, warn_if_contradicted
from pycoflow.solver.pipeline import answers
from pycoflow.solver.result import Result
from pycoflow.solver.single_run import check_applies


def solve(
    instance: Instance,
    *,
    cores: int | Fabric | None = None,
    mode: str = "divisible",
    objective: str = "completion",
    method: Method = "auto",
    order: GivenOrder | None = None,
    core_rule: CoreRule | None = None,
    time_limit: float | str | None = None,
    seed: int = 0,
    interval: float | None = None,
    quick_bound: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
    keep_segments: bool = True,
    gap: float | str | None = None,
    against: Against = None,
    classes: int | None = None,
    per_job: bool = False,
    **network: Unpack[FabricOptions],
) -> Result:
    """Schedule an instance, check the schedule, and prove a lower bound.

    Args:
        cores: How many identical network cores there are; 1 by default.
        mode: "divisible" lets a coflow's flows use different cores; "indivisible" does not.
        objective: "completion", "job-completion", "makespan" or "late".
        method: "auto", "paper", a named order, a named policy, or a `Policy` of your own.
        order: Your own order instead of a method: coflow ids, a file of them, or an `OrderRule`.
        core_rule: Your own `CoreRule` for a fixed order, instead of the paper's.
        time_limit: Seconds for the bounds and the search, which go on past the default effort.
        seed: Seeds the search. Without a time limit, one seed always gives one result.
        interval: For sharing policies, the least time between the allocations that flows'
            completions bring. 0 is exact, and the default adapts to the instance.
        quick_bound: Prove only the bounds that need no solver. Not for "auto" and "paper".
        threads: At most so many threads. The default is the machine's.
        progress: Called with a short text as the run goes on.
        gap: Work until the gap is at most this (0.01 or "1%"), the time limit ends, or nothing
            is left to try.
        keep_segments: If false, the segments are checked and then dropped, to spare memory.
        against: A baseline to run too. By default "fair", if that is cheap; False for none.
        classes: Enforce the method's order with so many strict priority classes, and nothing else.
        fabric: A `Fabric`, in place of `cores` and the next four.
        core_speeds: One core for each, as a multiple of every rate.
        hosts: A table of hosts with their rates and racks, as a path or a data frame.
        rack_size: Racks of so many hosts, by their names' natural order.
        oversubscription: A rack's uplink is its hosts' total rate over this.

    Ctrl-C returns the best checked schedule so far, with `interrupted` set. If there is no
    schedule yet, as in the middle of a policy's simulation, it raises KeyboardInterrupt.

    Raises:
        InputError: An argument is wrong, or the order contradicts precedence.
        ScheduleError: The checker refused the schedule, as it may that of your own policy.
    """
    problem = Problem(instance, 1, mode, objective, fabric_of(cores, network), seed)
    given = None if order is None else user_order(order, instance)
    options = Options(
        method=method, order=given, core_rule=core_rule, seed=seed,
        time_limit=seconds_of(time_limit), interval=interval,
        threads=threads, keep_segments=keep_segments, gap=gap_of(gap),
        quick_bound=quick_bound, classes=classes, per_job=per_job,
    )  # fmt: skip
    if quick_bound and options.needs_lp:
        raise InputError(
            f"the method {quote(options.name)} needs its LP, so it has no quick bound."
        )
    warn_about([problem])
    training = bool(instance.steps.any())
    optional = against is None and not (training or per_job)
    baseline = baseline_options(against, options, optional)
    for run_options in filter(None, (options, baseline)):
        check_applies(problem, run_options)
    (result,) = answers(problem, [options], baseline, Clock(options.time_limit, progress))
    warn_if_contradicted([result])
    result.details.inputs += tuple(files_of(network))
    if isinstance(order, str | os.PathLike):
        result.details.inputs += (os.path.abspath(order),)  # noqa: PTH100
    return result
