"""Any network as a graph: routes, fair sharing and bounds on random graphs, against plain code."""

import itertools
import os
import random
from dataclasses import replace

import numpy as np
import pytest

import oracles
import pycoflow
from cases import build
from each_bound import every_bound
from pycoflow.model.network.graph import NO_LINK
from pycoflow.model.problem import Problem

EXAMPLES = int(os.environ.get("PYCOFLOW_EXAMPLES", 40))
HOSTS = ["h0", "h1", "h2", "h3"]
pytestmark = pytest.mark.filterwarnings("ignore::pycoflow.errors.InputWarning")


class Graph:
    """A random network, with its shortest paths found by trying all paths."""

    def __init__(self, chance):
        self.switches = [f"s{n}" for n in range(chance.choice([0, 2, 3, 4, 5]))]
        inner = self.switches or HOSTS
        pairs = [(node, chance.choice(inner[:n])) for n, node in enumerate(inner) if n]
        pairs += [(host, chance.choice(inner)) for host in HOSTS if self.switches]
        spare = [chance.sample(inner + HOSTS * (n % 2), 2) for n in range(chance.randint(1, 6))]
        self.cables, self.degrade, self.rate = [], {}, {}
        for a, b in pairs + spare:
            if a != b and (a, b) not in self.rate:
                rate = chance.choice([1, 1, 2, 0.5])
                share = chance.choice([1, 1, 1, 0.25] + [0, 0] * ((a, b) not in pairs))
                self.cables.append((a, b, rate))
                self.degrade |= {f"{a}:{b}": share} if share < 1 else {}
                self.rate[a, b] = self.rate[b, a] = rate * share
        degree = [end for cable in self.cables for end in cable[:2]]
        has_switch = any(degree.count(switch) > 1 for switch in self.switches)
        self.forwarding = self.switches if has_switch else HOSTS

    def fabric(self, **more):
        return pycoflow.Fabric(
            network=self.cables, degrade=self.degrade, host_rates=dict.fromkeys(HOSTS), **more
        )

    def shortest(self, src, dst, with_failed=False):
        paths = [[src]]
        while not (done := [path for path in paths if path[-1] == dst]):
            paths = [
                [*path, b]
                for path in paths
                for (a, b), rate in self.rate.items()
                if a == path[-1] and b not in path and (rate or with_failed)
                if b == dst or b in self.forwarding
            ]
        return done

    def along(self, path, core=0):
        return {(core, hop): self.rate[hop] for hop in itertools.pairwise(path)}

    def bundles(self, pairs):
        """For each pair, its lanes with spraying; or None if spraying does not apply."""
        for with_failed in (True, False):
            paths = [self.shortest(*pair, with_failed) for pair in pairs]
            if [len(p[0]) for p in paths] != [len(self.shortest(*pair)[0]) for pair in pairs]:
                continue
            if hops := disjoint_bundles(paths):
                return [{b: sum(map(self.rate.get, b)) for b in each} for each in hops]
        return None

    def is_clos(self, hosts):
        pairs = list(itertools.permutations(hosts, 2))
        return any(
            disjoint_bundles([self.shortest(*pair, with_failed) for pair in pairs])
            for with_failed in (True, False)
        )


def disjoint_bundles(paths):
    """From each pair's paths, the set of its links at each hop; or None if such sets overlap."""
    hops = [
        [frozenset(links) for links in zip(*map(itertools.pairwise, each), strict=True)]
        for each in paths
    ]
    every = set(itertools.chain(*hops))
    return hops if sum(map(len, every)) == len(set().union(*every)) else None


def random_instance(chance, flows):
    builder = pycoflow.Builder()
    sizes = [[] for _ in range(3)]
    for _ in range(flows):
        chance.choice(sizes).append((*chance.sample(HOSTS, 2), chance.randint(1, 6)))
    for k, own in enumerate(sizes):
        builder.add_coflow(
            k,
            own,
            release=chance.choice([0, 0, 2]),
            weight=chance.randint(1, 3),
            after=[j for j in range(k) if chance.random() < 0.25],
            job=chance.choice("xy"),
            deadline=chance.uniform(3, 25),
        )
    return builder.build()


def host_pairs(instance):
    names = np.array(instance.port_names)
    return list(
        zip(names[instance.flow_src].tolist(), names[instance.flow_dst].tolist(), strict=True)
    )


