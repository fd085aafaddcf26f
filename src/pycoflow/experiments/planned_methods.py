"""A plan's methods, in a form that travels to a worker and that identifies their code."""

from __future__ import annotations

import copy
import hashlib
import io
import os
import pickle
import sys
import uuid
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any, NamedTuple

from pycoflow.errors import InputError, describe, quote
from pycoflow.formats.tables.segments import read_order
from pycoflow.methods.loading import UsersCode, is_installed
from pycoflow.methods.method import Method, MethodLike, Offline, method_of

_NOT_CODE = {"__dict__", "__weakref__", "__slotnames__", "__dataclass_fields__", "_abc_impl"}
"""Entries of a class that Python makes, and that say nothing of what the class does."""


class PlannedMethod(NamedTuple):
    label: str
    digest: str
    """It changes whenever the method's code or settings do."""
    given: MethodLike
    """A name, the user's `UsersCode`, an object, or the pickle of an object."""
    modules: tuple[str, ...] = ()
    """The user's own modules that the object needs."""

    @property
    def identity(self) -> tuple[str, str]:
        return self.label, self.digest

    def method(self) -> Method:
        """With a fresh copy of the user's object, so that no run depends on an earlier one."""
        given = pickle.loads(self.given) if isinstance(self.given, bytes) else self.given
        method = given.method() if isinstance(given, UsersCode) else method_of(given)
        if method.make is None and method.users_parts():
            with suppress(TypeError):  # It holds a lock or a file, for example.
                method = method_of(copy.deepcopy(method.given))
        return replace(method, label=self.label)

    def sent(self) -> PlannedMethod:
        """For a worker that may not have the user's modules."""
        if not self.modules:
            return self
        import cloudpickle

        with ExitStack() as stack:
            for name in {*self.modules} - {
                "__main__",
                *cloudpickle.list_registry_pickle_by_value(),
            }:
                cloudpickle.register_pickle_by_value(sys.modules[name])
                stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
            try:
                return self._replace(given=cloudpickle.dumps(self.given))
            except Exception as error:
                raise InputError(
                    f"the method {quote(self.label)} cannot be sent to a worker: "
                    f"{describe(error)}. Name it as FILE.py:NAME, or run with workers=0."
                ) from None


def planned(method: Method) -> PlannedMethod:
    if method.code is not None:
        return PlannedMethod(method.label, method.code.digest(), method.code)
    given = method.make or method.given
    if isinstance(given, str):
        return PlannedMethod(method.label, given, given)
    if isinstance(given, Offline) and method.order and isinstance(given.order, str | os.PathLike):
        given = replace(given, order=[coflow for coflow, _ in read_order(given.order)[1]])
    pickler = _Fingerprinter(stream := io.BytesIO())
    try:
        pickler.dump(given)
    except Exception:  # What cannot be identified is never taken from the store.
        stream.write(uuid.uuid4().bytes)
    digest = hashlib.sha256(stream.getvalue()).hexdigest()
    return PlannedMethod(method.label, digest, given, tuple(sorted(pickler.modules)))


class _Fingerprinter(pickle.Pickler):
    """Writes the user's functions and classes by their code, where pickle would write a name."""

    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream)
        self.modules: set[str] = set()

    def reducer_override(self, thing: Any) -> Any:
        parts = self._parts(thing)
        # A list is remembered before its items are written, so code may refer to itself.
        return NotImplemented if parts is None else (list, (), None, iter(parts))

    def _parts(self, thing: Any) -> list[Any] | None:
        if isinstance(thing, CodeType):
            return [thing.co_code, thing.co_consts, thing.co_names]
        if isinstance(thing, staticmethod | classmethod):
            return [thing.__func__]
        if isinstance(thing, property):
            return [thing.fget, thing.fset]
        if isinstance(thing, MappingProxyType):
            return list(thing.items())
        if isinstance(thing, ModuleType):
            file = getattr(thing, "__file__", None)
            return [
                Path(file).read_bytes()
                if file and self._is_users(thing.__name__)
                else thing.__name__
            ]
        if isinstance(thing, type) and self._is_users(thing.__module__):
            members = [item for item in vars(thing).items() if item[0] not in _NOT_CODE]
            return [thing.__qualname__, thing.__bases__, members]
        if isinstance(thing, FunctionType) and self._is_users(thing.__module__):
            cells = [cell.cell_contents for cell in thing.__closure__ or ()]
            used = [thing.__globals__.get(name) for name in _names_in(thing.__code__)]
            return [thing.__code__, thing.__defaults__, thing.__kwdefaults__, cells, used]
        if (
            isinstance(thing, FunctionType) and "<" in thing.__qualname__
        ):  # Pickle has no name for it.
            return [thing.__code__, [cell.cell_contents for cell in thing.__closure__ or ()]]
        return None

    def _is_users(self, name: str | None) -> bool:
        module = sys.modules.get(name or "")
        file = getattr(module, "__file__", None)
        if module is None or name == "__main__" or (file and not is_installed(file)):
            self.modules.add(name if module and name else "__main__")
            return True
        return False


def _names_in(code: CodeType) -> list[str]:
    inner = [each for each in code.co_consts if isinstance(each, CodeType)]
    return [*code.co_names, *(name for each in inner for name in _names_in(each))]
