"""Slow, obvious versions of what the package does quickly."""

import itertools
import math

import highspy
import numpy as np


def flows_of(instance):
    """(coflow, input, output, duration) of each flow."""
    columns = instance.flow_coflow, instance.flow_src, instance.flow_dst, instance.flow_size
    return [
        (int(k), ("in", int(i)), ("out", int(j)), float(size) / instance.rate)
        for k, i, j, size in zip(*columns, strict=True)
    ]


def groups_of(instance, objective):
    """The weight and the members of each term of the objective."""
    coflows = range(instance.num_coflows)
    if objective == "completion":
        return [(instance.weight[k], [k]) for k in coflows]
    if objective == "makespan":
        return [(1, list(coflows))]
    weights = enumerate(instance.job_weight)
    return [(weight, [k for k in coflows if instance.job[k] == j]) for j, weight in weights]


def value_of(instance, objective, completion):
    groups = groups_of(instance, objective)
    return sum(weight * max(completion[k] for k in members) for weight, members in groups)


def _program(instance, latency=None):
    """A program with each coflow's ready and completion time."""
    lp = highspy.Highs()
    lp.silent()
    ready = [lp.addVariable(lb=float(release)) for release in instance.release]
    done = [lp.addVariable() for _ in ready]
    for k in range(instance.num_coflows):
        lp.addConstr(done[k] >= ready[k] + (0.0 if latency is None else float(latency[k])))
        for j in instance.predecessors(k):
            lp.addConstr(ready[k] >= done[j] + float(instance.delay[k]))
    return lp, ready, done


def _minimum(lp, instance, objective, done):
    for weight, members in groups_of(instance, objective):
        last = lp.addVariable(obj=float(weight))
        for k in members:
            lp.addConstr(last >= done[k])
    lp.run()
    if lp.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        return math.inf
    assert lp.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return lp.getInfo().objective_function_value


def literal_lp(instance, cores, mode, objective):
    """The paper's programs as it writes them: flow variables, and a row for every subset."""
    lp, ready, done = _program(instance)
    on_port = {}
    if mode == "divisible" and cores > 1:
        for k, src, dst, duration in flows_of(instance):
            finish = lp.addVariable()
            lp.addConstr(finish >= ready[k] + duration)
            lp.addConstr(done[k] >= finish)
            for port in (src, dst):
                on_port.setdefault(port, []).append((duration, finish))
    else:
        for (port, k), load in port_loads(instance).items():
            lp.addConstr(done[k] >= ready[k] + load)
            on_port.setdefault(port, []).append((load, done[k]))
    for items in on_port.values():
        items = [item for item in items if item[0]]
        for size in range(1, len(items) + 1):
            for subset in itertools.combinations(items, size):
                least = sum(d for d, _ in subset) ** 2 + sum(d * d for d, _ in subset)
                lp.addConstr(lp.qsum(d * time for d, time in subset) >= least / (2 * cores))
    return _minimum(lp, instance, objective, done)


def port_loads(instance):
    loads = {}
    for k, src, dst, duration in flows_of(instance):
        for port in (src, dst):
            loads[port, k] = loads.get((port, k), 0) + duration
    return loads


def time_indexed(instance, cores, mode, objective):
    """The best schedule that preempts only at whole times, for whole durations."""
    lp, ready, done = _program(instance)
    flows = flows_of(instance)
    horizon = int(instance.release.max() + instance.delay.sum() + sum(f[3] for f in flows))
    whole = [[lp.addBinary() for _ in range(cores)] for _ in ready]
    users = {}
    for k, src, dst, duration in flows:
        on = whole[k] if mode == "indivisible" else [lp.addBinary() for _ in range(cores)]
        lp.addConstr(lp.qsum(on) == 1)
        for core in range(cores if duration else 0):
            sends = [lp.addBinary() for _ in range(horizon)]
            lp.addConstr(lp.qsum(sends) == duration * on[core])
            for t, send in enumerate(sends):
                lp.addConstr(done[k] >= (t + 1) * send)
                lp.addConstr(ready[k] + horizon * send <= t + horizon)
                for port in (src, dst):
                    users.setdefault((port, core, t), []).append(send)
    for sends in users.values():
        lp.addConstr(lp.qsum(sends) <= 1)
    return _minimum(lp, instance, objective, done)