def written_paths(result):
    """Each flow's nodes and its core, from the segments as the user gets them."""
    rows = result.segment_frame().select("flow", "src", "route", "dst", "core").rows()
    return {
        flow: ([src, *(route.split(">") if route else []), dst], core)
        for flow, src, route, dst, core in rows
    }


@pytest.mark.parametrize("seed", range(EXAMPLES))
def test_fair_sharing_on_shortest_paths_equals_a_plain_simulation(seed):
    chance = random.Random(seed)
    graph, instance = Graph(chance), random_instance(chance, 8)
    fabric = graph.fabric(routing=("ecmp", "planned")[seed % 2], core_speeds=[1] * (1 + seed % 3))
    result = pycoflow.solve(instance, fabric=fabric, method="fair", quick_bound=True, seed=seed)
    paths = written_paths(result)
    assert all(path in graph.shortest(path[0], path[-1]) for path, _ in paths.values())
    expected = oracles.tightest_first(instance, lambda f, _: 0, lambda f: graph.along(*paths[f]))
    assert result.completion.tolist() == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(2 * EXAMPLES))
def test_spraying_sums_each_bundle_and_is_refused_where_bundles_overlap(seed):
    chance = random.Random(seed)
    graph, instance = Graph(chance), random_instance(chance, 6)
    lanes = graph.bundles(host_pairs(instance)) if graph.is_clos(instance.port_names) else None
    result = pycoflow.solve(instance, fabric=graph.fabric(), method="fair", quick_bound=True)
    assert result.fabric.routing == ("ecmp" if lanes is None else "spray")
    if lanes is None:
        with pytest.raises(pycoflow.InputError, match="spray needs a Clos network"):
            pycoflow.solve(instance, fabric=graph.fabric(routing="spray"))
    else:
        expected = oracles.tightest_first(instance, lambda f, _: 0, lanes.__getitem__)
        assert result.completion.tolist() == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(EXAMPLES))
def test_no_bound_exceeds_the_optimum_over_the_routes_that_it_covers(seed):
    chance = random.Random(seed)
    graph, instance = Graph(chance), random_instance(chance, 3)
    objective = chance.choice(["completion", "job-completion", "makespan", "late"])
    fabric = graph.fabric(routing=chance.choice(["auto", "ecmp", "planned", "planned"]))
    result = pycoflow.solve(instance, fabric=fabric, objective=objective, seed=seed)
    pairs = host_pairs(instance)
    if result.fabric.routing == "spray":
        choices = [graph.bundles(pairs)]
    elif result.fabric.routing == "ecmp":
        choices = [{f: graph.along(path) for f, (path, _) in written_paths(result).items()}]
    else:
        choices = itertools.product(*(map(graph.along, graph.shortest(*pair)) for pair in pairs))
    optimum = min(
        oracles.true_optimum(instance, 1, "divisible", objective, lambda f, _, c=lanes: c[f])
        for lanes in choices
    )
    bounds = every_bound(Problem(instance, 1, "divisible", objective, fabric, seed))
    assert max(result.lower_bound, *bounds.values()) - 1e-6 <= optimum <= result.value + 1e-6


@pytest.mark.parametrize("seed", range(4))
def test_every_method_is_verified_from_its_segments_with_all_features_mixed(seed):
    chance = random.Random(seed)
    graph, instance = Graph(chance), random_instance(chance, 4)
    fabric = graph.fabric(
        routing=("auto", "ecmp", "planned", "ecmp")[seed], rails=2, core_speeds=(1, 0.5), rtt=0.5
    )
    fabric = replace(fabric, degrade={**graph.degrade, "h1:rail1": 0, "rail0": "50%"})
    how = {"fabric": fabric, "mode": ("divisible", "indivisible")[seed % 2], "seed": seed}
    runs = [{"method": method} for method in pycoflow.METHODS if method != "paper"]
    for options in [*runs, {"method": "sebf", "classes": 2}]:
        result = pycoflow.solve(instance, **how, **options, against=False)
        for segments in (result.segment_frame(), result.schedule):
            verdict = pycoflow.verify(instance, segments, **how)
            assert verdict.ok and verdict.value == pytest.approx(result.value)


