"""The one place that knows about Numba: compiling, caching, and saying so."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from pycoflow.progress import report_compiling

F = TypeVar("F", bound=Callable[..., Any])

# Wrappers that nothing calls are a good part of the time to compile.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: F) -> F:
    """Compile on first use. The result releases the GIL and is cached on disk.

    Numba caches beside the source or, for a read-only install, in the user's cache folder.
    """
    try:
        compiled = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # Neither place is writable.
        compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    return cast(F, compiled)


def inline(function: F) -> F:
    """A small helper for kernels. Inlining spares them the reference counts of a call."""
    return cast(F, numba.njit(inline="always", **_OPTIONS)(function))


def hot(function: F) -> F:
    """A kernels' helper that allocates nothing, so it needs no reference counts at all."""
    return cast(F, numba.njit(_nrt=False, no_cpython_wrapper=True, **_OPTIONS)(function))


class _CompileListener(event.Listener):  # type: ignore[misc]
    def on_start(self, compilation: Any) -> None:
        if compilation.data["dispatcher"].py_func.__module__.startswith("pycoflow."):
            report_compiling()

    def on_end(self, compilation: Any) -> None:
        """Nothing to say."""


event.register("numba:compile", _CompileListener())
