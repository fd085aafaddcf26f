"""Checking the routes that a schedule claims for its flows, in its `spine` or `route` column."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pycoflow.checking.checker import MOST_NAMED, Violation
from pycoflow.checking.network import Ends
from pycoflow.errors import quote
from pycoflow.model.arrays import Flags, Ids, Ints
from pycoflow.model.draft import same_text
from pycoflow.model.problem import Problem
from pycoflow.model.schedule import Routes, Schedule

_EMPTY, _UNKNOWN = -1, -2
"""Cells of a route that hold no node."""


def with_claimed_routes(
    problem: Problem, schedule: Schedule, hash_is_known: bool
) -> tuple[Problem, list[Violation]]:
    """The problem on the schedule's own routes, and what is wrong with those routes."""
    spines = problem.topology.network.wiring.spines
    is_sprayed = problem.fabric.routing == "spray"
    has_spines = schedule.spine is not None and len(spines) > is_sprayed
    if not has_spines and schedule.route is None and not problem.needs_routes:
        return problem, []
    by_spine = has_spines or (bool(spines) and schedule.route is None)
    claims = _Claims(problem, schedule, "spine" if by_spine else "route")
    switches = claims.of_spines(schedule.spine) if by_spine else claims.of_names(schedule.route)
    if is_sprayed and not claims.any_given:
        return problem, []
    routes = claims.links(switches)
    if hash_is_known and problem.routes is not None:
        claims.compare(routes, problem.routes)
    return problem.with_routes(routes), list(dict.fromkeys(claims.violations))[:MOST_NAMED]


