"""The rates of links, as multiples of an instance's rate."""

from __future__ import annotations

from pycoflow.errors import InputError, errors_at, quote
from pycoflow.model.instance import Instance
from pycoflow.model.units import port_rate

Rate = float | str
PLACE = "the fabric"
WIDEST = 1e6
"""No link is more than this many times faster or slower than `--rate`, or rounding would tell."""


def relative_rate(rate: Rate | None, instance: Instance, place: str) -> float:
    with errors_at(place):
        share = 1.0 if rate is None else port_rate(rate, instance.size_unit) / instance.rate
    if not 1 / WIDEST <= share <= WIDEST:
        raise InputError(
            f"{place}: the rate {quote(rate)} is over {WIDEST:,.0f} times from --rate. "
            "Check its unit, or set --rate nearer to it."
        )
    return 1.0 if abs(share - 1) < 1e-14 else share
