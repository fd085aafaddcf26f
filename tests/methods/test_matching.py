"""The online weighted-matching policy."""

import itertools

import numpy as np
import pytest

import pycoflow
from cases import build
from pycoflow.methods.policies.assignment import heaviest_matching


@pytest.mark.parametrize("seed", range(60))
def test_the_matching_is_the_heaviest(seed):
    chance = np.random.default_rng(seed)
    src, dst = chance.integers(0, 5, (2, chance.integers(1, 16))).astype(np.uint32)
    weight = chance.integers(0, 5, len(src)) * chance.choice([1.0, 0.37], len(src))
    chosen = heaviest_matching(src, dst + 5, weight, 10)
    assert len(set(src[chosen])) == len(set(dst[chosen])) == len(chosen)
    table = np.zeros((5, 5))
    np.maximum.at(table, (src, dst), weight)
    best = max(table[range(5), order].sum() for order in itertools.permutations(range(5)))
    assert weight[chosen].sum() == pytest.approx(best)


def test_it_keeps_the_bottleneck_ports_busy():
    instance = build(x=[(0, 0, 1), (1, 1, 1), (0, 2, 1), (2, 1, 1), (2, 2, 1)])
    assert pycoflow.solve(instance, method="matching").value == 2


def test_varys_on_single_flows_equals_its_own_engine():
    chance, count = np.random.default_rng(0), 5200
    ports = {end: chance.integers(12, size=count) for end in ("src", "dst")}
    times = {"size": chance.exponential(8, count), "release": chance.exponential(1, count).cumsum()}
    instance = pycoflow.from_frame({"coflow": np.arange(count), **ports, **times})
    fast, own = (
        pycoflow.solve(instance, method="varys", interval=interval, quick_bound=True)
        for interval in (None, 1e-12)
    )
    assert fast.completion == pytest.approx(own.completion)
