"""The table of methods. It loads nothing, so that `--help` can show it."""

from __future__ import annotations

from enum import Enum
from typing import NamedTuple


class Kind(Enum):
    SEARCH = "the default search"
    PAPER = "the order of the paper's linear program"
    ORDER = "a function from the problem and its demand to an order"
    POLICY = "a function from a setup to the network that simulates it"


class Entry(NamedTuple):
    kind: Kind
    code: str
    ranks_coflows: bool = False
    """For a policy, whether it has an order of whole coflows, which classes can enforce."""


TABLE = {
    "auto": Entry(Kind.SEARCH, "methods.search.table:stages_for"),
    "paper": Entry(Kind.PAPER, "methods.orders.paper:paper_order"),
    "fifo": Entry(Kind.ORDER, "methods.orders.named:fifo"),
    "scf": Entry(Kind.ORDER, "methods.orders.named:scf"),
    "ncf": Entry(Kind.ORDER, "methods.orders.named:ncf"),
    "lcf": Entry(Kind.ORDER, "methods.orders.named:lcf"),
    "sebf": Entry(Kind.ORDER, "methods.orders.named:sebf"),
    "bssi": Entry(Kind.ORDER, "methods.orders.named:bssi_order"),
    "critical-path": Entry(Kind.ORDER, "methods.orders.named:critical_path"),
    "varys": Entry(Kind.POLICY, "methods.policies.varys:network", ranks_coflows=True),
    "aalo": Entry(Kind.POLICY, "methods.policies.aalo:network", ranks_coflows=True),
    "fair": Entry(Kind.POLICY, "methods.policies.fair:network", ranks_coflows=True),
    "srpt": Entry(Kind.POLICY, "methods.policies.srpt:network"),
    "sincronia-online": Entry(
        Kind.POLICY, "methods.policies.sincronia:network", ranks_coflows=True
    ),
    "weaver": Entry(Kind.POLICY, "methods.policies.weaver:network"),
    "edf": Entry(Kind.ORDER, "methods.orders.deadlines:edf"),
    "cs-mha": Entry(Kind.ORDER, "methods.orders.deadlines:cs_mha"),
    "dcoflow": Entry(Kind.ORDER, "methods.orders.deadlines:dcoflow"),
    "varys-deadline": Entry(Kind.POLICY, "methods.policies.varys_deadline:network"),
    "fifo-online": Entry(Kind.POLICY, "methods.policies.by_size:fifo", ranks_coflows=True),
    "scf-online": Entry(Kind.POLICY, "methods.policies.by_size:scf", ranks_coflows=True),
    "ncf-online": Entry(Kind.POLICY, "methods.policies.by_size:ncf", ranks_coflows=True),
    "lcf-online": Entry(Kind.POLICY, "methods.policies.by_size:lcf", ranks_coflows=True),
    "matching": Entry(Kind.POLICY, "methods.policies.matching:network"),
}

METHODS = tuple(TABLE)
ORDERS = tuple(name for name, entry in TABLE.items() if entry.kind is Kind.ORDER)
POLICIES = tuple(name for name, entry in TABLE.items() if entry.kind is Kind.POLICY)

COMPARED_ACROSS_FABRICS = ("auto", "fair")
"""What `compare` runs by default on a list of rates, oversubscriptions or routings."""
