"""An order of your own, alone and with your own choice of cores.

pycoflow solve examples/pipeline.json --method examples/own_order.py:narrowest_first
pycoflow solve examples/pipeline.json --method examples/own_order.py:by_speed --core-speeds 1,3
"""

import numpy as np

import pycoflow


def narrowest_first(instance):
    """Coflows with few flows go first. Sorting by depth first keeps predecessors ahead."""
    width = np.bincount(instance.flow_coflow, minlength=instance.num_coflows)
    return [instance.coflow_ids[k] for k in np.lexsort((width, instance.depth))]


def random_cores(instance, order, cores, speeds):
    """Each flow draws its core, with a chance in proportion to the core's speed."""
    return np.random.default_rng(0).choice(cores, instance.num_flows, p=speeds / speeds.sum())


by_speed = pycoflow.Offline(narrowest_first, random_cores)
