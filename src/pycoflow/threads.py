"""A second thread, for work that releases the GIL."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from typing import TypeVar

A = TypeVar("A")
B = TypeVar("B")


def in_parallel(first: Callable[[], A], second: Callable[[], B], threaded: bool) -> tuple[A, B]:
    if not threaded:
        return first(), second()
    with ThreadPoolExecutor(1) as pool:
        pending = pool.submit(copy_context().run, second)
        return first(), pending.result()


@contextmanager
def pipelined(take: Callable[[A], None], threaded: bool) -> Iterator[Callable[[A], None]]:
    """`take`, but it returns at once, as soon as the item before has been taken."""
    if not threaded:
        yield take
        return
    pending: list[Future[None]] = []

    def wait() -> None:
        if pending:
            pending.pop().result()

    def hand(item: A) -> None:
        wait()
        pending.append(pool.submit(take, item))

    with ThreadPoolExecutor(1) as pool:
        yield hand
        wait()
