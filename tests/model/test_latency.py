"""Removing round trips from a problem."""

import pycoflow
from cases import build
from pycoflow.model.problem import Problem


def test_it_adds_a_coflow_for_each_predecessor_and_not_for_each_arc():
    maps = {f"map{k}": ([(k, k, 1)], {"round_trips": k}) for k in range(4)}
    joins = {f"join{k}": ([(k, k, 1)], {"after": list(maps)}) for k in range(5)}
    instance = build(**maps, **joins)
    reduced = Problem(instance, fabric=pycoflow.Fabric(rtt=2)).reduction.problem
    assert reduced.instance.num_coflows == instance.num_coflows + 3
    assert pycoflow.solve(instance, rtt=2).completion.tolist() == [1, 3, 5, 7, *[10] * 5]
