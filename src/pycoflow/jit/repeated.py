"""Calling a kernel many times with arguments of the same types."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, cast

from pycoflow.jit import F, Kernel

_CALLS_TO_PAY = 100
"""Naming the arguments' types once takes as long as so many calls spend on finding them."""


def with_fixed_types(function: F) -> F:
    """The kernel, for a caller whose arguments never change their types.

    Numba inspects every array on every call, which takes longer than a small event of a simulation.
    This goes straight to the machine code, so an argument of another type would be misread.
    """
    kernel, calls = cast(Kernel, function), 0
    code: Callable[..., Any] | None = None

    def call(*arguments: Any) -> Any:
        nonlocal calls, code
        if code is not None:
            return code(*arguments)
        answer = kernel(*arguments)
        calls += 1
        if calls >= _CALLS_TO_PAY and kernel.is_loaded:
            from pycoflow.jit.compiler import machine_code

            code = machine_code(kernel.machine(), arguments)
        return answer

    return cast(F, call)
