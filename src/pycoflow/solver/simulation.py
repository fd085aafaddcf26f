"""The public `Simulation`: an online run that the caller steps through."""

from __future__ import annotations

import copy
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from pycoflow.engine.online.event_loop import Stage
from pycoflow.engine.online.simulator import Setup
from pycoflow.engine.online.traffic import FINISHED
from pycoflow.errors import InputError, ScheduleError
from pycoflow.formats.hosts import FabricOptions, fabric_of, files_of
from pycoflow.jit import sized
from pycoflow.methods.method import Method, MethodLike, with_baseline
from pycoflow.methods.options import options_of
from pycoflow.methods.plugins import ActiveCoflows, ActiveFlows, Allocation
from pycoflow.methods.policies.simulate import run_of
from pycoflow.methods.policies.users import CoreChooser, Interactive
from pycoflow.methods.search.candidates import Routed, prepare
from pycoflow.methods.table import Kind
from pycoflow.model.arrays import Floats, Ints
from pycoflow.model.fabric import Fabric
from pycoflow.model.instance import Instance
from pycoflow.model.problem import Problem
from pycoflow.progress import Clock
from pycoflow.solver.baselines import baseline_options
from pycoflow.solver.input_warnings import warn_about, warn_if_contradicted
from pycoflow.solver.pipeline import answers
from pycoflow.solver.result import Result
from pycoflow.solver.single_run import check_applies
from pycoflow.solver.verdicts import Checked, CheckingSink


