"""A new objective is one class and one row, and gets only the bounds that hold for it."""

import itertools
import random

import numpy as np
import pytest

import pycoflow
from cases import build
from pycoflow.model.objectives import OBJECTIVES, Objective, Term


class TailCCT(Objective):
    def score(self, terms, completion):
        sends = np.unique(terms.instance.flow_coflow)
        return float(np.percentile((completion - terms.counted_from)[sends], 95))


@pytest.fixture(autouse=True)
def _p95(monkeypatch):
    monkeypatch.setitem(OBJECTIVES, "p95", TailCCT("p95", Term.COFLOW, "p95 CCT", "p95 CCT"))


@pytest.mark.parametrize("seed", range(4))
def test_an_objective_for_the_tail_solves_with_a_valid_bound(seed):
    chance = random.Random(seed)
    instance = build(
        **{
            name: (
                [(chance.randrange(2), chance.randrange(2), chance.randint(1, 9)) for _ in "ab"],
                {"release": 100 + chance.randint(0, 5), "weight": chance.choice([1, 20])},
            )
            for name in "wxyz"
        }
    )
    options = {"objective": "p95", "cores": 1 + seed % 2, "rtt": seed // 2, "against": False}
    result = pycoflow.solve(instance, **options)
    assert result.value == pytest.approx(result.p95_cct)
    assert "p95 CCT" in result.summary()
    orders = itertools.permutations("wxyz")
    best = min(pycoflow.solve(instance, order=order, **options).value for order in orders)
    assert 0 < result.lower_bound <= best
    assert result.value <= pycoflow.solve(instance, method="sebf", **options).value


def test_it_is_compared_and_given_time(pipeline):
    comparison = pycoflow.compare(pipeline, objective="p95", time_limit=0.2)
    values = {result.method: result.value for result in comparison.results}
    assert not comparison.failures and "paper" not in values
    assert values["auto"] <= values["fifo"]
