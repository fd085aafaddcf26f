"""Per-flow max-min fair sharing, which is the usual fluid model of TCP.

It ignores coflows. Every flow has a full link on which no other flow is faster. An allocation
solves again only for the flows that its event can reach.
"""

from __future__ import annotations

import numpy as np

from pycoflow.engine.online.event_loop import advance
from pycoflow.engine.online.service import Service, Share
from pycoflow.engine.online.sharing import Sharing
from pycoflow.engine.online.simulator import Network, Setup
from pycoflow.jit import Kernel
from pycoflow.model.arrays import Ints


def is_compiled() -> bool:
    return isinstance(advance, Kernel) and advance.is_compiled


def network(setup: Setup) -> Network:
    return Sharing(setup, Service(Share.FAIR, classes=1))


def by_job_class(setup: Setup, job_class: Ints) -> Network:
    """Strict priority classes that never change, with fair sharing within each.

    This is what switches do when each job marks all its packets alike.
    """
    if not job_class.any():
        return network(setup)
    key = job_class[setup.problem.instance.job].astype(np.float64)
    return Sharing(setup, Service(Share.FAIR_BY_KEY, key=key))
