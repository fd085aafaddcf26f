"""The setting of a run in words: its fabric, and the placement of its jobs."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence

from pycoflow.model.answer import Answer
from pycoflow.model.compared import ComparisonData
from pycoflow.model.problem import Problem
from pycoflow.report.network_text import ABSENT, fabric_parts
from pycoflow.report.wording import rate_text, speaks_of_jobs


def setting_parts(problem: Problem) -> dict[str, str]:
    """A short phrase for each feature, or "" if the setting lacks it."""
    placement = problem.instance.provenance.placement
    placed = f"{placement.name} placement" if placement is not None and placement.name else ""
    return {"placement": placed} | fabric_parts(problem)


def differing(problems: Sequence[Problem]) -> list[str]:
    """The features in which these settings differ."""
    every = [setting_parts(problem) for problem in problems]
    return [key for key in every[0] if len({parts[key] for parts in every}) > 1] if every else []


def label_of(problem: Problem, features: Collection[str]) -> str:
    parts = setting_parts(problem)
    return _joined({key: parts[key] or ABSENT.get(key, f"no {key}") for key in features})


def _joined(parts: Mapping[str, str]) -> str:
    """A bare ratio follows what it belongs to, as in "4 racks at 2:1"."""
    text = ", ".join(dict.fromkeys(filter(None, parts.values())))
    ratio = parts.get("oversubscription")
    return text.replace(f", {ratio}", f" at {ratio}", 1) if ratio else text


def setting_labels(problems: Sequence[Problem]) -> list[str]:
    """What tells each setting from the others."""
    features = differing(problems) or ["cores"]
    labels = [label_of(problem, features) for problem in problems]
    return [
        f"{label} ({labels[:turn].count(label) + 1})" if labels.count(label) > 1 else label
        for turn, label in enumerate(labels)
    ]


def opening(label: str) -> str:
    """A label at the start of a sentence, such as "At 4:1" or "With 2 cores"."""
    return f"At {label}" if re.match(r"[\d.]+(:1| Gbit/s)", label) else f"With {label}"


def by_setting(comparison: ComparisonData) -> dict[str, list[Answer]]:
    """The results under their settings' labels."""
    problems = list(dict.fromkeys(result.details.asked for result in comparison.results))
    return {
        label: [result for result in comparison.results if result.details.asked is problem]
        for label, problem in zip(setting_labels(problems), problems, strict=True)
    }


def setting_text(result: Answer, without: Collection[str] = ()) -> str:
    instance = result.instance
    parts = setting_parts(result.details.problem)
    if parts["placement"] == "packed placement" and len(instance.job_ids) == 1:
        parts["placement"] = ""
    if result.cores > 1:
        parts["cores"] += f", {result.mode}"
    elif speaks_of_jobs(instance) and parts["cores"] == "1 core":
        parts["cores"] = ""
    parts["rate"] = f"each {'NIC' if speaks_of_jobs(instance) else 'port'} {parts['rate']}"
    if local := instance.local_rate.max(initial=0):
        parts["local"] = f"{rate_text(instance, local / instance.rate)} inside a host"
    return _joined({key: part for key, part in parts.items() if key not in without})
