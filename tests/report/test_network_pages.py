"""The network on a result's page, and its names."""

import pytest

import pycoflow
from cases import build
from pycoflow.model.problem import Problem
from pycoflow.report.network import network_sections
from pycoflow.report.network_text import fabric_parts, node_rows

ACROSS = build(a=[("h0", "h2", 4), ("h1", "h3", 4)], b=[("h2", "h3", 1)])


@pytest.mark.parametrize("routing", ["spray", "planned"])
def test_the_drawing_shows_each_cables_load_and_the_slow_ones(routing):
    degrade = {"rack0:spine0": 0, "rack0:spine1": "25%"}
    result = pycoflow.solve(ACROSS, rack_size=2, spines=2, routing=routing, degrade=degrade)
    section = network_sections(result)[0]
    assert "highest from rack0 to spine1, at 100" in section.lead
    assert "rack0:spine0 failed" in section.lead
    traces = section.charts[0][1].figure["data"]
    lines = {trace["name"]: len(trace["x"]) // 3 for trace in traces if "name" in trace}
    assert lines["failed"] == lines["over 75%, slowed"] == 1 and sum(lines.values()) == 8
    tips = [tip for trace in traces for tip in trace.get("hovertext", ())]
    assert any(tip.startswith("h3:rack1") and "15.62% from rack1" in tip for tip in tips)
    assert section.grid.rows[2][:4] == ["tier 1 to tier 2", "4", "1", "1"]


def test_a_large_network_is_summarised_by_tier():
    hosts = {"host": [f"h{n}" for n in range(700)], "rate": [1] * 700}
    result = pycoflow.solve(ACROSS, hosts=hosts, rack_size=2, pod_size=100)
    (section,) = network_sections(result)
    assert [row[1] for row in section.grid.rows[1:]] == ["700", "350", "4"]
    assert "summarised by tier" in section.charts[0][1].note


def test_the_slowest_rail_is_drawn_first_and_names_stay_text(tmp_path):
    cables = [(host, "<blink", 1) for host in ACROSS.port_names]
    result = pycoflow.solve(ACROSS, network=cables, rails=3, degrade="rail2=10%")
    assert [name for name, _ in network_sections(result)[0].charts] == ["rail2", "rail0", "rail1"]
    result.save(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "h3 receiving on rail2" in page and "<blink" not in page


def test_the_names_are_listed_in_ranges():
    fabric = pycoflow.Fabric(rack_size=1, pod_size=2, spines=2, rails=2, degrade={"h1": 0.5})
    problem = Problem(ACROSS, fabric=fabric)
    assert dict(node_rows(problem)) == {
        "Hosts": "h0 to h3",
        "Switches": "rack0 to rack3, spine0 to spine3, superspine0, superspine1",
        "Rails": "rail0, rail1",
        "Cables": "16 a rail, named as in spine3:superspine1",
    }
    assert {"2 pods", "2 rails", "h1 at 50%"} <= set(fabric_parts(problem).values())
