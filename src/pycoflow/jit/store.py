"""Machine code on disk, under names that say exactly what it was compiled from.

Numba's own cache looks only at the file that defines a function, and its index is not safe for two
processes. Here a name covers every source that the function can reach, so other code is never even
opened, and each file is written whole under a name that only its like can have.
"""

from __future__ import annotations

import functools
import hashlib
import os
import re
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

_PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(rb"from (pycoflow[\w.]*) import (\([^)]*\)|.*)")
_SUFFIX = ".code"
_PATIENCE_SECONDS = 60.0
"""How long to wait for code that another process is compiling. That process may be suspended."""


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:20]


@functools.cache
def _source(module: str) -> tuple[bytes, frozenset[str]] | None:
    """A module's digest, and the names that it imports from this package."""
    path = _PACKAGE.joinpath(*module.split(".")[1:])
    for file in (path.with_name(path.name + ".py"), path / "__init__.py"):
        with suppress(OSError):
            text = file.read_bytes()
            names = set()
            for home, listed in _IMPORT.findall(text):
                submodules = re.findall(rb"\b[a-z]\w*", listed) if _is_package(home) else []
                names |= {home, *(home + b"." + name for name in submodules)}
            return hashlib.sha256(text).digest(), frozenset(map(bytes.decode, names))
    return None


@functools.cache
def _is_package(module: bytes) -> bool:
    return _PACKAGE.joinpath(*module.decode().split(".")[1:]).is_dir()


@functools.cache
def _sources_of(module: str) -> str | None:
    """A digest of a module and of all that it imports, or None if it has no source to read."""
    if not module.startswith("pycoflow.") or _source(module) is None:
        return None
    found, waiting = dict[str, bytes](), [module, "pycoflow.jit.compiler"]
    while waiting:
        if (name := waiting.pop()) not in found and (source := _source(name)):
            found[name] = source[0]
            waiting += source[1]
    return _digest(sys.version.encode(), *(found[name] for name in sorted(found)))


@functools.cache
def folders() -> tuple[Path, ...]:
    """Where code is looked for, in turn. It is written to the first that allows it."""
    own = f"pycoflow/{_digest(os.fsencode(_PACKAGE))}"  # Two installs must not tidy each other.
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return (Path(chosen, own),)
    variable = "LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"
    users = os.environ.get(variable) or os.path.expanduser("~/.cache")  # noqa: PTH111
    return _PACKAGE / "__pycache__", Path(users, own)


def writable_folder() -> Path:
    for folder in folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    raise OSError(f"{folders()[-1]}: cannot keep compiled code. Set NUMBA_CACHE_DIR to a folder.")


@functools.cache
def _listed() -> frozenset[str]:
    found = (path.name for folder in folders() for path in folder.glob(f"*{_SUFFIX}"))
    with suppress(OSError):
        return frozenset(name.rpartition("-")[0] for name in found)
    return frozenset()


class Store:
    """The machine code of one function: a file for each key, such as its arguments' types."""

    def __init__(self, function: Callable[..., Any]) -> None:
        # The sources are read as they are imported, in case they are upgraded while we run.
        modules = (function.__module__, *function.__dict__.get("modules", ()))
        digests = [_sources_of(module) or "" for module in modules]
        self._sources = _digest(*map(str.encode, digests)) if all(digests) else None
        self._name = f"{function.__module__}.{function.__qualname__}-{sys.implementation.cache_tag}"
        self._stem = f"{self._name}-{self._sources}"

    @property
    def holds_any(self) -> bool:
        return self._stem in _listed()

    def _file(self, key: str) -> str:
        return f"{self._stem}-{_digest(key.encode())}{_SUFFIX}"

    def load(self, key: str) -> bytes | None:
        for folder in folders() if self._sources else ():
            with suppress(OSError):
                check, _, code = (folder / self._file(key)).read_bytes().partition(b"\n")
                if check.decode(errors="replace") == _digest(code):
                    return code
        return None

    def claim(self) -> IO[bytes] | None:
        """Wait while another process compiles this function.

        Others then wait until the file is closed. Where files cannot be locked, both compile it.
        """
        if sys.platform == "win32" or not self._sources:
            return None
        import fcntl

        try:
            lock = (writable_folder() / f"{self._name}.lock").open("ab")
        except OSError:
            return None
        give_up = time.monotonic() + _PATIENCE_SECONDS
        while time.monotonic() < give_up:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                time.sleep(0.02)
                continue
            except OSError:
                break
            return lock
        lock.close()
        return None

    def save(self, key: str, code: bytes) -> None:
        """With no folder to write to, the next run compiles again."""
        for folder in folders() if self._sources else ():
            temporary = folder / f"{os.urandom(8).hex()}.tmp"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                temporary.write_bytes(_digest(code).encode() + b"\n" + code)
                temporary.replace(folder / self._file(key))
                for path in folder.glob(f"{self._name}-*{_SUFFIX}"):
                    if not path.name.startswith(self._stem):
                        path.unlink(missing_ok=True)
                return
            except OSError:
                with suppress(OSError):
                    temporary.unlink()
