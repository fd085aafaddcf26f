"""Running a method under several seeds of the ECMP hash."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pycoflow.bounds.proof import Proof
from pycoflow.methods.options import Options
from pycoflow.methods.search.candidates import Routed
from pycoflow.model.answer import Draws
from pycoflow.model.problem import Problem
from pycoflow.progress import Clock, Interrupted, OutOfTime
from pycoflow.solver.result import Result
from pycoflow.solver.single_run import Run

_NO_PROOF = Proof(0.0, "paths")
"""Only the values of later draws are reported, so a method that needs no LP gets no bound."""


def count_draws(problem: Problem) -> int:
    return problem.fabric.draws or 1


def with_draws(first: Result, options: Options, clock: Clock, seconds_each: float) -> Result:
    """The first draw's result, with the figures of all draws that the time allows.

    A draw that is cut short would distort the spread. So one is started only if there is time for
    its default effort, which took the first `seconds_each`.
    """
    problem = first.details.asked
    if problem.fabric.routing != "ecmp":
        return first
    wanted = count_draws(problem)
    results = [Draws.of([first])]
    with suppress(Interrupted, OutOfTime):
        for draw in range(1, wanted):
            if clock.left() <= seconds_each:
                break
            with clock.phase("draws"):
                drawn = problem.redrawn(problem.seed + draw)
                proof = None if options.needs_lp else _NO_PROOF
                run = Run(Routed(drawn), options, clock.part(1), proof, draw=draw)
                if run.state.clock.expired():
                    break
                run.improve(1 / (wanted - draw))
                result = run.result()
            if not clock.interrupted:
                results.append(Draws.of([result]))
    notes = first.notes
    if len(results) < wanted and not clock.interrupted:
        notes += (f"The time limit allowed only {len(results):,} of the {wanted:,} draws.",)
    values, mean_ccts, mean_job_times, job_times = zip(*results, strict=True)
    draws = Draws(
        np.concatenate(values),
        np.concatenate(mean_ccts),
        np.concatenate(mean_job_times),
        np.mean(job_times, axis=0),
    )
    return replace(first, draws=draws, notes=notes)
