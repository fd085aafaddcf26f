"""Reading and writing tables in a new process, where this one cannot."""

from __future__ import annotations

import functools
import os
import pickle
import subprocess
import sys
import warnings
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from pycoflow.errors import InputError
from pycoflow.forks import polars_would_hang

P = ParamSpec("P")
T = TypeVar("T")


class _Forked(InputError):
    """A table is to be read or written where Polars would hang."""


def require_polars(source: str) -> None:
    if polars_would_hang():
        raise _Forked(
            f"{source}: a table cannot be read or written in a process that was forked after "
            'Polars had run. Start processes with multiprocessing.get_context("spawn").'
        )


def python_module(module: str, *arguments: str) -> dict[str, Any]:
    """What `subprocess` needs to run a module of this very installation."""
    path = {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    return {"args": [sys.executable, "-P", "-m", module, *arguments], "env": os.environ | path}


def fork_safe(function: Callable[P, T]) -> Callable[P, T]:
    """Where a function on files finds that Polars would hang, call it again in a new process."""

    @functools.wraps(function)
    def call(*given: P.args, **named: P.kwargs) -> T:
        try:
            return function(*given, **named)
        except _Forked:
            held = (*given, *named.values())  # Neither a frame nor standard input can be sent on.
            if any(hasattr(v, "columns") or (isinstance(v, str) and v == "-") for v in held):
                raise
            request = pickle.dumps((call, given, named))
            child = subprocess.run(**python_module(__name__), input=request, stdout=subprocess.PIPE)
            if child.returncode:
                raise
        answer, doubts = pickle.loads(child.stdout)
        for doubt in doubts:
            warnings.warn(doubt, stacklevel=2)
        if isinstance(answer, InputError):
            raise answer
        return answer  # type: ignore[no-any-return]

    return call


if __name__ == "__main__":
    _function, _given, _named = pickle.load(sys.stdin.buffer)
    with warnings.catch_warnings(record=True, action="always") as _seen:
        try:
            _answer = _function(*_given, **_named)
        except InputError as error:
            _answer = error
    pickle.dump((_answer, [warning.message for warning in _seen]), sys.stdout.buffer)
