"""What planned routes gain over ECMP, what scheduling gains, and what both gain together."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from pycoflow.model.answer import Answer
from pycoflow.report.wording import change, has_jobs


def typical_job_time(result: Answer) -> float:
    """The mean job time, over all draws if there are several."""
    draws = result.draws
    return result.mean_job_time if draws is None else float(draws.mean_job_time.mean())


def routing_sentence(fabrics: Iterable[list[Answer]]) -> list[str]:
    """For the first pair of fabrics that differ only in ECMP against planned routes."""
    pairs: dict[object, dict[str, list[Answer]]] = {}
    for results in fabrics:
        fabric = results[0].fabric
        rest = replace(fabric, routing="spray", draws=None), results[0].instance.rate
        pairs.setdefault(rest, {})[fabric.routing] = results
    for pair in pairs.values():
        if {"ecmp", "planned"} <= pair.keys():
            hashed, planned = (
                {r.method: typical_job_time(r) for r in pair[key]} for key in ("ecmp", "planned")
            )
            if all(times.get("fair") and all(times.values()) for times in (hashed, planned)):
                return [_sentence(hashed, planned, has_jobs(pair["ecmp"][0]))]
    return []


def _sentence(hashed: dict[str, float], planned: dict[str, float], jobs: bool) -> str:
    text = (
        f"Against fair sharing with ECMP, {'jobs' if jobs else 'coflows'} are "
        f"{change(hashed['fair'] / planned['fair'])} with planned routing"
    )
    if others := sorted((hashed.keys() & planned.keys()) - {"fair"}):
        best = min(others, key=planned.__getitem__)
        text += (
            f", {change(hashed['fair'] / hashed[best])} with scheduling by {best}, "
            f"and {change(hashed['fair'] / planned[best])} with both"
        )
    return f"{text}."
