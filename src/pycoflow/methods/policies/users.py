"""The network as a user's policy sees it: what it is shown, and how its answers are checked.

`Simulation` and the plug-in policies both run on `Interactive`, so they get the same events.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pycoflow.engine.online.active import ACTIVE, FlowState, Slots
from pycoflow.engine.online.event_loop import ENTERING, Asks, CoreChoice
from pycoflow.engine.online.events import next_arrival
from pycoflow.engine.online.rates import LaneLoads, drain_time, measure
from pycoflow.engine.online.service import THRESHOLD_ROUNDING, Service, Share
from pycoflow.engine.online.sharing import SENDS_NOTHING, Sharing
from pycoflow.engine.online.simulator import Network, Setup
from pycoflow.errors import InputError, ScheduleError, check_choice, quote
from pycoflow.jit import kernel
from pycoflow.methods.plugins import (
    ActiveCoflows,
    ActiveFlows,
    Allocation,
    ArrivingCoflow,
    Policy,
    RankingPolicy,
)
from pycoflow.model.arrays import Floats, Ints, owners, sum_by

SHARINGS = {"even": Share.EVEN, "madd": Share.MADD, "greedy": Share.GREEDY, "fair": Share.FAIR}
CoreChooser = Callable[[ArrivingCoflow], ArrayLike]

_OVERLOAD = 1e-6
"""A lane's shares may pass its capacity by this part of it, as the checker allows."""
_LEAST_SHARE = 1e-100
"""A smaller share counts as none, so that every time stays finite."""


def network(setup: Setup, policy: Policy | RankingPolicy) -> Network:
    return _Plugin(setup, policy)


class Interactive(Sharing):
    """It stops at each allocation, to be given shares or keys."""

    asks = Asks.ALWAYS

    def __init__(
        self, setup: Setup, thresholds: ArrayLike = (), choose_cores: CoreChooser | None = None
    ) -> None:
        self._instance = instance = setup.problem.users_instance
        given, count = setup.demand.flows, len(setup.demand.longest)
        self._thresholds = _checked_thresholds(thresholds)
        limits = self._thresholds / instance.rate
        super().__init__(setup, Service(Share.GIVEN, key=np.zeros(count), thresholds=limits))
        self.core_chooser = choose_cores
        if choose_cores is not None and self.choice != CoreChoice.GIVEN:
            self.choice = CoreChoice.ASKED
        self._total = sum_by(owners(given.start), given.duration, count)
        self._capacity = self.state.cores.capacity.copy()
        self._capacity.flags.writeable = False
        self._asked_until = -np.inf
        self._answers = 0

    @property
    def time(self) -> float:
        """On the input's own clock. Rounding never leaves it short of a time that was asked for."""
        time = float(self.now + self._instance.origin)
        return max(time, self._asked_until) if self.now >= self.until else time

    def flows(self) -> ActiveFlows:
        start, flows = self.active_flows()
        links = self._lanes(flows)
        inner = links[:, 2:]
        return ActiveFlows(
            instance=self._instance,
            now=self.time,
            flow=self.setup.demand.flows.number[flows].astype(np.int64),
            coflow=np.repeat(self.state.slots.coflow[self.active_slots()], np.diff(start)),
            sender=links[:, 0],
            receiver=links[:, 1],
            remaining=self.state.flows.left[flows] * self._instance.rate,
            lanes=len(self._capacity),
            capacity=self._capacity,
            uplinks=np.hstack([inner, np.full((len(flows), max(2 - inner.shape[1], 0)), -1)]),
            links=links,
        )

    def coflows(self) -> ActiveCoflows:
        slots, active, rate = self.state.slots, self.active_slots(), self._instance.rate
        coflow, sent, answers = slots.coflow[active], slots.sent[active], self._answers
        passed = np.searchsorted(self.service.thresholds * THRESHOLD_ROUNDING, sent, side="right")
        total = self._total[coflow]

        def bottlenecks() -> Floats:
            if answers != self._answers:
                raise ScheduleError("`bottleneck` must first be read before `rank` returns.")
            state, times = self.state, np.empty(len(coflow))
            _measure_bottlenecks(
                state.flows, slots, state.room.load, state.loads, state.cores.capacity, times
            )
            return times * rate

        return ActiveCoflows(
            instance=self._instance,
            now=self.time,
            coflow=coflow,
            sent=np.maximum(sent * rate, np.append(0.0, self._thresholds)[passed]),
            remaining=np.maximum(total - sent, np.spacing(total)) * rate,
            width=slots.stop[active] - slots.start[active],
            _measure_bottlenecks=bottlenecks,
        )

    def give_shares(self, answer: ArrayLike | Allocation) -> None:
        """Take each active flow's share. An answer that is refused changes nothing."""
        flows, most = self.active_flows()[1], float(self._capacity.max())
        given, until = self._unpacked(answer)
        shares = _numbers(given, len(flows))
        if shares is None or not ((shares >= -1e-9) & (shares <= most * (1 + _OVERLOAD))).all():
            raise self._refusal(
                f"the policy must return {len(flows)} shares between 0 and {most:g}"
            )
        shares = np.where(shares < _LEAST_SHARE, 0.0, shares)
        self._check_lanes(flows[shares > 0], shares[shares > 0])
        if not shares.any() and min(until, next_arrival(self.events)) == np.inf:
            raise ScheduleError(SENDS_NOTHING)
        self.state.flows.rate[flows] = shares
        self.state.slots.served[self.active_slots()] = True
        self._accept(Share.GIVEN, until)

    def give_keys(self, answer: ArrayLike | Allocation, sharing: str) -> None:
        """Take each active coflow's key. An answer that is refused changes nothing."""
        check_choice("sharing", sharing, SHARINGS)
        coflows = self.state.slots.coflow[self.active_slots()]
        given, until = self._unpacked(answer)
        keys = _numbers(given, len(coflows))
        if keys is None or np.isnan(keys).any():
            raise self._refusal(f"the policy must return {len(coflows)} keys, none of them NaN")
        self.service.key[coflows] = keys
        self._accept(SHARINGS[sharing] if self.setup.classes is None else Share.FAIR, until)

    def choose_cores(self) -> None:
        assert self.core_chooser is not None
        given, cores, rate = self.setup.demand.flows, self.state.cores, self._instance.rate
        backlog = cores.backlog * rate
        for k in self.events.entering[: self.state.counts[ENTERING]].tolist():
            own = slice(given.start[k], given.start[k + 1])
            path, size = given.path[own], given.duration[own] * rate
            links = np.where(path >= 0, cores.lane[:, path], -1).astype(np.int64)
            arriving = ArrivingCoflow(
                instance=self._instance,
                now=self.time,
                coflow=k,
                flow=given.number[own].astype(np.int64),
                size=size.copy(),
                links=links.copy(),
                speeds=self.setup.demand.links.speed.copy(),
                capacity=self._capacity,
                backlog=backlog.copy(),
            )
            core = self._checked_cores(self.core_chooser(arriving), k, len(size))
            self.traffic.core[own] = core
            backlog += self._on_lanes(links[core, np.arange(len(size))], size)

    def _checked_cores(self, answer: ArrayLike, k: int, flows: int) -> Ints:
        cores, name = len(self.state.cores.lane), quote(self._instance.coflow_ids[k])
        core = _numbers(np.full(flows, answer) if np.ndim(answer) == 0 else answer, flows)
        if core is None or not np.isin(core, np.arange(cores)).all():
            raise self._refusal(
                f"`choose_cores` must return a core from 0 to {cores - 1} for coflow {name}, "
                f"or one for each of its {flows} flows"
            )
        if not self.setup.problem.splits and core.min() < core.max():
            raise self._refusal(f"coflow {name} is indivisible, but was given several cores")
        return core.astype(np.int64)

    def _lanes(self, flows: Ints) -> Ints:
        return self.state.flows.lanes.take(flows, axis=0).view(np.int32).astype(np.int64)

    def _on_lanes(self, links: Ints, amounts: Floats) -> Floats:
        """The sum on each lane, from a row of lanes and an amount for each flow."""
        each = np.repeat(amounts, links.shape[1])
        return sum_by(links.ravel() + 1, each, len(self._capacity) + 1)[1:]

    def _check_lanes(self, flows: Ints, shares: Floats) -> None:
        load = self._on_lanes(self._lanes(flows), shares)
        for lane in np.flatnonzero(load > self._capacity * (1 + _OVERLOAD))[:1]:
            core, link = np.argwhere(self.state.cores.lane == lane)[0].tolist()
            owner, way = self.setup.problem.topology.link_name(link)
            raise self._refusal(
                f"the link of {quote(owner)} ({way}) on core {core} exceeds its rate: the shares "
                f"on lane {lane} add up to {load[lane]:.9g}, and its capacity is "
                f"{self._capacity[lane]:g}"
            )

    def _unpacked(self, answer: ArrayLike | Allocation) -> tuple[ArrayLike, float]:
        if not isinstance(answer, Allocation):
            return answer, np.inf
        until = _numbers([answer.until], 1)
        if until is None or not until[0] > self.time:
            raise self._refusal(f"`until` must be a later time, not {quote(answer.until)}")
        return answer.shares, float(until[0])

    def _accept(self, share: Share, until: float) -> None:
        self.service = self.service._replace(share=share.value)
        self.until = max(until - self._instance.origin, float(np.nextafter(self.now, np.inf)))
        self._asked_until = until
        self._answers += 1

    def _refusal(self, text: str) -> ScheduleError:
        return ScheduleError(f"at time {self.time:.15g}, {text}.")