def papers_cores(instance, order, cores, mode):
    """Algorithms 1 and 2."""
    flows, load = flows_of(instance), [{} for _ in range(cores)]
    chosen = [0] * len(flows)

    def with_flows(core, own):
        added = dict(load[core])
        for f in own:
            for port in flows[f][1:3]:
                added[port] = added.get(port, 0) + flows[f][3]
        return added

    def peaks(added):
        return sum(max([0] + [v for p, v in added.items() if p[0] == s]) for s in ("in", "out"))

    for k in order:
        own = [f for f, flow in enumerate(flows) if flow[0] == k]
        for unit in [own] if mode == "indivisible" else [[f] for f in own]:
            if mode == "indivisible":
                costs = [peaks(with_flows(core, unit)) for core in range(cores)]
            else:
                costs = [sum(on.get(port, 0) for port in flows[unit[0]][1:3]) for on in load]
            best = costs.index(min(costs))
            load[best] = with_flows(best, unit)
            for f in unit:
                chosen[f] = best
    return chosen


def simulate(instance, allocate):
    """Event by event. `allocate` maps the ready flows' remaining times to their rates."""
    flows, now, done = flows_of(instance), 0.0, {}
    left = {f: flow[3] for f, flow in enumerate(flows) if flow[3]}
    while True:
        ready = {}
        for k in np.argsort(instance.depth).tolist():
            preds = instance.predecessors(k).tolist()
            if all(j in done for j in preds):
                ready[k] = max([instance.release[k]] + [done[j] + instance.delay[k] for j in preds])
                if k not in done and not any(flows[f][0] == k for f in left):
                    sends = any(flow[0] == k and flow[3] for flow in flows)
                    done[k] = now if sends else ready[k]
        if not left:
            return [done[k] for k in range(instance.num_coflows)]
        active = {f: t for f, t in left.items() if ready.get(flows[f][0], math.inf) <= now + 1e-9}
        rates = {f: rate for f, rate in allocate(active).items() if rate > 1e-12}
        arrivals = [time - now for time in ready.values() if time > now + 1e-9]
        step = min(arrivals + [left[f] / rate for f, rate in rates.items()])
        now += step
        for f, rate in rates.items():
            left[f] -= rate * step
            if left[f] < 1e-9:
                del left[f]


def greedy(instance, priority, cores=None):
    """The paper's loop: by priority, send each flow whose two ports are free."""
    flows = flows_of(instance)

    def allocate(active):
        taken, rates = set(), {}
        for f in sorted(active, key=lambda f: priority(f, active[f])):
            lanes = {(cores[f] if cores else 0, port) for port in flows[f][1:3]}
            if not lanes & taken:
                taken |= lanes
                rates[f] = 1.0
        return rates

    return simulate(instance, allocate)


def list_schedule(instance, order, cores):
    rank = {k: position for position, k in enumerate(order)}
    return greedy(instance, lambda f, _: (rank[instance.flow_coflow[f]], f), cores)


def max_min_fair(instance):
    """Raise all rates together, and freeze the flows of each port that fills."""
    flows = flows_of(instance)

    def allocate(active):
        rates, rising = dict.fromkeys(active, 0.0), set(active)
        while rising:
            room = {}
            for port in {port for f in rising for port in flows[f][1:3]}:
                users = [f for f in active if port in flows[f][1:3]]
                room[port] = (1 - sum(rates[f] for f in users)) / len(rising & set(users))
            step = min(room.values())
            for f in rising:
                rates[f] += step
            rising = {f for f in rising if all(room[p] > step + 1e-12 for p in flows[f][1:3])}
        return rates

    return simulate(instance, allocate)


def exhaustive(instance, cores, mode, objective):
    """The best list schedule over all orders of the flows and all choices of cores."""
    count, owner = instance.num_flows, instance.flow_coflow.tolist()
    best = math.inf
    for on in itertools.product(range(cores), repeat=count):
        split = len(set(zip(owner, on, strict=True))) > len(set(owner))
        if on[:1] > (0,) or (split and mode == "indivisible"):
            continue
        for rank in itertools.permutations(range(count)):
            completion = greedy(instance, lambda f, _, rank=rank: rank[f], on)
            best = min(best, value_of(instance, objective, completion))
    return best


def bssi(instance):
    loads, weight = port_loads(instance), dict(enumerate(instance.weight.tolist()))
    order = []
    while loads := {key: load for key, load in loads.items() if load and key[1] not in order}:
        ports = sorted({port for port, _ in loads})
        port = max(ports, key=lambda p: sum(v for (q, _), v in loads.items() if q == p))
        users = {k: load for (p, k), load in loads.items() if p == port}
        last = min(sorted(users, reverse=True), key=lambda k: weight[k] / users[k])
        price = weight[last] / users[last]
        for k, load in users.items():
            weight[k] = max(weight[k] - price * load, 0)
        order.insert(0, last)
    return [k for k in range(instance.num_coflows) if k not in order] + order


