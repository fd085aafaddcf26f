"""One kind of method. Whatever a user may give as a method becomes a `Method` here.

`--help` loads this module, so it imports nothing heavy until a method is the user's own.
"""

from __future__ import annotations

import dataclasses
import functools
import inspect
import os
import traceback
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Any, Literal

from pycoflow.errors import InputError, check_choice, describe, quote
from pycoflow.methods.table import METHODS, TABLE, Kind

if TYPE_CHECKING:
    from pycoflow.methods.loading import UsersCode
    from pycoflow.methods.orders.given import GivenOrder
    from pycoflow.methods.plugins import CoreRule
    from pycoflow.model.arrays import Ints
    from pycoflow.model.instance import Instance

MethodLike = Any
"""A name, "FILE.py:NAME", "MODULE:NAME", an order function, an `Offline`, an `Aalo` or a policy."""


@dataclass(frozen=True)
class Offline:
    """A method that serves the coflows in a fixed order, with your own choice of cores."""

    order: GivenOrder
    """An `OrderRule`, a list of coflow ids, a file of them, a named order or "paper"."""
    core_rule: CoreRule | None = None
    """By default, cores are chosen by the paper's rule."""
    name: str | None = None
    """The label of its results. The default is made from the names of the two functions."""


@dataclass(frozen=True, eq=False)
class Method:
    label: str
    """What results call it."""
    kind: Kind
    name: str | None = None
    """Its row in `TABLE`, or None if it is the user's own."""
    order: Callable[[Instance], Ints] | None = None
    """The user's own order, checked, as indices of coflows."""
    core_rule: CoreRule | None = None
    given: MethodLike = field(default=None, repr=False)
    """The object that this record was made from."""
    make: Callable[[], Any] | None = field(default=None, repr=False)
    """The policy's class, if that was named. Each run then starts with a new object."""
    code: UsersCode | None = field(default=None, repr=False)
    """Its source, if it was named as FILE.py:NAME or MODULE:NAME."""

    def policy(self) -> Any:
        """What the simulator takes: a name from the table, an `Aalo`, or the user's object."""
        return self.make() if self.make else self.given

    @property
    def needs_lp(self) -> bool:
        return self.kind in (Kind.SEARCH, Kind.PAPER)

    @property
    def ranks_coflows(self) -> bool:
        """Whether it has an order of whole coflows, which priority classes can enforce."""
        if self.kind is not Kind.POLICY:
            return True
        return TABLE[self.name].ranks_coflows if self.name else hasattr(self.given, "rank")

    def check_order(self, instance: Instance) -> None:
        """Refuse a wrong list or file before any work. A function is called in its own run."""
        ordering = self.given.order if isinstance(self.given, Offline) else self.given
        if self.order and not callable(ordering):
            self.order(instance)

    def users_parts(self) -> list[Any]:
        """The objects and functions in it that the user wrote."""
        parts = [self.given]
        if isinstance(self.given, Offline):
            parts = [self.given.order, self.given.core_rule]
        elif self.name:
            return []
        return [part for part in parts if callable(part) or _is_policy(part)]


def method_of(given: MethodLike, folder: str | os.PathLike[str] = "") -> Method:
    """`folder` is where the user's file or module is looked for."""
    if isinstance(given, Method):
        return given
    if isinstance(given, str) and ":" in given:
        from pycoflow.methods.loading import UsersCode

        return UsersCode.find(given, folder).method()
    if isinstance(given, str):
        if given.endswith(".py"):
            raise InputError(f"say which method of the file to use, as in {given}:NAME.")
        check_choice("method", given, METHODS)
        return Method(given, TABLE[given].kind, given, given=given)
    if isinstance(given, type):
        return _from_class(given)
    if isinstance(given, Offline):
        return _offline(given)
    from pycoflow.methods.plugins import Aalo

    if isinstance(given, Aalo):
        return Method("aalo", Kind.POLICY, "aalo", given=given)
    if _is_policy(given):
        return Method(_name_of(given), Kind.POLICY, given=given)
    if callable(given):
        return replace(_offline(Offline(given)), given=given)
    raise InputError(
        f"unknown method {quote(given)}. A method is a name, an order function, an Offline, or a "
        "policy, which has a method called allocate or rank."
    )


def methods_of(given: Any, folder: str | os.PathLike[str] = "") -> list[Method]:
    """From one method, a list of them, or a dictionary whose keys are their labels."""
    if isinstance(given, Mapping):
        return [replace(method_of(each, folder), label=str(key)) for key, each in given.items()]
    several = isinstance(given, Iterable) and not isinstance(given, str | type)
    return [method_of(each, folder) for each in (given if several else [given])]


def with_order(method: Method, order: GivenOrder | None, core_rule: CoreRule | None) -> Method:
    """The method with the `order` and `core_rule` arguments of `solve`."""
    if order is not None:
        if method.name != "auto":
            raise InputError(
                f"an order replaces the method. Drop it, or the method {quote(method.label)}."
            )
        method = replace(_own_order(order), given=Offline(order))
    if core_rule is None:
        return method
    if method.kind not in (Kind.ORDER, Kind.PAPER):
        raise InputError("a core rule needs a fixed order: your own, a named one, or the paper's.")
    if not callable(core_rule):
        raise InputError(f"a core rule is a function, not {quote(core_rule)}.")
    ordering = method.given.order if isinstance(method.given, Offline) else method.given
    return replace(method, core_rule=core_rule, given=Offline(ordering, core_rule))


