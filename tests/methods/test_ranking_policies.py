"""A user's policy can do what a built-in one does: rank, set a timer and choose cores."""

import runpy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cases
import oracles
import pycoflow
from cases import build
from pycoflow import Allocation


class MyAalo:
    sharing = "even"

    def __init__(self, first=10.0, factor=10.0):
        self.thresholds = first * factor ** np.arange(9)

    def rank(self, coflows):
        return np.searchsorted(self.thresholds, coflows.sent, side="right")


class Ranks:
    def __init__(self, rank, sharing="greedy"):
        self.rank = rank
        self.sharing = sharing


def completion(instance, method, **settings):
    result = pycoflow.solve(instance, method=method, quick_bound=True, **settings)
    return result.completion.tolist()


@given(cases.instances(6, 4, sizes=cases.ROUGH), st.data(), st.sampled_from(cases.FABRICS))
def test_aalo_as_a_plug_in_is_aalo(instance, data, kind):
    settings = {"fabric": data.draw(cases.fabrics(instance)), "mode": kind[1]}
    built_in = completion(instance, pycoflow.Aalo(first_mb=1, factor=2), **settings)
    assert completion(instance, MyAalo(1.0, 2.0), **settings) == built_in


@given(cases.instances(6, 4), st.data())
def test_varys_as_a_plug_in_is_varys(instance, data):
    fabric = data.draw(cases.fabrics(instance))
    mine = Ranks(lambda coflows: coflows.bottleneck, "madd")
    assert completion(instance, mine, fabric=fabric) == completion(instance, "varys", fabric=fabric)


@given(cases.instances(6, 4, ports=4), st.data(), st.sampled_from(["greedy", "fair"]))
def test_sharing_follows_its_definition(instance, data, sharing):
    fabric = data.draw(cases.fabrics(instance, cores=1))
    lanes, owner = oracles.lanes_of(instance, fabric), instance.flow_coflow
    expected = oracles.tightest_first(
        instance, lambda f, _: (-owner[f], f * (sharing == "greedy")), lambda f: lanes(f, 0)
    )
    mine = Ranks(lambda coflows: -coflows.coflow, sharing)
    assert completion(instance, mine, fabric=fabric) == pytest.approx(expected)


@given(cases.instances(6, 4), cases.settings(), st.integers(1, 3))
def test_classes_enforce_a_ranking_as_they_do_an_order(instance, how, classes):
    order = pycoflow.solve(instance, method="sebf", classes=classes, quick_bound=True, **how)
    mine = Ranks(lambda coflows: order.priority[coflows.coflow], "even")
    ranked = pycoflow.solve(instance, method=mine, classes=classes, quick_bound=True, **how)
    assert ranked.completion.tolist() == order.completion.tolist()
    assert ranked.details.class_changes == order.details.class_changes


def test_what_a_ranking_is_shown():
    seen = []

    def rank(coflows):
        fields = (
            coflows.coflow,
            coflows.sent,
            coflows.remaining,
            coflows.bottleneck,
            coflows.width,
        )
        seen.append([coflows.now, *(field.tolist() for field in fields)])
        return np.zeros(len(coflows.coflow))

    instance = build("MB", b=([(2, 3, 1)], {"release": 16}), a=[(0, 1, 1), (0, 2, 3), (1, 2, 2)])
    completion(instance, Ranks(rank))
    assert seen[0] == [0, [1], [0], [6], [5], [3]]
    assert [16, [1, 0], [3, 0], [3, 1], [3, 1], [2, 1]] in seen


def test_sent_is_never_short_of_a_threshold():
    policy, sent = MyAalo(0.1, 3.0), set()
    ranks = policy.rank
    policy.rank = lambda coflows: sent.update(coflows.sent) or ranks(coflows)
    completion(build("MB", a=[(0, port, 7 / 3) for port in range(7)]), policy)
    for threshold in policy.thresholds[:5]:
        assert any(threshold <= size < threshold * (1 + 1e-9) for size in sent)


@pytest.mark.parametrize("origin", [0, 1.7e12 + 0.1])
def test_a_policy_may_wait_until_a_time(origin):
    class Waits:
        def allocate(self, flows):
            if flows.now < origin + 2.3:
                return Allocation(np.zeros(len(flows.flow)), origin + 2.3)
            return np.ones(len(flows.flow))

    instance = build(a=([(0, 1, 4)], {"release": origin}))
    assert completion(instance, Waits())[0] - origin == pytest.approx(6.3, abs=1e-3)


def test_a_ranking_may_take_turns_by_the_clock():
    def in_turns(coflows):
        return Allocation(coflows.coflow != coflows.now % 2, coflows.now + 1)

    assert completion(build(a=[(0, 1, 2)], b=[(0, 1, 2)]), Ranks(in_turns)) == [3, 4]


