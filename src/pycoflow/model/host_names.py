"""Matching the hosts of a fabric, which may be a whole cluster, to the ports of an instance."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

from pycoflow.errors import InputError, quote, suggest
from pycoflow.model.draft import same_text


def match_hosts(
    ports: Sequence[str], listed: Collection[str], what: str, place: str = "the fabric"
) -> list[str]:
    """The listed name of each port. A short name matches a full one where only one fits.

    Raises:
        InputError: A port is not listed, so it has no `what`, or several names fit it.
    """
    exact = {same_text(host): host for host in listed}
    found = [exact.get(same_text(port)) for port in ports]
    unclaimed = set(listed) - set(found)
    by_short_name: dict[str, list[str]] = {}
    for host in sorted(unclaimed):
        by_short_name.setdefault(_short(host), []).append(host)
    names, missing = [], []
    for port, name in zip(ports, found, strict=True):
        near = [name] if name else [h for h in by_short_name.get(_short(port), ()) if _fit(h, port)]
        if len(near) > 1 or (near and not name and near[0] not in unclaimed):
            raise InputError(
                f"{place}: it is not clear which listed host {quote(port)} is, since more than "
                f"one name fits {quote(_short(port))}. Write the full names."
            )
        unclaimed -= set(near)
        names += near
        missing += [port] * (not near)
    if missing:
        more = f" (and {len(missing) - 1:,} more)" * (len(missing) > 1)
        hint = next((h for h in sorted(unclaimed)[:1000] if suggest(h, missing[:1])), None)
        typo = (
            f" The listed host {quote(hint)} is not in the input.{suggest(hint, missing)}"
            if hint
            else ""
        )
        raise InputError(
            f"{place}: host {quote(missing[0])}{more} has no {what}. List every host.{typo}"
        )
    return names


def _short(host: str) -> str:
    """The first label of a domain name. An IP address has no short form."""
    return host if re.fullmatch(r"[\d.]+", host) else same_text(host).casefold().partition(".")[0]


def _fit(one: str, other: str) -> bool:
    shorter, longer = sorted((one.casefold() + ".", other.casefold() + "."), key=len)
    return longer.startswith(shorter)


def natural(text: str) -> list[tuple[int, str]]:
    """A key that sorts "node2" before "node10"."""
    parts = enumerate(re.split(r"([0-9]+)", text))
    return [(len(p.lstrip("0")), p.lstrip("0")) if n % 2 else (0, p) for n, p in parts]