def _from_class(given: type) -> Method:
    try:
        inspect.signature(given).bind()
    except (TypeError, ValueError):
        raise InputError(
            f"the class {given.__name__} needs arguments, so give an object of it as the method."
        ) from None
    method = method_of(given())
    return replace(method, make=given) if method.kind is Kind.POLICY else method


def _offline(given: Offline) -> Method:
    named = isinstance(given.order, str) and given.order in TABLE
    method = method_of(given.order) if named else _own_order(given.order)
    if method.kind not in (Kind.ORDER, Kind.PAPER):
        raise InputError(f"Offline needs a fixed order, which {quote(given.order)} does not have.")
    label = _name_of(given.order) if callable(given.order) else method.label
    if given.core_rule is not None:
        label = f"{label}+{_name_of(given.core_rule)}"
    method = with_order(method, None, given.core_rule)
    return replace(method, label=label if given.name is None else str(given.name), given=given)


def _own_order(order: GivenOrder) -> Method:
    from pycoflow.methods.orders.given import user_order

    if isinstance(order, Iterable) and not isinstance(order, str) and not callable(order):
        order = list(order)  # An iterator would be empty in the second run.
    return Method("order", Kind.ORDER, order=functools.partial(user_order, order), given=order)


def _is_policy(given: object) -> bool:
    return any(callable(getattr(given, name, None)) for name in ("allocate", "rank"))


def _name_of(given: Any) -> str:
    while isinstance(given, functools.partial):
        given = given.func
    name = getattr(given, "name", getattr(given, "__name__", type(given).__name__))
    return str(name).strip("<>") if name == "<lambda>" else str(name)


def with_baseline(
    methods: Sequence[Method], against: MethodLike, folder: str | os.PathLike[str] = ""
) -> tuple[list[Method], Method | Literal[False] | None]:
    """The methods and the baseline, with distinct labels. The baseline may be one of the methods.

    It stays None for the default, and False for no baseline.
    """
    listed = _labelled(methods)
    if against is None or against is False:
        return listed, against
    if isinstance(against, str) and against not in TABLE:
        for method in listed:
            if method.label == against:
                return listed, method
        if against == "none":
            return listed, False
    baseline = method_of(against, folder)
    for method in listed:
        if _is_same(method, baseline):
            return listed, method
    *listed, baseline = _labelled([*methods, baseline])
    return listed, baseline


def _is_same(one: Method, other: Method) -> bool:
    if one.code and other.code:
        return one.code == other.code
    if one.make or other.make:
        return one.make is other.make
    return one.given is other.given or (bool(one.name and other.name) and one.given == other.given)


def _labelled(methods: Sequence[Method]) -> list[Method]:
    """The methods with distinct labels. Variants show the settings in which they differ."""
    variants = []
    for method in methods:
        others = [_settings(other) for other in methods if other.label == method.label]
        differing = [
            f"{key}={value}"
            for key, value in _settings(method).items()
            if any(other.get(key) != value for other in others)
        ]
        variants.append(f"{method.label}({', '.join(differing)})" if differing else method.label)
    taken = Counter[str]()
    labels = []
    for label in variants:
        taken[label] += 1
        while taken[label] > 1 and f"{label} #{taken[label]}" in variants:
            taken[label] += 1
        labels.append(label if taken[label] == 1 else f"{label} #{taken[label]}")
    return [replace(method, label=label) for method, label in zip(methods, labels, strict=True)]


def _settings(method: Method) -> dict[str, Any]:
    """Its file and its object's plain public attributes, except those with their default."""
    given = method.given
    if isinstance(given, functools.partial):
        values = given.keywords
    elif dataclasses.is_dataclass(given):
        values = {each.name: getattr(given, each.name, None) for each in dataclasses.fields(given)}
    else:
        values = getattr(given, "__dict__", {})
    if method.code is not None:
        values = {"file": method.code.target} | values
    return {
        key: value
        for key, value in values.items()
        if isinstance(value, str | int | float)
        and key != "name"
        and not key.startswith("_")
        and repr(value) != repr(getattr(type(given), key, None))
    }


def explained(error: BaseException, methods: Iterable[Method]) -> tuple[str, str | None]:
    """One line on why a run failed. If it failed in the user's code, also their traceback."""
    modules = {name for method in methods for part in method.users_parts() for name in _homes(part)}
    entries = [
        entry for entry in _entries(error) if entry.tb_frame.f_globals.get("__name__") in modules
    ]
    if not entries:
        return describe(error), None
    file = Path(entries[-1].tb_frame.f_code.co_filename).name
    lines = traceback.format_exception(type(error), error, entries[0])
    return f"{describe(error).rstrip()} ({file}, line {entries[-1].tb_lineno})", "".join(
        lines
    ).rstrip()


def _entries(error: BaseException) -> Iterator[TracebackType]:
    entry = error.__traceback__
    while entry is not None:
        yield entry
        entry = entry.tb_next


def _homes(part: Any) -> set[str]:
    """The names of the modules whose code runs when we call this part."""
    while isinstance(part, functools.partial):
        part = part.func
    owners = [part] if inspect.isroutine(part) else type(part).__mro__
    names = {getattr(owner, "__module__", None) or "builtins" for owner in owners}
    return {name for name in names if name.partition(".")[0] not in ("pycoflow", "builtins")}
