"""Kernels: plain Python functions over arrays, which Numba compiles once that is worth its time.

Numba takes a good part of a second to load and several to compile, so the kernels of a small
instance first run as the Python that they are. They are written to give the same result either way.
"""

from __future__ import annotations

import time
import types
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any, ClassVar, TypeVar, cast

import numpy as np

from pycoflow.jit.store import Store
from pycoflow.progress import Clock, report_compiling

F = TypeVar("F", bound=Callable[..., Any])

SMALL = 600
"""Up to this many flows, coflows and links together, no one call takes long as Python."""
_WORTH_LOADING = 0.15
"""Seconds as Python, of all kernels, after which stored machine code is the quicker way."""
_WORTH_COMPILING = 2.0
"""Seconds as Python, of one kernel, after which compiling it is."""

compile_listeners: list[Callable[[], None]] = [report_compiling]
_small = ContextVar("small", default=False)
_recording = ContextVar[Callable[["Kernel", tuple[Any, ...]], None] | None]("record", default=None)


class Kernel:
    """A function that Python calls. Its machine code releases the GIL and is kept on disk."""

    _interpreted: ClassVar[float] = 0.0

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function, self.store = function, Store(function)
        self._seconds = 0.0
        self._machine: Callable[..., Any] | None = None

    def __call__(self, *arguments: Any) -> Any:
        if (record := _recording.get()) is not None:
            record(self, arguments)
        elif self._machine is not None or not _small.get() or self._has_waited():
            return self.machine()(*arguments)
        began = time.perf_counter()
        with np.errstate(all="ignore"):  # Machine code does not warn either.
            answer = self.function(*arguments)
        seconds = time.perf_counter() - began
        self._seconds += seconds
        Kernel._interpreted += seconds
        return answer

    def machine(self) -> Any:
        if self._machine is None:
            from pycoflow.jit.compiler import dispatcher

            self._machine = dispatcher(self.function, self.store)
        return self._machine

    @property
    def is_loaded(self) -> bool:
        return self._machine is not None

    @property
    def is_compiled(self) -> bool:
        """Whether its machine code is loaded or stored."""
        return self.is_loaded or self.store.holds_any

    def _has_waited(self) -> bool:
        if Kernel._interpreted > _WORTH_LOADING and self.store.holds_any:
            return True
        return self._seconds > _WORTH_COMPILING


def kernel(function: F) -> F:
    """A function over arrays that Python calls. It calls only helpers, as marked below.

    If it allocates nothing, it may be marked `hot` as well.
    """
    return cast(F, Kernel(function))


def specialised(function: F, label: str, **helpers: Callable[..., Any]) -> F:
    """A kernel in which these helpers stand for global names. The label tells it from its like."""
    copy = types.FunctionType(function.__code__, function.__globals__ | helpers)
    copy.__qualname__ = f"{function.__name__}_{label}"
    copy.__dict__["modules"] = [helper.__module__ for helper in helpers.values()]
    return cast(F, Kernel(copy))


def _marking(**kind: bool) -> Callable[[F], F]:
    def mark(function: F) -> F:
        function.__dict__["helper_kind"] = kind
        return function

    return mark


def helper(function: F) -> F:
    """A function that kernels call, and that may allocate arrays."""
    return _marking(allocates=True, inlined=False)(function)


def hot(function: F) -> F:
    """A helper that allocates nothing, so it needs no reference counts at all."""
    return _marking(allocates=False, inlined=False)(function)


def inline(function: F) -> F:
    """A small `hot` helper for an inner loop, which is merged into each of its callers."""
    return _marking(allocates=False, inlined=True)(function)


def merged(function: F) -> F:
    """A helper that is called in one place in a kernel, and is compiled only as a part of it.

    Numba compiles a helper together with all that it calls, so each level of calls compiles the
    levels below it again. This saves a level. It does not pay for a helper that calls none.
    """
    function.__dict__["helper_kind"] = {}
    return function


@contextmanager
def sized(size: int) -> Iterator[None]:
    """Tell the kernels in this block how large their instance is, in the terms of `SMALL`."""
    token = _small.set(size <= SMALL)
    try:
        yield
    finally:
        _small.reset(token)


@contextmanager
def when_compiling(listener: Callable[[], None]) -> Iterator[None]:
    """Call `listener` whenever a kernel is about to be compiled, on any thread."""
    compile_listeners.append(listener)
    try:
        yield
    finally:
        compile_listeners.remove(listener)


def stop_compiling_after(clock: Clock) -> AbstractContextManager[None]:
    """In this block, start no further compilation once the clock was interrupted."""
    return when_compiling(clock.check_interrupt)


@contextmanager
def recording(record: Callable[[Kernel, tuple[Any, ...]], None]) -> Iterator[None]:
    """Run this thread's kernels as Python, and show each call to `record` first."""
    token = _recording.set(record)
    try:
        yield
    finally:
        _recording.reset(token)
