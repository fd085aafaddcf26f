"""The online policies, and `compare`."""

import json

import numpy as np
import pytest
from hypothesis import given

import cases
import oracles
import pycoflow
from cases import build
from pycoflow.jit import SMALL
from pycoflow.methods.policies import simulate
from pycoflow.methods.table import POLICIES


def completion(instance, method, **settings):
    return pytest.approx(pycoflow.solve(instance, method=method, **settings).completion.tolist())


def test_varys_paces_the_first_coflow_and_backfills():
    # a needs all of input 0 for 4, and a quarter of input 1. b gets the rest: 3 of its 6 by then.
    instance = build(a=[(0, 0, 4), (1, 1, 1)], b=[(1, 2, 6)])
    assert completion(instance, "varys") == [4, 7]
    first = pycoflow.solve(instance, method="varys").segment_frame().filter(start=0)
    assert first["share"].to_list() == [1, 0.25, 0.75]


def test_varys_goes_by_what_remains():
    # At time 7 the first has 3 left, which is less than the newcomer's 5.
    assert completion(build(a=[(0, 1, 10)], b=([(0, 1, 5)], {"release": 7})), "varys") == [10, 15]
    assert completion(build(a=[(0, 1, 10)], b=([(0, 1, 5)], {"release": 2})), "varys") == [15, 7]


def test_aalo_demotes_by_bytes_sent():
    # One MB takes 8 ms. a sends 10 MB, b its 5, c 10; then a, first in queue two, its last 20.
    instance = build("MB", a=[(0, 1, 30)], b=[(0, 1, 5)], c=[(0, 1, 12)])
    assert completion(instance, "aalo") == [8 * 45, 8 * 15, 8 * 47]
    assert completion(instance, pycoflow.Aalo(queues=1)) == [8 * 30, 8 * 35, 8 * 47]


def test_fair_is_max_min():
    # Three flows share output 0. The fourth gets the two thirds that are left of input 0.
    instance = build(a=[(0, 0, 1), (1, 0, 1), (2, 0, 1)], b=[(0, 1, 3)])
    assert completion(instance, "fair") == [3, 4]


def test_srpt_ignores_coflows():
    instance = build(a=[(0, 0, 1), (0, 1, 4)], b=[(0, 2, 2)], c=([(0, 3, 1)], {"release": 4}))
    assert completion(instance, "srpt") == [8, 3, 5]


def test_sincronia_weighs_what_remains():
    def late(weight):
        return build(a=[(0, 1, 10)], b=([(0, 1, 4)], {"release": 8, "weight": weight}))

    assert completion(late(1), "sincronia-online") == [10, 14]
    assert completion(late(3), "sincronia-online") == [14, 12]


@given(cases.instances(8, 6, ports=4))
def test_fair_equals_the_slow_reference(instance):
    assert completion(instance, "fair") == oracles.max_min_fair(instance)


@given(cases.instances(8, 10, ports=4))
def test_srpt_equals_the_slow_reference(instance):
    assert completion(instance, "srpt") == oracles.greedy(instance, lambda f, left: (left, f))


@pytest.mark.parametrize("seed", range(3))
def test_sincronia_is_list_scheduling_when_all_arrive_at_once(seed):
    instance = pycoflow.generate(40, 10, seed=seed, load=0, max_weight=5)
    assert (
        completion(instance, "sincronia-online")
        == pycoflow.solve(instance, method="bssi").completion.tolist()
    )


@pytest.mark.parametrize("policy", POLICIES)
def test_a_policy_cannot_see_the_future(policy):
    def sent_early(size):
        instance = build(
            a=[(0, 1, 6), (1, 2, 3)], b=[(0, 2, 4)], c=([(0, 1, size)], {"release": 5})
        )
        frame = pycoflow.solve(instance, method=policy, cores=2).segment_frame()
        return sorted(
            frame.filter(frame["start"] < 5).select("flow", "core", "start", "share").rows()
        )

    assert sent_early(0.1) == sent_early(50)


@pytest.mark.parametrize("policy", [name for name in POLICIES if name != "weaver"])
@pytest.mark.parametrize("mode", ["divisible", "indivisible"])
def test_cores_are_chosen_by_the_work_left(policy, mode):
    # By time 8 the first core has 2 left and the second 4, though the first was given more.
    instance = build(
        a=[(0, 1, 10)], b=([(0, 1, 5)], {"release": 7}), c=([(0, 1, 1)], {"release": 8})
    )
    frame = pycoflow.solve(instance, method=policy, cores=2, mode=mode).segment_frame()
    assert set(frame.select("coflow", "core").rows()) == {("a", 0), ("b", 1), ("c", 0)}