class _Plugin(Interactive):
    def __init__(self, setup: Setup, policy: Policy | RankingPolicy) -> None:
        thresholds = getattr(policy, "thresholds", None) if hasattr(policy, "rank") else None
        chooser = getattr(policy, "choose_cores", None)
        super().__init__(setup, () if thresholds is None else thresholds, chooser)
        self._policy: Any = policy
        self._ranks = not isinstance(policy, Policy) or setup.classes is not None

    def decide(self) -> None:
        if self._ranks:
            keys = self._policy.rank(self.coflows())
            self.give_keys(keys, getattr(self._policy, "sharing", "greedy"))
        else:
            self.give_shares(self._policy.allocate(self.flows()))


def _numbers(given: Any, count: int) -> Floats | None:
    """None unless they are so many numbers."""
    try:
        numbers = np.asarray(given, np.float64)
    except (TypeError, ValueError):
        return None
    return numbers if numbers.shape == (count,) else None


def _checked_thresholds(given: ArrayLike) -> Floats:
    sizes = _numbers(np.ravel(given), np.size(given))
    if sizes is None or not (sizes >= 0).all():
        raise InputError(f"`thresholds` must be sizes of 0 or more, not {quote(given)}.")
    return np.unique(sizes)


@kernel
def _measure_bottlenecks(
    flows: FlowState, slots: Slots, sums: Floats, loads: LaneLoads, capacity: Floats, times: Floats
) -> None:
    for place in range(slots.counts[ACTIVE]):
        c = slots.active[place]
        measure(flows, sums, loads, c, slots.start[c], slots.stop[c])
        times[place] = drain_time(loads, c, slots.start[c] * flows.lanes.shape[1], capacity, 0.0)