def _least_late(lp, instance, objective, done):
    """Tries every set of coflows to be on time."""
    best, due = math.inf, [k for k in range(len(done)) if instance.deadline[k] < math.inf]
    rows = [lp.addConstr(done[k] <= math.inf) for k in due]
    for kept in itertools.product([True, False], repeat=len(due)):
        for row, k, keep in zip(rows, due, kept, strict=True):
            lp.changeRowBounds(row.index, -math.inf, instance.deadline[k] if keep else math.inf)
        lp.run()
        if lp.getModelStatus().name == "kOptimal":
            best = min(best, instance.weight[due] @ np.logical_not(kept))
    return best


def true_optimum(instance, cores, mode, objective, lanes=None, latency=None):
    """Over all schedules, shared ports too: an LP for each choice of cores and order of events.

    `lanes(f, core)` gives a flow's lanes with their capacities. By default they are the paper's.
    """
    flows = flows_of(instance)
    sending = [f for f, flow in enumerate(flows) if flow[3]]
    coflows = sorted({flows[f][0] for f in sending})
    symmetric = lanes is None
    latency = [0.0] * instance.num_coflows if latency is None else latency.tolist()
    lanes = lanes or (lambda f, core: {(core, port): 1 for port in flows[f][1:3]})
    best = math.inf
    for choice in itertools.product(range(cores), repeat=len(sending)):
        on = dict(zip(sending, choice, strict=True))
        split = len({(flows[f][0], on[f]) for f in sending}) > len(coflows)
        if (symmetric and choice[:1] > (0,)) or (split and mode == "indivisible"):
            continue
        for events in set(itertools.permutations(2 * coflows)):  # Each starts, and then completes.
            lp, ready, done = _program(instance, latency)
            times, sent, active = [lp.addVariable() for _ in events], {f: [] for f in on}, set()
            for turn, k in enumerate(events):
                used = {}
                for f in (f for f in sending if flows[f][0] in active):
                    sent[f].append(lp.addVariable())
                    for lane in lanes(f, on[f]).items():
                        used.setdefault(lane, []).append(sent[f][-1])
                for (_, capacity), amounts in used.items():
                    lp.addConstr(lp.qsum(amounts) <= capacity * (times[turn] - times[turn - 1]))
                if turn:
                    lp.addConstr(times[turn] >= times[turn - 1])
                lp.addConstr(
                    done[k] >= times[turn] + latency[k] if k in active else times[turn] >= ready[k]
                )
                active ^= {k}
            for f, amounts in sent.items():
                lp.addConstr(lp.qsum(amounts) >= flows[f][3])
            minimum = _least_late if objective == "late" else _minimum
            best = min(best, minimum(lp, instance, objective, done))
    return best


def lanes_of(instance, fabric):
    """A function from a flow and a core to its lanes with their capacities."""
    rate = {
        h: (fabric.host_rates.get(h) or instance.rate) / instance.rate for h in instance.port_names
    }
    rack = {host: fabric.racks.get(host) for host in rate}
    ports = zip(instance.port_names, instance.local_rate / instance.rate, strict=False)
    local = {port: share for port, share in ports if share}

    def lanes(f, core):
        src, dst = (instance.port_names[ends[f]] for ends in (instance.flow_src, instance.flow_dst))
        links = {("in", src): rate[src], ("out", dst): rate[dst]}
        for way, host in (("up", src), ("down", dst)) if rack[src] != rack[dst] else ():
            together = sum(rate[other] for other in rate if rack[other] == rack[host])
            links[way, rack[host]] = together / fabric.oversubscription
        inside = {link: local[link[1]] for link in links if link[1] in local}
        on_core = {(core, link): links[link] * fabric.core_speeds[core] for link in links}
        return {lane: c for lane, c in on_core.items() if lane[1] not in inside} | inside

    return lanes


def tightest_first(instance, priority, lanes, classes=None):
    """By priority, flows take all that their tightest lane has free; those of equal priority
    fairly.

    `lanes` maps a flow to its lanes. `classes` may turn the active flows' priorities into others.
    """

    def allocate(active):
        keys = {f: priority(f, left) for f, left in active.items()}
        keys = classes(keys) if classes else keys
        free, rates = (
            {lane: c for f in active for lane, c in lanes(f).items()},
            dict.fromkeys(active, 0),
        )
        for key in sorted(set(keys.values())):
            rising = {f for f in active if keys[f] == key}
            while rising := {f for f in rising if min(free[lane] for lane in lanes(f)) > 1e-12}:
                users = [lane for f in rising for lane in lanes(f)]
                step = min(free[lane] / users.count(lane) for lane in users)
                rates |= {f: rates[f] + step for f in rising}
                for lane in users:
                    free[lane] -= step
        return rates

    return simulate(instance, allocate)