def fat_tree(k):
    half = range(k // 2)
    for pod, low, high in itertools.product(range(k), half, half):
        yield f"h{(pod * len(half) + low) * len(half) + high}", f"leaf{pod}-{low}", 1
        yield f"leaf{pod}-{low}", f"agg{pod}-{high}", 1
        yield f"agg{pod}-{low}", f"top{low}-{high}", 1


def test_ecmp_spreads_flows_over_every_tier_whatever_the_order_of_the_cables():
    instance, cables = build(a=[("h0", "h15", 1)] * 400), list(fat_tree(4))
    routes = [
        pycoflow.solve(instance, network=given, routing="ecmp", method="fifo").segment_frame()
        for given in (cables, [(b, a, rate) for a, b, rate in reversed(cables)])
    ]
    assert routes[0].equals(routes[1])
    assert routes[0]["route"].value_counts()["count"].to_list() == pytest.approx([100] * 4, abs=30)


def test_a_table_of_leaves_and_spines_is_the_network_of_the_options():
    instance = build(**{f"c{k}": [(n, (n + k) % 6, n + k) for n in range(6)] for k in (1, 2, 3)})
    cables = [(host, f"rack{host // 2}", None) for host in range(6)]
    cables += [(f"rack{r}", f"spine{s}", instance.rate / 4) for r in range(3) for s in range(4)]
    for routing in ("spray", "ecmp", "planned"):
        how = {"routing": routing, "method": "fair", "degrade": "rack1:spine2=0, 3=50%"}
        listed = pycoflow.solve(instance, network=cables, **how)
        built = pycoflow.solve(instance, rack_size=2, spines=4, oversubscription=2, **how)
        assert listed.completion == pytest.approx(built.completion)


def test_planning_avoids_collisions_in_every_tier_and_prefers_fast_links():
    instance = build(a=[(f"h{n}", f"h{n + 4}", 1) for n in range(4)])
    how = {"network": list(fat_tree(4)), "routing": "planned", "method": "fair"}
    assert pycoflow.solve(instance, **how).value == 1
    slow = dict.fromkeys(["top0-0", "top0-1", "top1-0"], "10%")
    assert pycoflow.solve(build(a=[("h0", "h4", 1)]), **how, degrade=slow).value == 1


@pytest.mark.parametrize("seed", range(EXAMPLES // 4))
def test_planned_routes_are_never_worse_than_the_hash(seed):
    chance = random.Random(seed)
    graph, instance = Graph(chance), random_instance(chance, 6)
    how = {"method": chance.choice(["fair", "sebf", "varys"]), "seed": seed, "against": False}
    planned, hashed = (
        pycoflow.solve(instance, fabric=graph.fabric(routing=routing, rails=1 + seed % 2), **how)
        for routing in ("planned", "ecmp")
    )
    assert planned.value <= hashed.value * (1 + 1e-9)


ACROSS = build(a=[(f"h{n}", f"h{n + 4}", 1) for n in range(4)], b=[("h4", "h6", 1)])
PODS = {"rack_size": 2, "pod_size": 2, "spines": 2, "method": "fair"}


def test_a_pods_uplink_is_its_racks_uplinks_over_its_oversubscription(save):
    result = pycoflow.solve(ACROSS, **PODS, oversubscription=2, pod_oversubscription="3:1")
    assert result.completion[0] == pytest.approx(6)
    assert result.explain().ports.row(0)[:2] == (
        "spine0 and spine1",
        "to superspine0 and superspine1",
    )
    rows = "".join(f"h{n},{n // 2},{n // 4}\n" for n in range(8))
    hosts = save("hosts.csv", "host,rack,pod\n" + rows)
    listed = pycoflow.solve(ACROSS, hosts=hosts, oversubscription=2, pod_oversubscription=3)
    assert listed.completion[0] == pytest.approx(6) and listed.to_dict()["fabric"]["pods"] == 2
    routes = written_paths(pycoflow.solve(ACROSS, **PODS, routing="ecmp", degrade="spine0=0"))
    assert routes[0][0] == ["h0", "rack0", "spine1", "superspine1", "spine3", "rack2", "h4"]
    assert len(routes[4][0]) == 5


@pytest.mark.parametrize(
    ("degrade", "time"),
    [
        ({}, 3),
        ({"rail3": "50%"}, 6),
        ({"rail3": 0.1}, 30),
        ({"a:rail1": "25%"}, 12),
        ({"b": "50%", "rail0": "75%"}, 6),
        ({"rail3": 0}, 4),
        ({"a:rail0": 0, "b:rail1": 0}, 6),
    ],
)
def test_the_slowest_rail_sets_a_flows_time_and_a_failed_rail_is_left_out(degrade, time):
    instance = build(x=[("a", "b", 12)])
    for more in ({}, {"rack_size": 1, "spines": 2}):
        result = pycoflow.solve(instance, rails=4, degrade=degrade, **more)
        assert (result.value, result.lower_bound) == pytest.approx((time, time))
    for given in (instance, result.instance):
        assert pycoflow.verify(given, result.segment_frame(), rails=4, degrade=degrade).ok


def test_rails_leave_flows_inside_a_host_whole():
    instance = build(inside=[("r0", "r1", 8)], between=[("a", "b", 8)])
    instance = replace(instance, local_rate=np.array([2.0, 2, 0, 0]))
    result = pycoflow.solve(instance, rails=4, cores=2, degrade="rail1=50%")
    assert result.instance.num_flows == 5 and result.completion.tolist() == pytest.approx([4, 4])
    assert result.explain().ports.row(1)[:2] == ("r1", "receiving")


def test_the_checker_tests_each_rail():
    instance = build(x=[("a", "b", 4)])
    schedule = pycoflow.solve(instance, rails=2).schedule
    (first, *_) = pycoflow.verify(instance, schedule, rails=2, degrade="b:rail1=50%").violations
    assert 'output port "b" on rail1' in first.message


def test_a_failure_can_force_a_detour_through_another_rack():
    instance = build(x=[("a", "b", 1)], y=[("c", "c", 1)])
    failed = ["rack0:spine0=0", "rack1:spine1=0"]
    result = pycoflow.solve(instance, rack_size=1, spines=2, routing="ecmp", degrade=failed)
    assert result.completion[0] == 2
    assert pycoflow.verify(instance, result.segment_frame(), fabric=result.fabric).ok


SQUARE = [("a", "s0", 2), ("b", "s3", 2), ("c", "s0", 1), ("c", "s3", 1)]
SQUARE += [("s0", "s1", 1), ("s0", "s2", 1), ("s1", "s3", 1), ("s2", "s3", 1)]
TWO = build(x=[("a", "b", 1), ("a", "b", 1)], idle=[("c", "c", 0)])


@pytest.mark.parametrize(
    ("routes", "options", "message"),
    [
        (["s0>s1>s3", "s0 > s2 > s3"], {}, None),
        (["s0>s1>s3", "s0>s1>s3"], {}, 'the link from "s0" to "s1" of core 0 exceeds'),
        (["s0>s1>s3", "s0>s1>s3"], {"routing": "spray"}, 'the link from "s0" to "s1"'),
        ([None, None], {"routing": "spray"}, None),
        ([None, None], {"routing": "spray", "degrade": "s1=50%"}, 'the bundle from "s0"'),
        (["s0>s1>s3", None], {}, 'flow 1 of coflow "x" has no route'),
        (["s0>s1>s3", "s0>s3"], {}, 'from "s0" to "s3", but no cable joins them'),
        (["s0>s1>s3", "s2>s3"], {}, 'from "a" to "s2", but no cable joins them'),
        (["s0>s1>s3", "s0>s9>s3"], {}, '"s9", which is not in the network'),
        (["s0>s1>s3", "s0>c>s3"], {}, "a host does not forward"),
        (["s0>s1>s3", "s0>s2>s0>s2>s3"], {}, "visits a node twice"),
        (["s0>s1>s3", "s0>s2>s3"], {"degrade": "s2:s3=0"}, "their cable has failed"),
    ],
)
def test_verify_reads_the_route_column(routes, options, message):
    rows = {"flow": [0, 1], "start": [0, 0], "end": [1, 1], "route": routes}
    verdict = pycoflow.verify(TWO, rows, network=SQUARE, **{"routing": "planned"} | options)
    assert verdict.ok if message is None else message in verdict.violations[0].message


def test_verify_refuses_a_route_that_changes_or_is_not_the_hash():
    def message(flows, routes, **options):
        rows = {"flow": flows, "start": [0, 1, 2], "end": [0.5, 1.5, 3], "route": routes}
        return pycoflow.verify(TWO, rows, network=SQUARE, **options).violations[0].message

    one, other = "s0>s1>s3", "s0>s2>s3"
    assert "changes its route" in message([0, 0, 1], [one, other, one], routing="planned")
    drawn = written_paths(pycoflow.solve(TWO, network=SQUARE, routing="ecmp", seed=5))
    wrong = other if "s1" in drawn[0][0] else one
    assert "not its hash" in message([0, 0, 1], [wrong] * 3, routing="ecmp", seed=5)


def test_the_checker_follows_the_solvers_own_routes():
    from pycoflow.checking.checker import check

    problem = Problem(TWO, fabric=pycoflow.Fabric(network=SQUARE, routing="ecmp"))
    schedule = pycoflow.solve(TWO, fabric=problem.fabric).schedule
    for hop, link, cause in (
        (1, NO_LINK, "does not reach"),
        (0, NO_LINK, "does not reach"),
        (0, problem.routes[0, 1], "a gap"),
    ):
        routes = problem.routes.copy()
        routes[0, hop] = link
        messages = [v.message for v in check(problem.with_routes(routes), schedule).violations]
        assert any(cause in message for message in messages)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"network": [("a", "s", 1), ("bb", "s", 1)]}, 'host "b" has no cable'),
        ({"network": [("a", "s", 1), ("b", "t", 1)]}, 'host "a" is cut off from host "b".*No path'),
        ({"network": [("a", "s", 1), ("s", "a", 2)]}, '"s" and "a" is listed twice'),
        ({"network": [("a", "a", 1)]}, 'joins "a" to itself'),
        ({"network": [("a", "b")]}, r"expected \(a, b, rate\)"),
        ({"network": [("a", "b", 0)]}, 'cable "a:b": the rate must be a positive'),
        ({"network": [("a", "s>t", 1), ("b", "s>t", 1)]}, 'has ">" in its name'),
        ({"network": [("a", "b", 1)], "spines": 2}, "conflicts with --spines"),
        ({"network": [("a", "b", 1)], "rack_size": 2}, "conflicts with --rack-size"),
        ({"degrade": {"b": 0}}, 'cut off .* fails every cable of "b"'),
        ({"rails": 2, "degrade": "a:rail0=0 b:rail1=0"}, '"a" is cut off from host "b"'),
        ({"rack_size": 1, "degrade": {"spine0": 0}}, "fails a cable on every path"),
        ({"rack_size": 1, "degrade": {"spin0": 0}}, 'named "spin0". Did you mean "spine0"'),
        ({"rack_size": 1, "degrade": {"rack0:rack1": 0}}, 'no cable joins "rack0" and "rack1"'),
        ({"rails": 2, "degrade": {"rail2": 0}}, "the rails are rail0 to rail1"),
        ({"rails": 2, "degrade": {"z:rail1": 0}}, 'named "z"'),
        ({"degrade": {"a": 25}}, 'as in "25%"'),
        ({"degrade": {"a": "-1%"}}, "the share of its rate must be"),
        ({"degrade": "a"}, "takes WHAT=SHARE"),
        ({"degrade": ["a=1%", "a=2%"]}, "two different shares"),
        ({"pod_size": 2}, "there are no racks"),
        ({"rack_size": 1, "pod_oversubscription": 2}, "there are no pods"),
        ({"rails": 0}, "--rails must be"),
        ({"rails": 10**9}, "past the limit"),
    ],
)
def test_a_wrong_network_is_named(options, message):
    with pytest.raises(pycoflow.InputError, match=message):
        pycoflow.solve(build(x=[("a", "b", 1)]), **options)


def test_hosts_forward_only_without_switches_and_the_hosts_table_names_idle_ones():
    instance, line = build(x=[("a", "d", 1)], y=[("c", "d", 1)]), ["ab", "bc", "cd"]
    cables = [(*ends, 1) for ends in line]
    with pytest.raises(pycoflow.InputError, match='such as "b" are idle hosts'):
        pycoflow.solve(instance, network=cables)
    assert pycoflow.solve(instance, network=cables, hosts={"host": ["b"]}).value == 3


def test_a_network_past_the_limits_is_refused_before_it_is_built():
    instance = build(x=[(n, n + 1, 1) for n in range(5000)])
    with pytest.raises(pycoflow.InputError, match="cables is past the limit"):
        pycoflow.solve(instance, rack_size=1, spines=1000)


@pytest.mark.parametrize(
    "options",
    [{"network": SQUARE}, {"rails": 2}, {"rack_size": 1, "pod_size": 2}],
    ids=["--network", "--rails", "pods"],
)
def test_replay_refuses_what_it_cannot_build(options, request):
    with pytest.raises(pycoflow.InputError, match=f"cannot reproduce {request.node.callspec.id}"):
        pycoflow.replay(TWO, **options)