class Simulation:
    """An online run that you step through. It stops wherever a policy would be asked.

    Args:
        instance: The coflows to schedule.
        cores: The number of identical network cores. The default is 1.
        mode: "divisible" lets a coflow's flows use different cores, and "indivisible" does not.
        objective: What the result is judged by, as for `solve`.
        interval: How long rates may be kept after a flow ends, as for `solve`.
        seed: The seed of the ECMP hash.
        thresholds: Also stop whenever a coflow has sent one of these sizes.
        choose_cores: A function that gets each `ArrivingCoflow`, and returns one core for it or one
            for each of its flows. By default, a flow takes the core with the least work left.
        keep_segments: If false, drop the segments after they are checked, to save memory.
        **network: The network options of `solve`, except `draws` and planned routing.

    Raises:
        InputError: An argument is wrong.

    Example:
        ```python
        simulation = pycoflow.Simulation(pycoflow.read("examples/pipeline.json"), cores=2)
        while not simulation.done:
            simulation.serve(simulation.coflows.remaining)
        print(simulation.result().gap)
        ```
    """

    def __init__(
        self,
        instance: Instance,
        *,
        cores: int | Fabric | None = None,
        mode: str = "divisible",
        objective: str = "completion",
        interval: float | str | None = None,
        seed: int = 0,
        thresholds: ArrayLike = (),
        choose_cores: CoreChooser | None = None,
        keep_segments: bool = True,
        **network: Unpack[FabricOptions],
    ) -> None:
        options = options_of({"interval": interval, "seed": seed}, keep_segments=keep_segments)
        problem = Problem(instance, 1, mode, objective, fabric_of(cores, network), seed)
        if problem.needs_routes or (problem.fabric.draws or 1) > 1:
            raise InputError(
                "a simulation is one run, and planned routing and draws need several. "
                "For those, give your policy to solve."
            )
        warn_about([problem])
        self._options = options
        self._files = tuple(files_of(network))
        self._routed = routed = Routed(problem, prepare(problem))
        self._sink = CheckingSink(problem, keep_segments)
        setup = Setup(routed.reduced, routed.given, self._sink, options.interval)
        self._network = Interactive(setup, thresholds, choose_cores)
        self._reported = 0
        self._seconds = 0.0
        self._flows: ActiveFlows | None = None
        with self._working():
            self._go_on()

    @property
    def done(self) -> bool:
        """Whether every coflow has completed."""
        return self._network.done

    @property
    def now(self) -> float:
        """The current time."""
        return self._network.time

    @property
    def completion(self) -> Floats:
        """When each coflow completed, or NaN if it has not. Round trips are included."""
        problem, traffic = self._routed.problem, self._network.traffic
        finished = traffic.finished[: traffic.counts[FINISHED]]
        times = np.full(len(traffic.done), np.nan)
        times[finished] = traffic.done[finished] + problem.instance.origin
        own: Floats = times[: problem.instance.num_coflows] + problem.reduction.latency
        return own

    @property
    def flows(self) -> ActiveFlows:
        """The flows that are ready and unfinished, which `step` wants shares for."""
        if self._flows is None:
            self._flows = self._network.flows()
        return self._flows

    @property
    def coflows(self) -> ActiveCoflows:
        """The coflows that are ready and unfinished, which `serve` wants keys for."""
        with self._working():
            coflows = self._network.coflows()
            _ = coflows.bottleneck  # It is measured now, so that the view outlasts the step.
        return coflows

    def step(self, shares: ArrayLike | Allocation) -> Ints:
        """Send at these rates until a policy would next be asked.

        Args:
            shares: Each active flow's share of the port rate, or an `Allocation` of them.

        Returns:
            The indices of the coflows that completed. Over a run, each is returned once.

        Raises:
            ScheduleError: The shares overload a link or send nothing for ever, or the run is done.
                The simulation is then as it was.
        """
        with self._working():
            self._check_running()
            self._network.give_shares(shares)
            return self._step()

    def serve(self, keys: ArrayLike | Allocation, sharing: str = "greedy") -> Ints:
        """Take a step as a `RankingPolicy` would, with the rates left to the simulator.

        Args:
            keys: A key for each active coflow, or an `Allocation` of them. The lowest goes first.
            sharing: How a coflow uses what is left: "even", "madd", "greedy" or "fair".

        Returns:
            The indices of the coflows that completed, as for `step`.

        Raises:
            ScheduleError: The keys are wrong, or the run is done. The simulation is then as it was.
        """
        with self._working():
            self._check_running()
            self._network.give_keys(keys, sharing)
            return self._step()

    def copy(self) -> Simulation:
        """Copy the run so far, for example to look ahead.

        Returns:
            An independent simulation. Only the function `choose_cores` is shared.
        """
        problem, network = self._routed.problem, self._network
        shared = (
            self._options,
            self._routed,
            problem,
            problem.instance,
            network.setup.problem,
            network.setup.demand,
            network.setup.demand.flows.number,
            network.core_chooser,
        )
        known = {id(thing): thing for thing in shared}
        return copy.deepcopy(self, known | {id(self._flows): None})

    def result(
        self,
        *,
        name: str = "simulation",
        against: MethodLike = None,
        gap: float | str | None = None,
        time_limit: float | str | None = None,
        quick_bound: bool = False,
    ) -> Result:
        """Check the schedule of a run that is done, and prove a lower bound.

        Args:
            name: The result's `method`.
            against: A baseline method to run too, as for `solve`.
            gap: Keep improving the bound until the gap is at most this.
            time_limit: Time budget for improving the bound.
            quick_bound: Prove only the bounds that need no solver.

        Returns:
            The checked schedule, with its value, lower bound and gap.

        Raises:
            InputError: An argument is wrong.
            ScheduleError: The run is not done.
        """
        problem = self._routed.problem
        if not self.done:
            left = int((self._network.traffic.unfinished > 0).sum())
            raise ScheduleError(
                f"the simulation is not done at time {self.now:.15g}: {left:,} of its coflows have "
                "flows left. Step until `done` is true."
            )
        (method,), against = with_baseline([Method(str(name), Kind.POLICY, given=self)], against)
        asked = {"gap": gap, "time_limit": time_limit, "quick_bound": quick_bound}
        own = self._options
        options = options_of(
            asked,
            method=method,
            interval=own.interval,
            seed=own.seed,
            keep_segments=own.keep_segments,
        )
        if (baseline := baseline_options(against, options, problem.instance)) is not None:
            check_applies(problem, baseline)
        with self._working():
            self._network.flush()
            run = run_of(self._network)
            first = Checked(
                routed=self._routed,
                done=run.done,
                play=lambda setup, clock: run,
                rates=run.work,
                took=self._seconds,
                outcome=self._sink.outcome(run),
            )
        (result,) = answers(problem, [options], baseline, Clock(options.time_limit), first=first)
        warn_if_contradicted([result])
        result.details.inputs += self._files
        total = result.seconds["total"] + self._seconds
        return replace(result, seconds=result.seconds | {"simulate": self._seconds, "total": total})

    @contextmanager
    def _working(self) -> Iterator[None]:
        began = time.perf_counter()
        with sized(self._routed.problem.size):
            yield
        self._seconds += time.perf_counter() - began

    def _check_running(self) -> None:
        if self.done:
            raise ScheduleError("the simulation is done, so it takes no more steps.")
        if self._network.stage != Stage.SERVE:
            raise ScheduleError("the last step failed half way, so the simulation cannot go on.")

    def _step(self) -> Ints:
        self._flows = None
        self._network.proceed()
        self._go_on()
        traffic = self._network.traffic
        completed = traffic.finished[self._reported : traffic.counts[FINISHED]]
        self._reported += len(completed)
        # Those past the instance's own only stand for round trips.
        return completed[completed < self._routed.problem.instance.num_coflows]

    def _go_on(self) -> None:
        while not self._network.done and self._network.stage != Stage.SERVE:
            self._network.proceed()
