"""An online policy that sets each flow's rate itself, compared with the built-in ones."""

from pathlib import Path

import numpy as np

import pycoflow


class LeastWorkLeft:
    """Serves coflows by remaining size over weight. A coflow's flows share evenly what is free."""

    name = "least-work-left"

    def allocate(self, flows: pycoflow.ActiveFlows) -> np.ndarray:
        first = np.flatnonzero(np.diff(flows.coflow, prepend=-1))
        stop = np.append(first[1:], len(flows.flow))
        left = np.add.reduceat(flows.remaining, first)
        urgency = flows.instance.weight[flows.coflow[first]] / left
        # Short paths are filled up with -1, which picks this last lane without a limit.
        free = np.append(flows.capacity, np.inf)
        shares = np.zeros(len(flows.flow))
        for turn in np.argsort(-urgency, kind="stable"):
            own = slice(first[turn], stop[turn])
            links = flows.links[own]
            lanes = links.ravel() % len(free)
            users = np.maximum(np.bincount(lanes, minlength=len(free)), 1)
            shares[own] = (free / users)[links].min(axis=1)
            taken = np.bincount(lanes, np.repeat(shares[own], links.shape[1]), len(free))
            free = np.maximum(free - taken, 0)
        return shares


if __name__ == "__main__":
    instance = pycoflow.read(Path(__file__).with_name("pipeline.json"))
    print(pycoflow.compare(instance, [LeastWorkLeft(), "varys", "fair", "auto"]).summary())
