"""Time: what each phase took, when to stop, and telling the user what is going on."""

from __future__ import annotations

import functools
import logging
import math
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

log = logging.getLogger("pycoflow")

Progress = Callable[[str], None]


@functools.cache
def report_compiling() -> None:
    log.warning("compiling for this machine; this happens on the first run only")


def processors() -> int:
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return usable or 1


class OutOfTime(Exception):
    """Optional work gave up, since its clock expired."""


class Interrupted(KeyboardInterrupt):
    """Work that cannot return a partial result gave up after Ctrl-C."""


_GRACE_SECONDS = 0.7
"""After Ctrl-C, how long a first schedule may still take before the run gives up."""


class Clock:
    """Times the phases of one run and knows when it must end."""

    def __init__(
        self,
        limit: float | None = None,
        progress: Progress | None = None,
        parent: Clock | None = None,
    ) -> None:
        self._parent = parent
        self.limit = limit
        self.seconds: dict[str, float] = {}
        self._interrupted_at: float | None = None
        self.reserved = 0.0
        """Seconds kept back from the limit for work that must follow, such as the check."""
        self._start = time.perf_counter()
        self._progress = progress

    @property
    def interrupted(self) -> bool:
        """Whether this clock, or one that it is part of, was interrupted."""
        inherited = self._parent is not None and self._parent.interrupted
        return inherited or self._interrupted_at is not None

    def interrupt(self) -> None:
        self._interrupted_at = self._interrupted_at or time.perf_counter()

    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    def left(self) -> float:
        if self.interrupted:
            return 0.0
        own = math.inf if self.limit is None else self.limit - self.elapsed()
        return max(0.0, min(own, self._left_to_parent()) - self.reserved)

    def _left_to_parent(self) -> float:
        return math.inf if self._parent is None else self._parent.left()

    @property
    def has_limit(self) -> bool:
        return self.limit is not None

    def expired(self) -> bool:
        return self.left() <= 0

    def include(self, phase: str, seconds: float) -> None:
        """Count earlier work as this run's own."""
        self.seconds[phase] = self.seconds.get(phase, 0.0) + seconds
        self._start -= seconds

    def part(self, fraction: float) -> Clock:
        """A silent clock that expires after this fraction of the time that is left."""
        return Clock(fraction * self.left() if self.has_limit else None, parent=self)

    def within(self, seconds: float) -> Clock:
        """A silent clock that expires after these seconds, or with this one."""
        return Clock(None if seconds == math.inf else seconds, parent=self)

    def overtime(self, seconds: float | None) -> Clock:
        """A silent clock that may outlast this one's limit, but that Ctrl-C still ends."""
        return _Overtime(seconds, parent=self)

    def separate(self, label: str = "", silent: bool = False) -> Clock:
        """The clock of a run with a fresh limit of its own, which Ctrl-C ends with this one."""
        report = (lambda text: self.say(f"{label}: {text}")) if label else self._progress
        return _Separate(self.limit, None if silent else report, parent=self)

    def check(self) -> None:
        """Stop work on a part of the time. A whole run ignores its limit, to finish a schedule."""
        if self._parent is not None and self.expired():
            raise OutOfTime
        self.check_interrupt()

    def check_interrupt(self) -> None:
        """Raise `Interrupted` if Ctrl-C was pressed more than a moment ago."""
        if self._parent is not None:
            self._parent.check_interrupt()
        pressed = self._interrupted_at
        if pressed is not None and time.perf_counter() - pressed > _GRACE_SECONDS:
            raise Interrupted

    def say(self, text: str) -> None:
        if self._progress is not None:
            self._progress(text)

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Report and time this block. The time of a phase within it counts only for that one."""
        self.say(name)
        start = self.elapsed() - sum(self.seconds.values())
        try:
            yield
        finally:
            own = self.elapsed() - sum(self.seconds.values()) - start
            self.seconds[name] = self.seconds.get(name, 0.0) + max(own, 0.0)

    @contextmanager
    def catching_interrupt(self) -> Iterator[None]:
        """Make the first Ctrl-C expire the clock. A second one raises as usual."""
        if (
            threading.current_thread() is not threading.main_thread()
            or signal.getsignal(signal.SIGINT) is not signal.default_int_handler
        ):
            yield
            return

        def expire(*_: object) -> None:
            self.interrupt()
            signal.signal(signal.SIGINT, signal.default_int_handler)

        signal.signal(signal.SIGINT, expire)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)


class _Overtime(Clock):
    def _left_to_parent(self) -> float:
        return math.inf


class _Separate(_Overtime):
    def check(self) -> None:
        self.check_interrupt()
