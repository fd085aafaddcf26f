"""A fluid network whose flows share links, at rates that hold from one allocation to the next.

A policy is a `Service`, which the compiled event loop carries out. If it needs code of its own, it
is a subclass of `Sharing` whose `decide` sets the coflows' keys or the flows' rates.
"""

from __future__ import annotations

import numpy as np

from pycoflow.engine.online.active import ACTIVE, FLOWS, flow_state, lane_state, slots_for
from pycoflow.engine.online.arrival import cores_of
from pycoflow.engine.online.event_loop import (
    HELD,
    LOGGED,
    RATES,
    Asks,
    ClassLog,
    CoreChoice,
    Stage,
    State,
    advance,
)
from pycoflow.engine.online.holding import ends_for, rule_for, weights_of
from pycoflow.engine.online.max_min import filling
from pycoflow.engine.online.rates import lane_loads
from pycoflow.engine.online.sending import LEAST_BATCH, SEGMENTS_A_CUT, Writer, no_changes
from pycoflow.engine.online.service import Service, Share, order_for
from pycoflow.engine.online.simulator import Network, Setup
from pycoflow.errors import ScheduleError
from pycoflow.jit.repeated import with_fixed_types
from pycoflow.model.answer import ClassChange
from pycoflow.model.arrays import Ints, offsets, ranges
from pycoflow.model.schedule import Segments

_LEAST_ROOM = 2 * LEAST_BATCH
_LARGE_BATCH = 1 << 21
"""Past so many segments, a batch has room for only two of each active flow."""
_LOG_ROWS = 4096
SENDS_NOTHING = "the policy sends nothing, though flows wait and none will arrive."


class Sharing(Network):
    asks = Asks.NEVER

    def __init__(self, setup: Setup, service: Service, apart: bool = False) -> None:
        """If `apart`, a coflow's consecutive flows on one of `setup.cores` count as a coflow."""
        super().__init__(setup)
        demand = setup.demand
        (flows, hops), coflows = demand.flows.path.shape, len(demand.longest)
        if setup.classes is not None:
            service = service._replace(
                share=Share.FAIR, classes=min(setup.classes, service.classes)
            )
        # Numba takes plain integers much faster than members of an enum.
        self.service = service._replace(share=int(service.share), rank_by=int(service.rank_by))
        self.rule = rule_for(setup.interval, flows)
        self.choice = CoreChoice.BY_FLOW if setup.problem.splits else CoreChoice.BY_COFLOW
        if setup.cores is not None:
            self.traffic.core[:] = setup.cores
        if setup.cores is not None or len(demand.links.speed) == 1:
            self.choice = CoreChoice.GIVEN_APART if apart else CoreChoice.GIVEN
        cores, slots = cores_of(demand.links), flows if apart else coflows
        logged = coflows if setup.noted else 0
        kept = service.classes == 1
        self.state = State(
            flows=flow_state(flows, hops),
            slots=slots_for(slots),
            room=lane_state(cores.capacity),
            cores=cores,
            order=order_for(slots, flows),
            loads=lane_loads(slots, flows * hops),
            filling=filling(flows * hops, len(cores.capacity), kept),
            changes=no_changes(flows),
            weights=weights_of(demand),
            ends=ends_for(flows),
            log=ClassLog(np.full(logged, -1), np.empty((logged and logged + _LOG_ROWS, 3))),
            counts=np.zeros(5, np.int64),
            work=np.zeros(1),
        )
        batch = Segments.empty(min(SEGMENTS_A_CUT * flows, _LEAST_ROOM))
        self._writer = Writer(batch, np.full(flows, -1, np.int32), demand.flows.number)
        self._spare = Segments.empty(0)
        self._advance = with_fixed_types(advance)
        self.stage: int = Stage.TAKE.value
        self.until = np.inf
        """When new rates are due at the latest."""

    def decide(self) -> None:
        """Called as `asks` says, with all rates zero. It may also set `until`."""

    def choose_cores(self) -> None:
        """Called on each arrival, if `choice` says so, to set `traffic.core`."""

    def run(self) -> None:
        if self.stage == Stage.SERVE:
            self.decide()
        self.proceed()

    def proceed(self) -> None:
        """Go on for a short while, but not past a question to the policy."""
        if self.stage == Stage.ADMIT:
            self.choose_cores()
        elif self.stage == Stage.SEND:
            self.flush()
        self.stage, self.now = self._advance(
            self.state,
            self.setup.demand.flows,
            self.traffic,
            self.events,
            self._writer,
            self.service,
            self.rule,
            self.asks.value,
            self.choice.value,
            self.stage,
            self.now,
            self.until,
        )
        if self.stage == Stage.STUCK:
            raise ScheduleError(SENDS_NOTHING)
        if logged := self.state.counts[LOGGED]:
            rows = self.state.log.rows[:logged].tolist()
            self.changes += (ClassChange(time, int(k), int(level)) for time, k, level in rows)
            self.state.counts[LOGGED] = 0

    def flush(self) -> None:
        self.hand_over(self._writer.batch)
        flows = int(self.state.slots.counts[FLOWS])
        room = max(min(SEGMENTS_A_CUT * flows, _LARGE_BATCH), 2 * flows, _LEAST_ROOM)
        batch, self._spare = self._spare, self._writer.batch
        self._writer = self._writer._replace(
            batch=batch if len(batch.flow) >= room else Segments.empty(room + room // 2)
        )

    @property
    def exact(self) -> bool:
        return not self.state.counts[HELD]

    @property
    def work(self) -> int:
        return int(self.state.counts[RATES])

    def active_slots(self) -> Ints:
        """In order of arrival."""
        slots = self.state.slots
        return slots.active[: slots.counts[ACTIVE]]

    def active_flows(self) -> tuple[Ints, Ints]:
        """Where the flows of each active slot start, and those flows."""
        active, slots = self.active_slots(), self.state.slots
        widths = slots.stop[active] - slots.start[active]
        positions = ranges(slots.start[active], widths)
        return offsets(widths), self.state.flows.listed[positions].astype(np.int64)
