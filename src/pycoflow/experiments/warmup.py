"""Compiling ahead of need, in processes of its own.

A trial run on a tiny instance runs as plain Python, and shows which kernels are called with what.
"""

from __future__ import annotations

import gc
import os
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import pycoflow
from pycoflow.formats.read_in_subprocess import python_module
from pycoflow.jit import Kernel, recording, when_compiling
from pycoflow.jit.store import Store

_Call = tuple[Kernel, tuple[Any, ...]]
_LATE_NEEDS = (
    "pycoflow.bounds.slices.branching.",
    "pycoflow.engine.online.event_loop.",
    "pycoflow.checking.",
)
"""The later half of what a large instance compiles. A second process takes these in turn, and then
works back from the last kernel."""


def compile_ahead(processes: int, progress: Callable[[str], None] | None = None) -> int:
    """Compile every kernel that is not stored yet. Returns how many there are."""
    from pycoflow.experiments.precompile import exercise_all

    calls = _calls(exercise_all)
    lacking = sum(not kernel.store.holds_any for kernel, _ in calls)
    with _helping("all", wanted=processes > 1 and lacking > 1, at_once=True):
        for done, (kernel, types) in enumerate(calls):
            if progress:
                progress(f"compiling: {done} of {len(calls)}")
            kernel.machine().compile(types)
    store, key = _mark()
    store.save(key, b"")
    return len(calls)


def was_compiled_ahead() -> bool:
    """This spares a trial run's seconds. If it is wrong, what is missing is compiled when used."""
    store, key = _mark()
    return store.load(key) is not None


def _mark() -> tuple[Store, str]:
    """Where an empty entry, among the machine code, says that all of it is there."""
    from pycoflow.experiments.precompile import exercise_all
    from pycoflow.jit.compiler import target

    return Store(exercise_all), repr((pycoflow.__version__, target()))


@contextmanager
def second_compiler(method: str, processes: int) -> Iterator[None]:
    """If this block must compile, let another processor take the method's later kernels."""
    with _helping(method, wanted=processes > 1, at_once=False):
        yield


@contextmanager
def _helping(part: str, wanted: bool, at_once: bool) -> Iterator[None]:
    children: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        if wanted and not children:
            quiet, line = subprocess.DEVNULL, python_module(__name__, part)
            pipe = subprocess.PIPE  # The child reads from it to learn that this process has ended.
            children.append(subprocess.Popen(**line, stdin=pipe, stdout=quiet, stderr=quiet))

    if at_once:
        start()
    try:
        with when_compiling(start):
            yield
    finally:
        for child in children:
            child.kill()
            child.communicate()


def _calls(work: Callable[[], None]) -> list[_Call]:
    from pycoflow.jit.compiler import types_of

    calls: dict[_Call, None] = {}
    with (
        recording(lambda kernel, arguments: calls.setdefault((kernel, types_of(arguments)))),
        warnings.catch_warnings(action="ignore"),
    ):
        work()
    return list(calls)


def _help_with(part: str) -> None:
    from pycoflow.experiments.precompile import exercise_all, exercise_method

    calls = _calls(exercise_all if part == "all" else lambda: exercise_method(part))
    first = [
        (kernel, types)
        for need in (() if part == "all" else _LATE_NEEDS)
        for kernel, types in calls
        if f"{kernel.function.__module__}.{kernel.function.__qualname__}".startswith(need)
    ]
    for kernel, types in first:
        kernel.machine().compile(types)
    if first and sys.platform != "win32":
        os.nice(19)  # The run may not need the other kernels, so they must not slow it.
    for kernel, types in reversed(calls):
        kernel.machine().compile(types)


def _end_with_parent() -> None:
    """However the parent ends, the system closes its end of the pipe."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


if __name__ == "__main__":
    gc.set_threshold(100_000)  # The compiler makes many objects and little garbage.
    threading.Thread(target=_end_with_parent, daemon=True).start()
    _help_with(sys.argv[1])
