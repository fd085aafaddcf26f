"""The public `solve`."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any, cast

from pycoflow.errors import InputError, quote
from pycoflow.formats.hosts import FabricOptions, fabric_of, files_of
from pycoflow.methods.method import MethodLike, method_of, with_baseline, with_order
from pycoflow.methods.options import options_of
from pycoflow.methods.orders.given import GivenOrder
from pycoflow.methods.plugins import CoreRule
from pycoflow.model.fabric import Fabric
from pycoflow.model.instance import Instance
from pycoflow.model.problem import Problem
from pycoflow.progress import Clock, Progress
from pycoflow.solver.baselines import baseline_options
from pycoflow.solver.input_warnings import warn_about, warn_if_contradicted, warn_of_idle_options
from pycoflow.solver.pipeline import answers
from pycoflow.solver.result import Result
from pycoflow.solver.single_run import check_applies


def solve(
    instance: Instance,
    *,
    cores: int | Fabric | None = None,
    mode: str = "divisible",
    objective: str = "completion",
    method: MethodLike = "auto",
    order: GivenOrder | None = None,
    core_rule: CoreRule | None = None,
    time_limit: float | str | None = None,
    seed: int = 0,
    interval: float | str | None = None,
    quick_bound: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
    keep_segments: bool = True,
    gap: float | str | None = None,
    against: MethodLike = None,
    classes: int | None = None,
    per_job: bool = False,
    dscp: Sequence[int] | None = None,
    fabric: Fabric | None = None,
    core_speeds: Sequence[float] | None = None,
    hosts: Any = None,
    rack_size: int | None = None,
    oversubscription: float | str | None = None,
    spines: int | None = None,
    pod_size: int | None = None,
    pod_oversubscription: float | str | None = None,
    network: Any = None,
    rails: int | None = None,
    degrade: Mapping[str, float | str] | None = None,
    routing: str | None = None,
    draws: int | None = None,
    rtt: float | str | None = None,
) -> Result:
    """Schedule an instance, check the schedule, and prove a lower bound.

    Ctrl-C returns the best checked schedule so far, with `interrupted` set.

    Args:
        instance: The coflows to schedule.
        cores: The number of identical network cores. The default is 1.
        mode: "divisible" lets a coflow's flows use different cores, and "indivisible" does not.
        objective: What to minimise: "completion", "job-completion", "makespan" or "late".
        method: "auto", "paper", a named order or a named policy. Or your own: an `OrderRule`, an
            `Offline`, a policy, or text that names one as "FILE.py:NAME" or "MODULE:NAME".
        order: Your own order in place of a method: a list of coflow ids, a file of them, or an
            `OrderRule`.
        core_rule: Your own `CoreRule`, in place of the paper's choice of cores.
        time_limit: Time budget for improving the schedule and the bound, in seconds or as text such
            as "2m". By default, the effort is fixed.
        seed: The seed of the search and of the ECMP hash.
        interval: How long a policy may keep its rates after a flow ends. 0 is exact, and
            "coflows" is CoflowSim's rule. The default depends on the size of the instance.
        quick_bound: Prove only the bounds that need no solver. "auto" and "paper" refuse this.
        threads: The maximum number of threads. The default is the number of processors.
        progress: A function that is called with a short status text during the run.
        keep_segments: If false, drop the segments after they are checked, to save memory.
        gap: Keep improving until the gap is at most this, such as 0.01 or "1%".
        against: A baseline method to run too, or False for none. The default is "fair", if that
            adds little time.
        classes: Enforce the method's order with this many strict priority classes.
        per_job: With `classes`, give each job one class for its whole run.
        dscp: With `classes`, the DSCP value of each class, class 0 first.
        fabric: A `Fabric`, in place of `cores` and the other network options.
        core_speeds: The speed of each core, as a multiple of every rate.
        hosts: A table of the hosts' rates, racks and pods, as a path or a data frame. It may also
            be Slurm's topology.conf.
        rack_size: Group the hosts into racks of this size, in the natural order of their names.
        oversubscription: The total rate of a rack's hosts divided by its uplink's rate. The default
            is 1.
        spines: The number of spine switches. The default is 1.
        pod_size: Group the racks into pods of this size, which a third tier joins.
        pod_oversubscription: The total rate of a pod's rack uplinks divided by its own uplink's
            rate. The default is 1.
        network: A table of cables with the columns a, b and rate, as a path or a data frame.
        rails: The number of NICs in each host, each on a network of its own. The default is 1.
        degrade: Cables ("leaf0:spine1"), nodes and rails, each with the share of its rate that is
            left, such as 0.25 or "25%". With 0, it has failed.
        routing: How flows use their shortest paths: "spray", "ecmp" or "planned". The default is
            "spray", or "ecmp" where that does not apply.
        draws: With "ecmp", the number of hash seeds to run. The default is 1.
        rtt: The round-trip time, such as "10us". The default is 0.

    Returns:
        The checked schedule, with its value, lower bound and gap.

    Raises:
        InputError: An argument is wrong, or the order contradicts precedence.
        ScheduleError: The checker refused the schedule, for example that of your own policy.
        KeyboardInterrupt: Ctrl-C was pressed before there was any schedule.

    Example:
        ```python
        instance = pycoflow.read("examples/pipeline.json")
        result = pycoflow.solve(instance, cores=2)
        print(result.mean_cct, result.gap)
        ```
    """
    arguments = dict(locals())
    wiring = cast(FabricOptions, {key: arguments[key] for key in FabricOptions.__annotations__})
    problem = Problem(instance, 1, mode, objective, fabric_of(cores, wiring), seed)
    (method,), against = with_baseline([with_order(method_of(method), order, core_rule)], against)
    options = options_of(arguments, method=method, keep_segments=keep_segments)
    method.check_order(instance)
    if quick_bound and options.needs_lp:
        raise InputError(
            f"the method {quote(method.label)} needs its LP, so it has no quick bound."
        )
    warn_about([problem])
    warn_of_idle_options([options], against, [problem.fabric])
    baseline = baseline_options(against, options, instance)
    for run_options in filter(None, (options, baseline)):
        check_applies(problem, run_options)
    (result,) = answers(problem, [options], baseline, Clock(options.time_limit, progress))
    warn_if_contradicted([result])
    result.details.inputs += tuple(files_of(wiring))
    if isinstance(order, str | os.PathLike):
        result.details.inputs += (os.path.abspath(order),)  # noqa: PTH100
    return result
