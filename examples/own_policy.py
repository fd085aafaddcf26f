"""An online policy in plain Python, compared with the built-in ones."""

from pathlib import Path

import numpy as np

import pycoflow


class LeastWorkLeft:
    """Serves coflows by remaining size over weight. A flow takes what its links have free."""

    name = "least-work-left"

    def allocate(self, flows: pycoflow.ActiveFlows) -> np.ndarray:
        left = np.bincount(flows.coflow, flows.remaining)[flows.coflow]
        urgency = flows.instance.weight[flows.coflow] / left
        free, shares = flows.capacity.copy(), np.zeros(len(flows.flow))
        for f in np.argsort(-urgency, kind="stable"):
            lanes = [
                flows.sender[f],
                flows.receiver[f],
                *(up for up in flows.uplinks[f] if up >= 0),
            ]
            shares[f] = free[lanes].min()
            free[lanes] -= shares[f]
        return shares


if __name__ == "__main__":
    instance = pycoflow.read(Path(__file__).with_name("pipeline.json"))
    print(pycoflow.compare(instance, [LeastWorkLeft(), "varys", "fair", "auto"]).summary())
