"""How wrong may size estimates be? A policy that ranks coflows by noisy estimates."""

import functools

import numpy as np

import pycoflow


@functools.lru_cache(maxsize=1)
def estimates(instance: pycoflow.Instance, error: float, seed: int) -> np.ndarray:
    """Each coflow's size, times a log-normal factor whose logarithm has this deviation."""
    sizes = np.bincount(instance.flow_coflow, instance.flow_size, instance.num_coflows)
    return sizes * np.random.default_rng(seed).lognormal(0.0, error, len(sizes))


class NoisySizes:
    """The coflow with the least estimated size left goes first."""

    sharing = "fair"  # Unlike "madd", this needs no sizes.

    def __init__(self, error: float = 1.0, seed: int = 0) -> None:
        self.error = error
        self.seed = seed

    def rank(self, coflows: pycoflow.ActiveCoflows) -> np.ndarray:
        left = estimates(coflows.instance, self.error, self.seed)[coflows.coflow] - coflows.sent
        # A coflow that has outrun its estimate is expected to send as much again.
        return np.where(left > 0, left, coflows.sent)


if __name__ == "__main__":
    instance = pycoflow.generate(40, 10, load=0.9, mix=(1, 2, 0, 0), seed=1)
    methods = {f"error {error}": NoisySizes(error) for error in (0, 1, 3)}
    print(pycoflow.compare(instance, methods | {"aalo": "aalo", "fair": "fair"}).summary())
