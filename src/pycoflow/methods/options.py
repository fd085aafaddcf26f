"""How to solve, checked."""

from __future__ import annotations

from dataclasses import dataclass

from pycoflow.errors import InputError, check_choice, quote, warn
from pycoflow.methods.plugins import Aalo, CoreRule, Policy
from pycoflow.methods.table import METHODS, ORDERS, TABLE, Kind
from pycoflow.model.arrays import Ints
from pycoflow.model.draft import amount
from pycoflow.model.limits import whole_number
from pycoflow.model.units import duration_ms
from pycoflow.progress import processors

MOST_CLASSES = 64
Method = str | Aalo | Policy


def gap_of(given: float | str | None) -> float | None:
    """A gap as a fraction, from a number or from text such as "1%"."""
    if given is None:
        return None
    percent = isinstance(given, str) and "%" in given
    if isinstance(given, str):
        try:
            given = float(given.strip().removesuffix("%")) / (100 if percent else 1)
        except ValueError:
            raise InputError(f'a gap is written as 0.01 or "1%", not {quote(given)}.') from None
    gap = amount(given, "the gap", "the options")
    if 1 <= gap <= 100 and not percent:
        warn(f'a gap of {gap:g} means {gap:,.0%}. For {gap:g} percent, write "{gap:g}%".')
    return gap


def seconds_of(given: float | str | None) -> float | None:
    """A time limit in seconds, from a number or from text such as "30s" or "2m"."""
    if not isinstance(given, str):
        return given
    try:
        return float(given) if (length := duration_ms(given)) is None else length / 1000
    except ValueError:
        raise InputError(
            f'a time limit is written in seconds, or as "30s" or "2m", not {quote(given)}.'
        ) from None


@dataclass(frozen=True, kw_only=True)
class Options:
    """How to solve. `solve` documents the fields."""

    method: Method = "auto"
    order: Ints | None = None
    core_rule: CoreRule | None = None
    time_limit: float | None = None
    seed: int = 0
    interval: float | None = None
    threads: int | None = None
    keep_segments: bool = True
    gap: float | None = None
    quick_bound: bool = False
    classes: int | None = None
    per_job: bool = False
    most_segments: float | None = None
    """A policy gives up past so many, with `OutOfTime`."""

    def __post_init__(self) -> None:
        if not isinstance(self.method, Aalo | Policy):
            check_choice("method", self.method, METHODS)
        if isinstance(self.method, type):
            raise InputError(
                f"a policy is an object: write {self.method.__name__}(), with brackets."
            )
        whole_number("the seed", self.seed, 0)
        if self.threads is not None:
            whole_number("threads", self.threads, 1)
        for what, number in (("the time limit", self.time_limit), ("the interval", self.interval)):
            if number is not None:
                amount(number, what, "the options")
        if self.classes is not None and whole_number("--classes", self.classes, 1) > MOST_CLASSES:
            raise InputError(
                f"DSCP has {MOST_CLASSES} values, so there cannot be {self.classes} classes."
            )
        if self.classes is not None and self.core_rule:
            raise InputError(
                "with classes, cores are chosen on arrival. Drop the classes or the core rule."
            )
        if self.per_job and self.classes is None:
            raise InputError("--per-job gives each job one priority class. Give --classes too.")
        if self.per_job and (self.method != "auto" or self.order is not None):
            raise InputError("--per-job chooses the classes itself. Drop the method or the order.")
        if self.order is not None and self.method != "auto":
            raise InputError(
                f"an order replaces the method. Drop it, or the method {quote(self.name)}."
            )
        if self.core_rule and self.order is None and self.method not in ("paper", *ORDERS):
            raise InputError(
                "a core rule needs a fixed order: your own, a named one, or the paper's."
            )

    @property
    def name(self) -> str:
        if isinstance(self.method, Aalo | str):
            return "aalo" if isinstance(self.method, Aalo) else self.method
        return str(getattr(self.method, "name", type(self.method).__name__))

    @property
    def kind(self) -> Kind:
        if self.order is not None:
            return Kind.ORDER
        return TABLE[self.method].kind if isinstance(self.method, str) else Kind.POLICY

    @property
    def ranks_coflows(self) -> bool:
        """Whether the method has an order of whole coflows."""
        named = isinstance(self.method, str) and TABLE[self.method].order is not None
        return named or self.kind is not Kind.POLICY

    @property
    def asks_for_more(self) -> bool:
        """Whether to go past the default effort."""
        return self.gap is not None or self.time_limit is not None

    @property
    def needs_lp(self) -> bool:
        return self.kind in (Kind.SEARCH, Kind.PAPER)

    def thread_count(self) -> int:
        return self.threads or processors()
