"""Turning kernels and their helpers into Numba dispatchers."""

from __future__ import annotations

import functools
import threading
import types
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from pycoflow.jit import numba_internals
from pycoflow.jit.store import Store
from pycoflow.progress import log

_LOCK = threading.RLock()


def dispatcher(function: Callable[..., Any], store: Store) -> Any:
    """The function, compiled for each kind of arguments that it meets unless the store has that."""
    with _LOCK:
        return _dispatcher(function, store)


def types_of(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(map(numba.typeof, arguments))


def machine_code(compiled: Any, arguments: tuple[Any, ...]) -> Any:
    """A dispatcher's code for such arguments."""
    return compiled if numba.config.DISABLE_JIT else compiled.compile(types_of(arguments))


def target() -> tuple[Any, ...]:
    """All that machine code depends on, beside its sources and its arguments' types."""
    processor = numba_internals.processor() if _has_internals() else None
    settings = numba.config.BOUNDSCHECK, numba.config.OPT
    return numba.__version__, np.__version__, processor, settings


@functools.cache
def _has_internals() -> bool:
    if numba.config.DISABLE_JIT:
        return False
    if not (usable := numba_internals.usable()):
        log.warning(
            f"Numba {numba.__version__} is not one that pycoflow knows, so every run compiles anew"
        )
    return usable


@functools.cache
def _dispatcher(function: Callable[..., Any], store: Store) -> Any:
    allocates = function.__dict__.get("helper_kind", {}).get("allocates", True)
    options = numba_internals.options(True, allocates, False) if _has_internals() else {}
    compiled = numba.njit(nogil=True, error_model="numpy", **options)(_linked(function))
    if _has_internals():
        numba_internals.keep_in(compiled, store, target())
    return compiled


@functools.cache
def _helper(function: Callable[..., Any]) -> Any:
    if not (kind := function.__dict__["helper_kind"]):
        return numba.njit(inline="always")(_linked(function))
    options = numba_internals.options(False, **kind) if _has_internals() else {}
    compiled = numba.njit(error_model="numpy", **options)(_linked(function))
    if _has_internals():
        numba_internals.ignore_constants(compiled)
    return compiled


def _linked(function: Callable[..., Any]) -> Callable[..., Any]:
    """A copy of a function that calls compiled helpers, where the original calls plain ones."""
    names = dict(function.__globals__)
    for name in function.__code__.co_names:
        if hasattr(names.get(name), "helper_kind"):
            names[name] = _helper(names[name])
    copy = types.FunctionType(function.__code__, names, function.__name__)
    copy.__qualname__ = function.__qualname__  # It names the symbols, which must not collide.
    return copy
