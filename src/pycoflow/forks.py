"""A forked process does not inherit threads, so a library that waits for its own would hang.

HiGHS can stop its threads before a fork. Polars cannot, so the child notes that it must not use it.
"""

from __future__ import annotations

import os
import sys

_inherited = _running = False


def _note() -> None:
    global _running
    _running = False
    if "polars" in sys.modules:
        from pathlib import Path

        try:
            names = [(task / "comm").read_text() for task in Path("/proc/self/task").iterdir()]
            _running = any(
                n.startswith(("polars-", "async-executor")) and "ooc" not in n for n in names
            )
        except OSError:
            _running = True


def _stop_highs() -> None:
    """HiGHS starts its threads again when it next needs them."""
    if (highs := getattr(sys.modules.get("highspy"), "Highs", None)) is not None:
        highs.resetGlobalScheduler(True)


def _inherit() -> None:
    global _inherited
    _inherited |= _running


def polars_would_hang() -> bool:
    return _inherited


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_note, after_in_child=_inherit)
    os.register_at_fork(before=_stop_highs)