class Chooses(Ranks):
    def __init__(self, choose_cores):
        super().__init__(lambda coflows: coflows.coflow)
        self.choose_cores = choose_cores


def test_a_policy_chooses_cores_by_their_speeds_and_backlogs():
    def soonest(arriving):
        sender = arriving.links[:, 0, 0]
        assert arriving.capacity[sender].tolist() == arriving.speeds.tolist()
        return np.argmin((arriving.backlog[sender] + arriving.size.sum()) / arriving.speeds)

    instance = build(a=[(0, 1, 8)], b=[(0, 1, 2)], c=([(0, 1, 4)], {"release": 1}))
    result = pycoflow.solve(instance, method=Chooses(soonest), core_speeds=[1, 2])
    cores = set(result.segment_frame().select("coflow", "core").rows())
    assert cores == {("a", 1), ("b", 0), ("c", 0)}


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (Ranks(lambda coflows: [1, 2, 3]), "at time 0, the policy must return 1 keys"),
        (Ranks(lambda coflows: [np.nan]), "none of them NaN"),
        (Ranks(lambda coflows: None), "must return 1 keys"),
        (Ranks(lambda coflows: Allocation([0], coflows.now)), "`until` must be a later time"),
        (Chooses(lambda arriving: 2), 'a core from 0 to 1 for coflow "a"'),
        (Chooses(lambda arriving: [0.5, 0]), "a core from 0 to 1"),
        (Chooses(lambda arriving: [0, 1]), '"a" is indivisible'),
    ],
)
def test_a_wrong_answer_is_refused(policy, message):
    with pytest.raises(pycoflow.ScheduleError, match=message):
        completion(build(a=[(0, 1, 1), (0, 2, 1)]), policy, cores=2, mode="indivisible")


def test_wrong_settings_are_refused(pipeline):
    with pytest.raises(pycoflow.InputError, match='sharing "mad"'):
        completion(pipeline, Ranks(lambda coflows: coflows.sent, "mad"))
    with pytest.raises(pycoflow.InputError, match="`thresholds` must be sizes"):
        completion(pipeline, MyAalo(-1.0))


@pytest.fixture
def load(example):
    return lambda name: runpy.run_path(example.with_name(name))


def test_saath_serves_all_flows_or_none_and_the_least_contended_first(load):
    saath = load("saath.py")["Saath"]
    # The wide coflow contends with both others. Aalo would serve it first, and delay them.
    instance = build(wide=[(0, 0, 2), (1, 1, 2)], left=[(0, 2, 3)], right=[(1, 3, 3)])
    assert completion(instance, saath()) == [5, 3, 3]
    # Each of two flows may send half of the first limit.
    instance = build(a=[(0, 0, 9), (1, 1, 9)], b=[(0, 2, 1), (1, 3, 1)])
    assert completion(instance, saath()) == pytest.approx([10, 6])


@given(cases.instances(6, 4, sizes=cases.ROUGH), st.data())
def test_the_example_policies_are_valid_on_any_fabric(example, instance, data):
    fabric = data.draw(cases.fabrics(instance))
    for file, name in (("saath.py", "Saath"), ("own_policy.py", "LeastWorkLeft")):
        policy = runpy.run_path(example.with_name(file))[name]()
        result = pycoflow.solve(instance, method=policy, fabric=fabric, quick_bound=True)
        assert (result.cct >= result.alone * (1 - 1e-6) - 1e-9).all()


def test_noise_in_the_estimates_costs_time(load):
    noisy = load("noisy_sizes.py")["NoisySizes"]
    instance = pycoflow.generate(30, 5, load=3, mix=(1, 2, 0, 0), seed=1)
    exact = completion(instance, Ranks(lambda coflows: coflows.remaining, "fair"))
    assert completion(instance, noisy(0)) == pytest.approx(exact)
    assert sum(completion(instance, noisy(4))) > sum(exact)


def test_links_hold_every_lane_of_a_long_path():
    seen = []

    class Looks:
        def allocate(self, flows):
            seen.append(flows)
            return np.full(len(flows.flow), 0.01)

    instance = build(a=[(0, port, 1) for port in range(1, 8)])
    shape = {"rack_size": 2, "oversubscription": 2, "pod_size": 2, "pod_oversubscription": 2}
    completion(instance, Looks(), **shape)
    flows = seen[0]
    assert (flows.links >= 0).sum(axis=1).tolist() == [2, 4, 4, 6, 6, 6, 6]
    assert (np.column_stack([flows.sender, flows.receiver, flows.uplinks]) == flows.links).all()
