"""How to solve. Each option is declared here once, with its default, its check and its help.

`--help` loads this module, so the checks import what they need when they run.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal

from pycoflow.errors import InputError, quote, warn
from pycoflow.methods.method import Method, method_of
from pycoflow.methods.table import Kind
from pycoflow.model.dscp import DSCP_VALUES, checked_dscp, warn_if_reserved
from pycoflow.model.limits import whole_number
from pycoflow.options import Option
from pycoflow.progress import processors

_AUTO = method_of("auto")


def _amount(given: object, what: str) -> float:
    from pycoflow.model.draft import amount

    return amount(given, what, "the options")


def _seconds(given: float | str) -> float:
    from pycoflow.model.units import duration_ms

    if isinstance(given, str):
        try:
            given = float(given) if (length := duration_ms(given)) is None else length / 1000
        except ValueError:
            raise InputError(
                f'a time limit is written in seconds, or as "30s" or "2m", not {quote(given)}.'
            ) from None
    return _amount(given, "the time limit")


def _gap(given: float | str) -> float:
    if isinstance(given, str):
        try:
            given = float(given.strip().removesuffix("%")) / (100 if "%" in given else 1)
        except ValueError:
            raise InputError(f'a gap is written as 0.01 or "1%", not {quote(given)}.') from None
    return _amount(given, "the gap")


def _interval(given: float | str) -> float | str:
    if isinstance(given, str):
        if given == "coflows":
            return "coflows"
        try:
            given = float(given)
        except ValueError:
            raise InputError(
                f'the interval is a time as a plain number, or "coflows", not {quote(given)}.'
            ) from None
    return _amount(given, "the interval")


def _classes(given: int) -> int:
    if whole_number("--classes", given, 1) > DSCP_VALUES:
        raise InputError(f"DSCP has {DSCP_VALUES} values, so there cannot be {given} classes.")
    return int(given)


def _declared(
    kind: type,
    metavar: str | None,
    help: str,
    check: Callable[[Any], Any] | None,
    default: Any = None,
) -> Any:
    """A field that users can set. Its check also converts text, such as "2m" or "1%"."""
    option = Option("", kind, metavar, help, default)
    return field(default=default, metadata={"option": option, "check": check})


def _switch(help: str) -> Any:
    return _declared(bool, None, help, bool, False)


@dataclass(frozen=True, kw_only=True)
class Options:
    """One method, and how to run it."""

    method: Method = _AUTO
    time_limit: float | None = _declared(
        str,
        "TIME",
        "Time budget for improving the schedule and the bound, such as 30s or 2m.",
        _seconds,
    )
    gap: float | None = _declared(
        str, "X", "Keep improving until the gap is at most X, such as 0.01 or 1%.", _gap
    )
    classes: int | None = _declared(
        int, "N", "Enforce the order with N strict priority classes.", _classes
    )
    per_job: bool = _switch("With --classes, give each job one class for its whole run.")
    dscp: tuple[int, ...] | None = _declared(
        str, "A,B", "With --classes, the DSCP value of each class, class 0 first.", None
    )
    seed: int = _declared(
        int,
        "N",
        "Random seed. The same seed gives the same result.",
        lambda seed: whole_number("the seed", seed, 0),
        0,
    )
    interval: float | Literal["coflows"] | None = _declared(
        str,
        "TIME",
        "How long a policy may keep its rates after a flow ends. 0 is exact, and coflows is "
        "CoflowSim's rule. [default: chosen by size]",
        _interval,
    )
    quick_bound: bool = _switch("Prove only the bounds that need no solver.")
    threads: int | None = _declared(
        int,
        "N",
        "Maximum number of threads. [default: all processors]",
        lambda threads: whole_number("threads", threads, 1),
    )
    keep_segments: bool = True

    def __post_init__(self) -> None:
        for each in fields(self):
            value = getattr(self, each.name)
            if each.metadata.get("check") and value is not each.default:
                object.__setattr__(self, each.name, each.metadata["check"](value))
        if self.per_job and self.classes is None:
            raise InputError("--per-job gives each job one priority class. Give --classes too.")
        if self.per_job and self.kind is not Kind.SEARCH:
            raise InputError("--per-job chooses the classes itself. Drop the method or the order.")
        if self.dscp is not None:
            object.__setattr__(self, "dscp", checked_dscp(self.dscp, self.classes))

    @property
    def kind(self) -> Kind:
        return self.method.kind

    @property
    def needs_lp(self) -> bool:
        return self.method.needs_lp

    @property
    def asks_for_more(self) -> bool:
        """Whether to go past the default effort."""
        return self.gap is not None or self.time_limit is not None

    def for_method(self, method: Method) -> Options:
        """The options that several methods share, for one of them. Only `auto` has `per_job`."""
        return replace(self, method=method, per_job=self.per_job and method.kind is Kind.SEARCH)

    def thread_count(self) -> int:
        return self.threads or processors()


SOLVING: dict[str, Option] = {
    each.name: each.metadata["option"]._replace(name=each.name)
    for each in fields(Options)
    if each.metadata
}


def options_of(arguments: Mapping[str, Any], **fixed: Any) -> Options:
    """The options among a function's arguments, or among the keys of a plan."""
    options = Options(**{key: arguments[key] for key in SOLVING if key in arguments} | fixed)
    if options.gap and 1 <= options.gap <= 100 and "%" not in str(arguments.get("gap")):
        gap = options.gap
        warn(f'a gap of {gap:g} means {gap:,.0%}. For {gap:g} percent, write "{gap:g}%".')
    if options.dscp:
        warn_if_reserved(options.dscp)
    return options
