"""All use of Numba's private interfaces. They shorten start-up, and change no result.

They let pycoflow keep machine code in its own `Store`, load it without the compiler's tables, and
leave out wrappers and reference counts that kernels do not need. `usable` checks that they still
look as they did in the versions that were tested. If not, `compiler` uses the public API alone.
"""

from __future__ import annotations

import functools
import gc
import inspect
import pickle
from typing import IO, Any

import numba

from pycoflow.jit import compile_listeners
from pycoflow.jit.store import Store

_PRIVATE_OPTIONS = ("no_cfunc_wrapper", "no_cpython_wrapper", "_nrt", "forceinline")


@functools.cache
def usable() -> bool:
    try:
        from numba.core import caching, compiler, cpu, dispatcher, runtime, serialize

        expected = {
            caching.NullCache.load_overload: 3,
            caching.NullCache.save_overload: 3,
            compiler.CompileResult._reduce: 1,
            dispatcher.Dispatcher.get_call_template: 3,
            runtime.rtsys.initialize: 1,
            serialize.dumps: 1,
        }
        rebuild = inspect.signature(compiler.CompileResult._rebuild)
        return (
            all(len(inspect.signature(f).parameters) == count for f, count in expected.items())
            and next(iter(rebuild.parameters)) == "target_context"
            and all(hasattr(cpu.CPUTargetOptions, name) for name in _PRIVATE_OPTIONS)
            and isinstance(numba.njit(usable.__wrapped__)._cache, caching.NullCache)
            and bool(processor())
        )
    except Exception:
        return False


def processor() -> tuple[Any, ...]:
    """The processor and its features, for which machine code is made."""
    from numba.core import registry

    return tuple(registry.cpu_target.target_context.codegen().magic_tuple())


def options(called_from_python: bool, allocates: bool, inlined: bool) -> dict[str, bool]:
    """For `numba.njit`. Wrappers that nothing calls are a good part of the time to compile."""
    chosen = {"no_cfunc_wrapper": True, "no_cpython_wrapper": not called_from_python}
    return chosen | ({} if allocates else {"_nrt": False}) | {"forceinline": inlined}


def ignore_constants(compiled: Any) -> None:
    """Stop Numba from compiling a helper anew for each constant that is passed to it."""
    typed = compiled.get_call_template
    compiled.get_call_template = lambda given, named: typed(
        tuple(map(numba.types.unliteral, given)), named
    )


def keep_in(compiled: Any, store: Store, target: tuple[Any, ...]) -> None:
    """Make a dispatcher load and save its machine code through the store."""
    compiled._cache = _Cache(store, target)


class _Cache:
    """Numba's interface of a cache."""

    cache_path = None

    def __init__(self, store: Store, target: tuple[Any, ...]) -> None:
        self._store = store
        self._target = target
        self._key = ""
        self._claim: IO[bytes] | None = None

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba holds its lock from here until it has saved what it then compiled."""
        from numba.core import compiler, runtime

        self._key = repr((tuple(map(str, signature)), self._target))
        if (code := self._store.load(self._key)) is None:
            for listener in compile_listeners:
                listener()
            self._release()
            self._claim = self._store.claim()
            code = self._store.load(self._key)
        if code is None:
            # The compiler's garbage is collected many times over, and ours need not be.
            gc.freeze()
            return None
        self._release()
        # Stored code needs only the runtime, and not the compiler's tables, which are slow to load.
        runtime.rtsys.initialize(context)
        return compiler.CompileResult._rebuild(context, *pickle.loads(code))

    def save_overload(self, signature: Any, result: Any) -> None:
        from numba.core import serialize

        gc.unfreeze()
        self._store.save(self._key, serialize.dumps(result._reduce()))
        self._release()

    def _release(self) -> None:
        if self._claim is not None:
            self._claim.close()
            self._claim = None
