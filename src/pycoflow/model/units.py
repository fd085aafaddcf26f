"""Units of size, time and rate. Wherever time has a unit, it is the millisecond."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pycoflow.errors import InputError, quote, warn
from pycoflow.model.limits import LARGEST_NUMBER

SIZE_UNITS = {"B": 1.0}
for _power, _prefix in enumerate("KMGTP", 1):
    SIZE_UNITS[f"{_prefix}B"] = 1000.0**_power
    SIZE_UNITS[f"{_prefix}iB"] = 1024.0**_power
    SIZE_UNITS[f"{_prefix}bit"] = 1000.0**_power / 8
SIZE_UNITS["bit"] = 1 / 8

_SIZE_NAMES = {name.lower(): name for name in SIZE_UNITS} | {
    f"{prefix}{word}{plural}": f"{letter}{unit}"
    for prefix, letter in [("", ""), ("kilo", "K"), ("mega", "M"), ("giga", "G"), ("tera", "T")]
    for word, unit in [("byte", "B"), ("bit", "bit")]
    for plural in ("", "s")
}

_MILLISECONDS = {
    name: factor
    for names, factor in [
        ("ns nanos nanosecond nanoseconds", 1e-6),
        ("us µs μs micros microsecond microseconds", 1e-3),
        ("ms msec millis millisecond milliseconds", 1.0),
        ("s sec secs second seconds", 1e3),
        ("min mins minute minutes", 6e4),
        ("h hr hour hours", 3.6e6),
    ]
    for name in names.split()
}

_NUMBER = r"((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
_RATE = re.compile(_NUMBER + r"\s*([kKmMgGtT]i?)?(bits?|[bB]ytes?|b|B)(?:ps|/s)")
_ETHERNET = re.compile(_NUMBER + r"\s*([MGT]|g)(?:b?E|be|ig)?")
"""A link's trade name, such as 100G or 25GbE, which always counts bits."""
_DURATION = re.compile(_NUMBER + r"\s*(\D+)")
_PLAUSIBLE_GBPS = (0.005, 3200.0)
"""A port rate outside this range was probably meant in another unit."""
_ETHERNET_GBPS = (10, 25, 40, 50, 100, 200, 400, 800)


def size_unit(word: str) -> str | None:
    """The standard spelling of a unit of size, or None."""
    return _SIZE_NAMES.get(word.lower())


def milliseconds(word: str) -> float | None:
    """How many milliseconds a unit of time is, or None."""
    return _MILLISECONDS.get(word.lower())


def duration_ms(text: str) -> float | None:
    """The milliseconds in a text such as "500ms" or "2m"; None if it is no number with a unit."""
    if (match := _DURATION.fullmatch(text.strip())) is None:
        return None
    factor = milliseconds("min" if match[2] == "m" else match[2])
    return None if factor is None else float(match[1]) * factor


def port_rate(rate: float | str | None, unit: str | None) -> float:
    """A port's rate in sizes a time unit, where sizes are in `unit`."""
    if rate is None:
        return 1.0 if unit is None else 125_000 / SIZE_UNITS[unit]
    try:
        value = float(rate)
    except (TypeError, ValueError, OverflowError):
        value = _bytes_a_second(str(rate).strip()) / 1000
        if unit is None:
            raise InputError(
                f"the rate {quote(rate)} has a unit, but the sizes have none. Give the rate as "
                'a plain number, or name the unit of the sizes, as in a column "size_mb".'
            ) from None
        value /= SIZE_UNITS[unit]
    if not 1 / LARGEST_NUMBER < value < LARGEST_NUMBER:
        raise InputError(f"the rate must be a positive, finite number, not {quote(rate)}.")
    return value


def _bytes_a_second(text: str) -> float:
    if ethernet := _ETHERNET.fullmatch(text):
        text = f"{ethernet[1]}{ethernet[2]}bps"
    if (match := _RATE.fullmatch(text)) is None:
        raise InputError(
            f"cannot read the rate {quote(text)}. Write a number, or a rate such as "
            '"100Gbps", "25 Gbit/s" or "125MB/s".'
        )
    number, prefix, word = match.groups()
    scale = SIZE_UNITS[_SIZE_NAMES[f"{prefix or ''}b".lower()]]
    return float(number) * scale / (8 if word == "b" or word.startswith("bit") else 1)


def gigabits(rate: float, unit: str) -> float:
    """A rate in sizes a millisecond, as Gbit/s."""
    return rate * SIZE_UNITS[unit] / 125_000


def _is_bare(rate: object) -> bool:
    return re.fullmatch(_NUMBER, str(rate).strip()) is not None


def warn_if_bare(rate: float | str | None, unit: str | None, what: str = "the rate") -> bool:
    """Warn about a rate without a unit that was probably meant in Gbit/s. Returns whether so."""
    if rate is None or unit is None or not _is_bare(rate):
        return False
    value, speed = float(rate), gigabits(float(rate), unit)
    typed_speed = isinstance(rate, str) and value in _ETHERNET_GBPS
    if _PLAUSIBLE_GBPS[0] <= speed <= _PLAUSIBLE_GBPS[1] and not typed_speed:
        return False
    warn(
        f"{what} {value:g} has no unit, so it means {value:g} {unit} a ms, which is "
        f'{format_number(speed)} Gbit/s. For {value:g} Gbit/s, write "{value:g}Gbps".'
    )
    return True


def with_shared_unit(rates: Sequence[Any]) -> list[Any]:
    """In a list of texts such as 10,25,100Gbps, a bare number takes the next unit after it."""
    shared, unit = [], ""
    for rate in reversed(rates):
        if isinstance(rate, str) and not _is_bare(rate):
            unit = re.sub(f"^{_NUMBER}", "", rate.strip())
        shared.append(rate + unit if isinstance(rate, str) and _is_bare(rate) else rate)
    return shared[::-1]


def format_number(value: float, unit: str | None = None) -> str:
    text = f"{value:,.0f}" if 1e4 <= abs(value) < 1e18 else f"{value:,.5g}"
    return f"{text} {unit}" if unit else text


class TimeFormat(NamedTuple):
    """Writes all the times of one answer in one unit."""

    unit: str | None = None
    scale: float = 1.0
    """The instance's time units in one `unit`."""

    @staticmethod
    def fitting(typical: float, unit: str | None) -> TimeFormat:
        """The unit in which this time, the answer's main figure, is easiest to read."""
        if unit is None or not typical > 0:
            return TimeFormat(unit)
        if typical >= 1000:
            return TimeFormat("s", 1e3)
        return TimeFormat("ms") if typical >= 0.1 else TimeFormat("µs", 1e-3)

    def __call__(self, time: float) -> str:
        if self.unit is None:
            return format_number(time)
        value = time / self.scale
        if not 1e-9 < abs(value) < 1e18:
            return format_number(value, self.unit)
        if abs(value) >= 1000:
            return f"{value:,.0f} {self.unit}"
        digits = np.format_float_positional(value, 4, fractional=False, trim="-")
        return f"{digits} {self.unit}"
