"""Weaver (Huang, Xia and Ng, IPDPS 2020): cores by each coflow's own loads, then Varys on each
core.

The cores are chosen before the run and never change. A coflow's flows on one core are scheduled as
a coflow of their own. The cost is that of Varys.
"""

from __future__ import annotations

import numpy as np

from pycoflow.engine.online.sharing import Sharing
from pycoflow.engine.online.simulator import Network, Setup
from pycoflow.methods.cores import by_own_loads
from pycoflow.methods.policies.varys import VARYS
from pycoflow.model.arrays import owners
from pycoflow.model.demand import longest_first, reordered


def network(setup: Setup) -> Network:
    if not setup.problem.splits:
        return Sharing(setup, VARYS)
    demand = longest_first(setup.demand)
    core, cores = by_own_loads(demand), setup.problem.cores
    # Within its core, a coflow's flows go in the input's order again.
    order = np.lexsort((demand.flows.number, owners(demand.flows.start) * cores + core))
    setup = setup._replace(demand=reordered(demand, order), cores=core[order])
    return Sharing(setup, VARYS, apart=True)