def test_an_interval_leaves_freed_capacity_idle():
    instance = build(a=[(0, 0, 1), (0, 1, 4)])
    assert [completion(instance, "fair", interval=time) for time in (0, 4, 100)] == [[5], [6], [8]]


def test_a_schedule_too_long_to_hold_is_checked_as_it_streams(monkeypatch, tmp_path, save):
    instance = pycoflow.generate(60, 20, seed=1, load=3)
    held = pycoflow.solve(instance, method="fair")
    monkeypatch.setattr(simulate, "MOST_SEGMENTS", 1000)
    streamed = pycoflow.solve(instance, method="fair")
    assert (streamed.schedule, streamed.verified, streamed.value) == (None, True, held.value)
    assert streamed.details.usage(None).series()[1] == pytest.approx(
        held.details.usage(held.schedule).series()[1]
    )
    stale = save("segments.csv", held.segment_frame().head(3).write_csv())
    save("summary.json", json.dumps(held.to_dict(), indent=2))
    with pytest.warns(pycoflow.InputWarning, match="too many to keep"):
        streamed.save(tmp_path)
    assert (tmp_path / "report.html").exists() and not stale.exists()


class Shares:
    def __init__(self, share):
        self.share = share

    def allocate(self, flows):
        return self.share / np.bincount(flows.sender)[flows.sender]


def test_own_policy():
    result = pycoflow.solve(build(a=[(0, 1, 1)], b=[(0, 2, 3)]), method=Shares(1))
    assert (result.method, result.completion.tolist()) == ("Shares", [2, 4])


@pytest.mark.parametrize(
    ("share", "message"),
    [(1.5, "exceeds its rate"), (0, "sends nothing"), (np.nan, "between 0 and 1")],
)
def test_a_wrong_policy_is_caught(share, message):
    with pytest.raises(pycoflow.ScheduleError, match=message):
        pycoflow.solve(build(a=[(0, 1, 1)], b=[(0, 2, 1)]), method=Shares(share))


def test_compare_proves_one_bound_for_each_fabric_and_survives_a_failure(pipeline, monkeypatch):
    from pycoflow.bounds import proof as solver

    proofs, prove = [], solver.prove
    monkeypatch.setattr(solver, "prove", lambda *given: proofs.append(1) or prove(*given))
    comparison = pycoflow.compare(pipeline, ["fair", Shares(0), "auto"], cores=[1, 2])
    assert len(proofs) == 2
    assert [(r.method, r.cores) for r in comparison.results] == [
        ("fair", 1),
        ("auto", 1),
        ("fair", 2),
        ("auto", 2),
    ]
    assert "Shares on 2 cores failed: the policy sends nothing" in comparison.summary()
    assert comparison.frame()["error"].is_null().to_list() == [True] * 4 + [False] * 2


def test_bins_and_slowdown():
    instance = build(
        "MB",
        sn=[(0, 1, 4.9)] * 50,
        ln=[(2, 3, 5)],
        sw=[(4, 5, 1)] * 51,
        lw=[(2, 6, 5)] * 51,
        none=[],
    )
    comparison = pycoflow.compare(instance, ["sebf"])
    (row,) = comparison.to_dicts()
    means = {name: cell["mean_cct"] / 8 for name, cell in row["bins"].items()}
    assert means == pytest.approx(
        {"short-narrow": 245, "long-narrow": 5, "short-wide": 51, "long-wide": 260}
    )
    assert row["mean_slowdown"] == pytest.approx((3 + 260 / 255) / 4)
    assert (
        pycoflow.compare(instance, ["sebf"], short_mb=6, narrow=60).bins()["short-narrow"].sum()
        == 4
    )


def test_a_policy_is_bounded_alike_while_it_runs():
    instance = pycoflow.generate(60, 20, seed=2, depth=2)
    assert instance.num_flows > SMALL
    in_turn, at_once = (pycoflow.solve(instance, method="varys", threads=n) for n in (1, 3))
    assert (at_once.value, at_once.lower_bound) == (in_turn.value, in_turn.lower_bound)
    assert at_once.seconds.keys() == in_turn.seconds.keys() and not at_once.interrupted

    class Interrupted:
        def allocate(self, flows):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        pycoflow.solve(instance, method=Interrupted(), threads=3)
