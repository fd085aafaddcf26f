"""The steps of one answer, which `solve`, `compare` and `sweep` all take."""

from __future__ import annotations

from dataclasses import replace

from pycoflow.bounds.proof import Proof
from pycoflow.methods.options import Options
from pycoflow.model.answer import baseline_of
from pycoflow.model.demand import Demand
from pycoflow.model.problem import Problem
from pycoflow.progress import Clock
from pycoflow.solver.baselines import baseline_run
from pycoflow.solver.result import Result
from pycoflow.solver.running import proven_further, run
from pycoflow.solver.steps import times_alone


def answer(
    problem: Problem,
    demand: Demand,
    options: Options,
    baseline: Options | None,
    clock: Clock,
    proof: Proof | None = None,
) -> Result:
    """Run the method and its baseline, time each training job alone, and improve the bound.

    `proof` is the first bound, if the caller shares one between several runs. After Ctrl-C, the
    steps that follow the schedule are cut short.
    """
    with clock.catching_interrupt():
        with baseline_run(problem, demand, baseline, options, clock) as finish_baseline:
            result = run(problem, demand, options, clock, proof)
            if (other := finish_baseline(result)) is not None:
                result = replace(result, against=baseline_of(other, result))
        if problem.instance.steps.any() and not clock.interrupted:
            with clock.phase("alone"):
                result.workings.job_alone = times_alone(result, clock)
        result = proven_further(result, demand, options, clock)
    seconds = clock.seconds | {"total": clock.elapsed()}
    return replace(result, interrupted=clock.interrupted, seconds=seconds)
