"""A user's own policy, asked from Python at each allocation."""

from __future__ import annotations

import numpy as np

from pycoflow.engine.online.sharing import Sharing, State, event_loop_in_python
from pycoflow.engine.online.simulator import Network, Setup
from pycoflow.errors import ScheduleError
from pycoflow.methods.plugins import ActiveFlows, Policy


def network(setup: Setup, policy: Policy) -> Network:
    instance, demand = setup.problem.users_instance, setup.demand
    most = float(demand.links.lane_capacity().max(initial=1))

    def allocate(state: State, now: float) -> float:
        active = state.active
        count = active.start[state.coflows[0]]
        flow = demand.flows.number[active.flow[:count]].astype(np.int64)
        lanes = len(state.traffic.capacity)
        uplinks = np.full((count, max(active.inner.shape[1], 2)), -1)
        uplinks[:, : active.inner.shape[1]] = active.inner[:count]
        uplinks[uplinks == lanes] = -1
        view = ActiveFlows(
            instance,
            now + instance.origin,
            flow,
            instance.flow_coflow[flow].astype(np.int64),
            active.src[:count].astype(np.int64),
            active.dst[:count].astype(np.int64),
            active.left[:count] * instance.rate,
            lanes,
            capacity,
            uplinks,
        )
        shares = np.asarray(policy.allocate(view), np.float64)
        if shares.shape != (count,) or not ((shares >= -1e-9) & (shares <= most + 1e-9)).all():
            raise ScheduleError(
                f"at time {view.now:g} the policy must return {count} shares "
                f"between 0 and {most:g}."
            )
        active.rate[:count] = shares
        return np.inf

    capacity = demand.links.lane_capacity()
    capacity.flags.writeable = False
    return Sharing(setup, event_loop_in_python(allocate))