class _Claims:
    """Its arrays have an entry for each flow that uses cables, in the order of `Ends.flows`."""

    def __init__(self, problem: Problem, schedule: Schedule, kind: str) -> None:
        self._instance = problem.instance
        self._graph = problem.topology.network
        self._ends = Ends(problem)
        self._kind = kind
        entry = np.full(self._instance.num_flows + 1, -1)
        entry[self._ends.flows] = np.arange(len(self._ends.flows))
        entry = entry[np.clip(schedule.flow, -1, self._instance.num_flows)]
        self._segments = np.flatnonzero(entry >= 0)
        self._entry = entry[self._segments]
        """Of each of those segments."""
        self._valid = np.zeros(len(self._ends.flows), bool)
        """Whether the flow has segments, and nothing has been found wrong with its route."""
        self._valid[self._entry] = True
        self._first_node = self._ends.sender - self._ends.sender % len(self._graph.wiring.names)
        self._spine = np.empty(0, np.int64)
        self.any_given = False
        self.violations: list[Violation] = []

    def of_spines(self, column: Ids | None) -> Ints:
        """Each flow's switches, from the spine of each segment."""
        ends, spines = self._ends, self._graph.wiring.spines
        crosses = ends.source != ends.target
        given = np.full(len(self._entry), -1) if column is None else column[self._segments]
        given = np.where(crosses[self._entry], given, -1)
        self.any_given = bool((given >= 0).any())
        spine = self._spine = self._of_first_segments(given)
        lowest, highest = spine.copy(), spine.copy()
        np.minimum.at(lowest, self._entry, given)
        np.maximum.at(highest, self._entry, given)
        other = np.where(lowest < spine, lowest, highest)
        self._refuse(crosses & (lowest < 0), lambda f: "leaves its rack, but has no spine")
        self._refuse(
            highest >= len(spines),
            lambda f: f"is on spine {highest[f]}, but the spines are 0 to {len(spines) - 1}",
        )
        self._refuse(other != spine, lambda f: f"changes spine, from {spine[f]} to {other[f]}")
        through = np.stack([self._first_node + spines.start + spine, ends.target], axis=1)
        through[~(crosses & self._valid)] = _EMPTY
        return np.column_stack([ends.source, through])

    def of_names(self, column: Routes | None) -> Ints:
        """Each flow's switches, from the names in each segment."""
        if column is None or not len(self._entry):
            return np.empty((len(self._valid), 0), np.int64)
        graph = self._graph
        by_forwarding = np.argsort(graph.forwards[: len(graph.wiring.names)], kind="stable")
        number = {same_text(graph.name(node)): node for node in by_forwarding.tolist()}
        nodes = np.array([*(number.get(same_text(n), _UNKNOWN) for n in column.names), _EMPTY])
        rows = column.row[self._segments]
        row = self._of_first_segments(rows)
        names = column.switches[row]
        switches = nodes[names]
        self.any_given = bool((names[self._valid] >= 0).any())

        def unknown(f: int) -> str:
            name = column.names[names[f, (switches[f] == _UNKNOWN).argmax()]]
            return f"crosses {quote(name)}, which is not in the network"

        self._refuse((switches == _UNKNOWN).any(axis=1), unknown)
        others = np.flatnonzero(rows != row[self._entry])
        differs = _packed(nodes[column.switches[rows[others]]])
        differs = differs != _packed(switches[self._entry[others]])
        changes = np.zeros(len(row), bool)
        changes[self._entry[others[differs.any(axis=1)]]] = True
        self._refuse(changes, lambda f: "changes its route")
        return np.where(switches < 0, _EMPTY, switches + self._first_node[:, None])

    def links(self, switches: Ints) -> Ids:
        """Each flow's row of `Problem.routes`. A route that is no path is left empty."""
        graph, ends = self._graph, self._ends
        is_empty = (switches == _EMPTY).all(axis=1)
        # Where there is nothing to choose, as under one switch, the route may be left out.
        needs_path = ~(is_empty & (ends.source == ends.target)) & self._valid
        nodes = _packed(np.column_stack([ends.sender, switches, ends.receiver]))
        tail, head = nodes[:, :-1], nodes[:, 1:]
        is_hop = (head != _EMPTY) & needs_path[:, None]
        keys = graph.tail * graph.size + graph.head
        order = np.argsort(keys)
        wanted = tail * graph.size + head
        link = order[np.minimum(np.searchsorted(keys[order], wanted), len(keys) - 1)]

        def between(wrong: Flags, cause: str) -> Callable[[int], str]:
            def text(f: int) -> str:
                a, b = (quote(graph.name(end[f, wrong[f].argmax()])) for end in (tail, head))
                return f"goes from {a} to {b}, {cause}"

            return text

        missing = is_hop & (keys[link] != wanted)
        failed = is_hop & (graph.capacity[link] == 0)
        through_host = is_hop & ~graph.forwards[tail]
        through_host[:, 0] = False
        self._refuse(is_empty & missing.any(axis=1), lambda f: "has no route")
        for wrong, cause in (
            (missing, "but no cable joins them"),
            (failed, "but their cable has failed"),
            (through_host, "but a host does not forward traffic"),
        ):
            self._refuse(wrong.any(axis=1), between(wrong, cause))
        visited = np.sort(np.where(is_hop, tail, _EMPTY), axis=1)
        loops = ((visited[:, 1:] == visited[:, :-1]) & (visited[:, 1:] != _EMPTY)).any(axis=1)
        loops |= (switches == ends.receiver[:, None]).any(axis=1) & needs_path
        self._refuse(loops, lambda f: "visits a node twice")

        inner = _packed(np.where(is_hop & graph.is_inner[link] & self._valid[:, None], link, -1))
        inner = inner[:, : int((inner >= 0).sum(axis=1).max(initial=0))]
        routes = np.full((self._instance.num_flows, inner.shape[1]), -1, np.int32)
        routes[ends.flows] = inner
        return routes

    def compare(self, routes: Ids, hashed: Ids) -> None:
        width = max(routes.shape[1], hashed.shape[1])
        claimed, drawn = (
            np.pad(each[self._ends.flows], ((0, 0), (0, width - each.shape[1])), constant_values=-1)
            for each in (routes, hashed)
        )

        def cause(f: int) -> str:
            way = f"spine {self._spine[f]}" if self._kind == "spine" else "a route"
            return f"is on {way}, which is not its hash"

        self._refuse((claimed != drawn).any(axis=1), cause)

    def _of_first_segments(self, values: Ids | Ints) -> Ints:
        first = np.full(len(self._valid), -1)
        first[self._entry[::-1]] = values[::-1]
        return first

    def _refuse(self, wrong: Flags, cause: Callable[[int], str]) -> None:
        instance = self._instance
        for entry in np.flatnonzero(wrong & self._valid)[:MOST_NAMED].tolist():
            flow = self._ends.flows[entry]
            coflow = quote(instance.coflow_ids[instance.flow_coflow[flow]])
            message = f"flow {flow} of coflow {coflow} {cause(entry)}"
            self.violations.append(Violation(self._kind, message))
        self._valid &= ~wrong


def _packed(table: Ints) -> Ints:
    """Each row with its empty cells moved to the end."""
    return np.take_along_axis(table, np.argsort(table == _EMPTY, axis=1, kind="stable"), axis=1)
