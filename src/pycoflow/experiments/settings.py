"""The generator's settings, checked. Loads nothing heavy."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from pycoflow.errors import InputError, check_choice, quote
from pycoflow.model.draft import amount
from pycoflow.model.limits import check_limit, whole_number
from pycoflow.model.units import port_rate

SHAPES = ("chain", "tree", "fork-join", "layers")
PATTERNS = ("shuffle", "all-to-all", "ring-all-reduce")


def check_slack(slack: Sequence[float]) -> None:
    two = isinstance(slack, Sequence) and len(slack) == 2
    if not two or amount(slack[0], "the slack", "the generator") > amount(
        slack[1], "the slack", "the generator"
    ):
        raise InputError(
            f"the slack needs a minimum and a maximum factor, such as 1,2, not {quote(slack)}."
        )


@dataclass(frozen=True, kw_only=True)
class Workload:
    """`generate` documents the fields."""

    count: int = 100
    ports: int = 50
    load: float = 0.7
    mix: Sequence[float] = (52, 16, 15, 17)
    max_weight: int = 1
    shape: str | None = None
    depth: int | None = None
    width: int = 4
    delay: float = 0.0
    pattern: str = "shuffle"
    workers: int | None = None
    rate: float | str | None = None
    slack: Sequence[float] | None = None

    def __post_init__(self) -> None:
        check_limit("coflows", whole_number("count", self.count, 0), "the generator")
        check_limit("ports", whole_number("ports", self.ports, 1), "the generator")
        for key in ("max_weight", "width"):
            check_limit("coflows", whole_number(key, getattr(self, key), 1), key)
        for key in ("load", "delay"):
            amount(getattr(self, key), key, "the generator")
        check_choice("pattern", self.pattern, PATTERNS)
        if self.shape is not None:
            check_choice("shape", self.shape, SHAPES)
        port_rate(self.rate, "MB")
        if self.slack is not None:
            check_slack(self.slack)
        four = isinstance(self.mix, Sequence) and len(self.mix) == 4
        if not four or not sum(amount(share, "a share", "the mix") for share in self.mix):
            raise InputError(
                "the mix is four shares, not all zero: short narrow, long narrow, short wide and "
                f"long wide. It cannot be {quote(self.mix)}."
            )
        if self.depth is not None and whole_number("depth", self.depth, 1) > max(self.count, 1):
            raise InputError(f"a depth of {self.depth} needs as many coflows, not {self.count}.")
        if self.pattern == "shuffle" and self.workers is not None:
            raise InputError("workers apply only to the patterns all-to-all and ring-all-reduce.")
        if self.pattern != "shuffle" and whole_number("workers", self.group, 2) > self.ports:
            raise InputError(f"{self.group} workers need as many ports, not {self.ports}.")
        if self.pattern == "ring-all-reduce":
            self._check_ring()

    def _check_ring(self) -> None:
        if self.shape not in (None, "chain") or self.depth not in (None, self.steps):
            raise InputError(
                f"a ring of {self.group} workers is a chain of {self.steps} coflows. "
                "Set the number of workers, and leave out the shape and the depth."
            )
        if 0 < self.count < self.steps:
            raise InputError(f"a ring of {self.group} workers needs {self.steps} coflows or more.")

    @property
    def group(self) -> int:
        """The workers of one collective."""
        return min(8, max(self.ports, 2)) if self.workers is None else self.workers

    @property
    def steps(self) -> int:
        """The depth of a whole job."""
        if self.pattern == "ring-all-reduce":
            return 2 * (self.group - 1)
        return self.depth or (1 if self.shape is None else 3)

    @property
    def form(self) -> str:
        return "chain" if self.pattern == "ring-all-reduce" else self.shape or "layers"
