"""The public `replay`."""

from __future__ import annotations

from dataclasses import replace
from typing import Unpack

import numpy as np

from pycoflow.errors import InputError, warn
from pycoflow.formats.hosts import FabricOptions, fabric_of, files_of
from pycoflow.methods.method import Method, MethodLike, method_of, with_baseline
from pycoflow.methods.options import Options
from pycoflow.methods.table import Kind
from pycoflow.model.draft import amount
from pycoflow.model.fabric import Fabric
from pycoflow.model.instance import Instance
from pycoflow.model.limits import check_limit, whole_number
from pycoflow.model.problem import Problem
from pycoflow.progress import Clock, Progress
from pycoflow.replaying.measuring import check_machine, measure
from pycoflow.replaying.outcome import Replay
from pycoflow.replaying.scaling import MOST_CLASSES, check_size, scale_of, script_of
from pycoflow.solver.result import Result
from pycoflow.solver.single_run import check_applies, prepare, run

_BUSY = 0.7
"""With more than this of a processor in use, it may have held the links back."""
_TINY = 20_000
"""Bytes. A flow of a packet or two takes a round trip, whatever its share of a link."""


def replay(
    instance: Instance,
    *,
    cores: int | Fabric | None = None,
    mode: str = "divisible",
    objective: str = "completion",
    method: MethodLike = "auto",
    classes: int = 8,
    per_job: bool = False,
    against: MethodLike = None,
    seconds: float = 10,
    seed: int = 0,
    progress: Progress | None = None,
    **network: Unpack[FabricOptions],
) -> Replay:
    """Send an instance over real TCP in a private network on this machine, and measure it.

    This needs Linux. Ctrl-C returns what was measured so far.

    Args:
        instance: The coflows to schedule.
        cores: The number of identical network cores. The default is 1.
        mode: "divisible" lets a coflow's flows use different cores, and "indivisible" does not.
        objective: What to minimise: "completion", "job-completion", "makespan" or "late".
        method: The method whose order is enforced. "fair" is plain TCP.
        classes: The number of strict priority classes, at most 8.
        per_job: With `classes`, give each job one class for its whole run.
        against: A second method to replay.
        seconds: Sizes are scaled down so that each run takes at most about this long.
        seed: The seed of the search.
        progress: A function that is called with a short status text during the run.
        **network: The network options, such as `fabric`, `hosts`, `rack_size` and `degrade`, as
            described for `solve`, each with one value.

    Returns:
        The measured and the predicted times.

    Raises:
        InputError: An argument is wrong, the instance is too large, or the machine lacks a tool or
            a permission.
        ScheduleError: A transfer failed or stalled.
    """
    problem = Problem(instance, 1, mode, objective, fabric_of(cores, network))
    _check_network(problem)
    if whole_number("--classes", classes, 1) > MOST_CLASSES:
        raise InputError(
            f"Linux has {MOST_CLASSES} strict priorities, so a replay cannot have {classes} "
            "classes."
        )
    if not amount(seconds, "--seconds", "the replay"):
        raise InputError("the replay: --seconds must be above zero.")
    check_limit("seconds in a replay", int(seconds), "the replay")
    methods, baseline = with_baseline([method_of(method)], against)
    runs = [
        Options(method=each, classes=None if each.name == "fair" else classes, seed=seed)
        for each in (*methods, baseline)
        if each
    ]
    runs[0] = replace(runs[0], per_job=per_job)
    for options in runs:
        check_applies(problem, options)
    check_size(problem)
    check_machine()

    predictions = [_predict(problem, options, progress) for options in runs]
    predictions[0].details.inputs += tuple(files_of(network))
    scale = scale_of(problem, max(float(p.details.done.max()) for p in predictions), seconds)
    replays: list[Replay] = []
    for prediction in predictions:
        script = script_of(prediction, scale)
        if not replays and np.median([flow.size for flow in script.flows]) < _TINY:
            warn(
                "most flows are only a packet or two on the wire, so they measure latency. "
                "Raise --seconds."
            )
        wire = measure(script, instance.coflow_ids, progress)
        if wire.load > _BUSY:
            warn(
                f"the processor was {wire.load:.0%} busy, so it may have been the limit, and "
                "not the links."
            )
        replays.append(Replay(prediction, None, scale, wire))
        if wire.interrupted:
            break
    return replace(replays[0], against=replays[1]) if len(replays) > 1 else replays[0]


def _check_network(problem: Problem) -> None:
    """Refuse what a bridge for each rack, under one bridge for each core, cannot stand for."""
    fabric, network = problem.fabric, problem.topology.network
    has_tiers = network.is_inner.any() and not network.wiring.spines
    for option, is_given in {
        "--network": fabric.network is not None,
        "--rails": fabric.rails > 1,
        "pods, or other switches than racks under one spine": has_tiers,
        "a detour round failed links": problem.topology.inner.table.shape[1] > 2,
        "--routing ecmp or --routing planned": fabric.routing != "spray",
        "--rtt": problem.rtt,
        "--local-rate with several cores": problem.links.local.any(),
    }.items():
        if is_given:
            raise InputError(
                "a replay gives each host one port on each core and each rack one uplink, and adds "
                f"no latency, so it cannot reproduce {option}. Replay without that, or use solve."
            )


def _predict(problem: Problem, options: Options, progress: Progress | None) -> Result:
    """On the wire an order is fixed. A policy's is that in which it completes its coflows."""
    demand, options = prepare(problem), replace(options, quick_bound=True)
    result = run(problem, demand, options, Clock(None, progress), None)
    if result.priority is not None or options.classes is None or options.per_job:
        return result
    order = np.argsort(result.completion, kind="stable")
    fixed = Method(options.method.label, Kind.ORDER, order=lambda _: order)
    return run(problem, demand, replace(options, method=fixed), Clock(), None)
