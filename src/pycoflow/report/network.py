"""The sections of a result's page that show its network."""

from __future__ import annotations

from pycoflow.model.answer import Answer
from pycoflow.report.page import Section
from pycoflow.report.spines import collision_text, spine_chart


def network_sections(result: Answer) -> list[Section]:
    if result.details.problem.routes is None:
        return []
    return [Section("Load on each spine", collision_text(result), [("", spine_chart(result))])]
