"""The sections of a result's page that show its network."""

from __future__ import annotations

import numpy as np

from pycoflow.errors import printable
from pycoflow.model.answer import Answer
from pycoflow.model.arrays import Floats, Ints
from pycoflow.model.network.graph import Network
from pycoflow.report import chart
from pycoflow.report.chart import Chart
from pycoflow.report.network_drawing import MOST_CABLES, network_chart
from pycoflow.report.network_load import link_loads
from pycoflow.report.network_routes import collision_text, spine_chart
from pycoflow.report.network_text import degrade_text
from pycoflow.report.page import Grid, Section
from pycoflow.report.wording import counted, percent

_MOST_RAILS_DRAWN = 8


def network_sections(result: Answer) -> list[Section]:
    """None for the paper's fabric, which is one switch."""
    problem = result.details.problem
    network = problem.topology.network
    has_shape = network.is_inner.any() or network.rails > 1 or problem.fabric.degrade
    if not has_shape or not len(network.tail):
        return []
    loads = link_loads(result)
    lead = _lead(result, loads)
    if problem.routes is None:
        return [_network_section(result, loads, lead)]
    if not network.wiring.spines:
        return [_network_section(result, loads, f"{lead} {collision_text(result)}")]
    spines = Section("Load on each spine", collision_text(result), [("", spine_chart(result))])
    return [_network_section(result, loads, lead), spines]


def _lead(result: Answer, loads: Floats) -> str:
    network, busiest = result.details.problem.topology.network, int(loads.argmax())
    sentences = ["A link's load is the share of its capacity that the whole run uses."]
    if loads[busiest]:
        alike = np.count_nonzero(loads >= loads[busiest] * (1 - 1e-6)) - 1
        others = f", as on {counted(int(alike), 'other link')}" if alike else ""
        sentences.append(
            f"It is highest from {_link_text(network, busiest)}, at "
            f"{percent(loads[busiest])}{others}."
        )
    if degraded := degrade_text(result.fabric):
        sentences.append(f"This run has {degraded}.")
    return " ".join(sentences)


def _network_section(result: Answer, loads: Floats, lead: str) -> Section:
    network = result.details.problem.topology.network
    groups = _by_tier(network)
    if len(network.wiring.ends) > MOST_CABLES:
        charts = [("", _tier_chart(groups, loads))]
    else:
        on_rail = loads.reshape(network.rails, -1).max(axis=1)
        rails = np.argsort(-on_rail, kind="stable")[:_MOST_RAILS_DRAWN].tolist()
        charts = [
            (
                f"rail{rail}" * (network.rails > 1),
                network_chart(network, result.instance, loads, rail),
            )
            for rail in rails
        ]
    rows = [["cables", "count", "slowed", "failed", "mean load", "highest load", "busiest link"]]
    for name, links in groups.items():
        capacity, busiest = network.capacity[links], int(links[loads[links].argmax()])
        slowed = (capacity > 0) & (capacity < network.full_capacity[links])
        counts = (len(links), np.count_nonzero(slowed), np.count_nonzero(capacity == 0))
        rows.append(
            [
                name,
                *(f"{count // 2:,}" for count in counts),
                percent(loads[links].mean()),
                percent(loads[busiest]),
                _link_text(network, busiest) if loads[busiest] else "",
            ]
        )
    return Section("The network", lead, charts, Grid(rows, (0, 6)), chooser="Rail")


def _by_tier(network: Network) -> dict[str, Ints]:
    """The links between each two tiers. Tier 1 has the switches that hosts are cabled to."""
    tiers = np.sort(np.stack([network.tier[network.tail], network.tier[network.head]]), axis=0)
    keys = tiers[0] * network.size + tiers[1]
    groups = {}
    for key in np.unique(keys).tolist():
        low, high = (f"tier {tier}" if tier else "hosts" for tier in divmod(key, network.size))
        groups[f"{low} to {high}"] = np.flatnonzero(keys == key)
    return groups


def _tier_chart(groups: dict[str, Ints], loads: Floats) -> Chart:
    labels = list(groups)[::-1]
    bars = [
        {
            "type": "bar",
            "orientation": "h",
            "name": name,
            "y": labels,
            "x": [100 * float(summary(loads[groups[label]])) for label in labels],
            "marker": {"color": colour},
        }
        for name, summary, colour in (("mean", np.mean, chart.SKY), ("highest", np.max, chart.RED))
    ]
    x = chart.axis("load of the links (%)", range=[0, 100])
    figure = chart.figure(bars, x, chart.rows_axis(labels), 130 + 50 * len(labels))
    return Chart(figure, f"A network of over {MOST_CABLES} cables is summarised by tier.")


def _link_text(network: Network, link: int) -> str:
    tail, head = network.tail[link], network.head[link]
    return printable(f"{network.name(tail)} to {network.name(head)}{network.on_rail(tail)}")
