"""Running one script on the wire, and keeping what it reports."""

from __future__ import annotations

import json
import os
import pickle
import shutil
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from pycoflow.errors import InputError, ScheduleError, quote
from pycoflow.formats.read_in_subprocess import python_module
from pycoflow.model.arrays import Floats
from pycoflow.progress import Progress
from pycoflow.replaying.script import Script


@dataclass
class Measurement:
    """Times are seconds on the wire, and NaN for what had not happened when the run ended."""

    start: Floats
    done: Floats
    bytes_sent: int
    bytes_received: int = 0
    load: float = 0.0
    """The part of one processor that the run took."""
    changes: list[tuple[float, int, int]] = field(default_factory=list)
    """When each coflow was put into each class."""
    bytes_by_class: list[int] = field(default_factory=list)
    interrupted: bool = False


def _search_path() -> str:
    """Users' own path often lacks the folders of `tc`."""
    return os.pathsep.join([os.environ.get("PATH", os.defpath), "/usr/sbin", "/sbin"])


def check_machine() -> None:
    if sys.platform != "linux":
        raise InputError("a replay needs Linux, for its network namespaces and traffic control.")
    for tool in ("ip", "tc"):
        if shutil.which(tool, path=_search_path()) is None:
            raise InputError(f"a replay needs the command {tool}. Install the package iproute2.")


def measure(script: Script, ids: Sequence[str], progress: Progress | None) -> Measurement:
    start, done = np.full((2, len(ids)), np.nan)
    found = Measurement(start, done, sum(flow.size for flow in script.flows))
    line = python_module("pycoflow.replaying.wire")
    line["env"]["PATH"] = _search_path()
    # In its own session it misses Ctrl-C, which is ours to handle. It ends when its input does.
    with subprocess.Popen(
        **line, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True
    ) as wire:
        assert wire.stdin is not None and wire.stdout is not None
        try:
            with suppress(BrokenPipeError):
                wire.stdin.write(pickle.dumps(script))
                wire.stdin.flush()
            for text in wire.stdout:
                if text.endswith(b"\n") and _note(found, ids, *json.loads(text)):
                    return found
                if progress is not None:
                    progress(f"replaying: {np.isfinite(done).sum():,} of {len(ids):,} coflows")
        except KeyboardInterrupt:
            found.interrupted = True
            return found
        finally:
            wire.kill()
            with suppress(BrokenPipeError):
                wire.stdin.close()
    raise ScheduleError("the replay's sending process died, so the run has no result.")


def _note(found: Measurement, ids: Sequence[str], kind: str, *event: object) -> bool:
    """Returns whether this is the last event."""
    match (kind, *event):
        case ("start", int(k), float(time)):
            found.start[k] = time
        case ("done", int(k), float(time), int(received)):
            found.done[k], found.bytes_received = time, received
        case ("class", int(k), float(time), int(level)):
            found.changes.append((time, k, level))
        case ("end", int(received), float(load), list(by_class)):
            found.bytes_received, found.load, found.bytes_by_class = received, load, by_class
        case ("error", str(cause), int(k)):
            raise ScheduleError(f"the replay failed at coflow {quote(ids[k])}: {cause}.")
        case ("error", str(cause)):
            raise InputError(f"cannot replay: {cause}.")
    return kind == "end"
