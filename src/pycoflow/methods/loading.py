"""The user's own method, named as FILE.py:NAME or MODULE:NAME.

Its source is read once. A sweep keys its runs by that source, and sends it to its workers.
"""

from __future__ import annotations

import ast
import atexit
import functools
import hashlib
import importlib
import importlib.machinery
import importlib.util
import linecache
import os
import shutil
import site
import sys
import sysconfig
import tempfile
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from pycoflow.errors import InputError, describe, quote, suggest
from pycoflow.methods.method import Method, method_of

_PACKAGE = f"{Path(__file__).parents[1]}{os.sep}"
_IMPORTING = threading.RLock()
"""A load changes `sys.path`, and a Dask worker may have several threads."""
_loaded_from_source: dict[str, bytes] = {}
"""The content that each of the user's modules had when it was imported."""


class UsersCode(NamedTuple):
    target: str
    """The file's name within `folder`, or the module's name."""
    attribute: str
    folder: Path
    """Where the file is, or the module's top-level package."""
    sources: tuple[tuple[str, bytes], ...]
    """That file and those beside it that it imports, by their paths within `folder`."""

    @classmethod
    def find(cls, text: str, folder: str | os.PathLike[str]) -> UsersCode:
        target, _, attribute = text.strip().rpartition(":")
        is_module = all(part.isidentifier() for part in target.split("."))
        if not attribute.isidentifier() or not (target.endswith(".py") or is_module):
            raise InputError(
                f"your own method is written as FILE.py:NAME or MODULE:NAME, not {quote(text)}."
            )
        if target.endswith(".py"):
            path = Path(folder, target).expanduser().absolute()
            target, root, files = path.name, path.parent, [path]
        else:
            root = _root_of(target, Path(folder).absolute())
            files = _files_of(root, target.partition(".")[0])
        return cls(target, attribute, root, tuple(sorted(_with_imports(files, root).items())))

    def digest(self) -> str:
        return hashlib.sha256(repr((self.attribute, self.sources)).encode()).hexdigest()

    def method(self) -> Method:
        place = f"{self.target}:{self.attribute}"
        module = _module(self._replace(attribute=""))
        if not hasattr(module, self.attribute):
            near = suggest(self.attribute, (name for name in vars(module) if name[0] != "_"))
            raise InputError(f"{self.target} defines no {quote(self.attribute)}.{near}")
        found = getattr(module, self.attribute)
        with _running(place):
            method = method_of(found)
        has_name = getattr(method.given, "name", None) is not None
        return replace(method, label=method.label if has_name else self.attribute, code=self)


def is_installed(path: str | os.PathLike[str]) -> bool:
    """Whether this is a part of Python, of an installed package or of pycoflow."""
    folders = (*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib"))
    return any(Path(path).is_relative_to(each) for each in (*folders, _PACKAGE))


def _root_of(module: str, folder: Path) -> Path:
    top = module.partition(".")[0]
    importlib.invalidate_caches()
    spec = importlib.machinery.PathFinder.find_spec(top, [str(folder), *sys.path])
    spec = spec or importlib.util.find_spec(top)
    if spec is None or not (spec.submodule_search_locations or spec.has_location):
        raise InputError(
            f"there is no module {quote(top)} in {folder} or on Python's path. "
            "For a file, write FILE.py:NAME."
        )
    return Path(next(iter(spec.submodule_search_locations or [spec.origin or ""]))).parent


def _files_of(folder: Path, module: str) -> list[Path]:
    """The source files of a top-level module or package, if it is in this folder."""
    if (folder / f"{module}.py").is_file():
        return [folder / f"{module}.py"]
    return sorted((folder / module).rglob("*.py")) if module != "pycoflow" else []


def _with_imports(files: list[Path], folder: Path) -> dict[str, bytes]:
    sources: dict[str, bytes] = {}
    waiting = list(files)
    while waiting:
        path = waiting.pop()
        if (name := path.relative_to(folder).as_posix()) in sources:
            continue
        try:
            sources[name] = path.read_bytes()
        except OSError as error:
            raise InputError(f"{path}: cannot read the file: {error.strerror}.") from None
        if not is_installed(folder):
            for module in _imported_by(sources[name]):
                waiting += _files_of(folder, module)
    return sources


def _imported_by(source: bytes) -> set[str]:
    """Top-level names, without the standard library's."""
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):  # Running the file reports this.
        return set()
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [n.module for n in nodes if isinstance(n, ast.ImportFrom) and n.module and not n.level]
    return {name.partition(".")[0] for name in names} - sys.stdlib_module_names


@functools.lru_cache(maxsize=32)
def _module(code: UsersCode) -> ModuleType:
    """The module as `sources` has it, even if the files have changed or are on another machine."""
    with _IMPORTING, _importing_from(_folder_with(code), code) as folder:
        if not code.target.endswith(".py"):
            with _running(code.target):
                return importlib.import_module(code.target)
        path = str(folder / code.target)
        spec = importlib.util.spec_from_file_location(
            f"{Path(path).stem}_{code.digest()[:8]}", path
        )
        assert spec is not None
        module = importlib.util.module_from_spec(spec)
        sys.modules[module.__name__] = module  # Dataclasses and pickle look it up there.
        with _running(code.target):
            source = dict(code.sources)[code.target]
            exec(compile(source, path, "exec", dont_inherit=True), vars(module))
        return module


def _folder_with(code: UsersCode) -> Path:
    """A folder that has exactly these sources: their own, an installation here, or a new copy."""
    folders = [code.folder]
    if not code.target.endswith(".py"):
        with suppress(InputError):
            folders.append(_root_of(code.target, Path.cwd()))
    for folder in folders:
        with suppress(OSError):
            if all((folder / name).read_bytes() == source for name, source in code.sources):
                return folder
    copy = Path(tempfile.mkdtemp(prefix="pycoflow-"))
    atexit.register(shutil.rmtree, copy, ignore_errors=True)
    for name, source in code.sources:
        (copy / name).parent.mkdir(parents=True, exist_ok=True)
        (copy / name).write_bytes(source)
    return copy


@contextmanager
def _importing_from(folder: Path, code: UsersCode) -> Iterator[Path]:
    """Imports find the user's files, and never an earlier version of them."""
    modules = {
        name.removesuffix(".py").removesuffix("/__init__").replace("/", "."): source
        for name, source in code.sources
        if name != code.target
    }
    if any(_loaded_from_source.get(name, source) != source for name, source in modules.items()):
        for name in modules:
            sys.modules.pop(name, None)
    _loaded_from_source.update(modules)
    importlib.invalidate_caches()
    linecache.checkcache()
    # Cached bytecode goes by a file's size and its time in whole seconds, and so misses some edits.
    wrote_bytecode = sys.dont_write_bytecode
    sys.dont_write_bytecode = True
    sys.path.insert(0, str(folder))
    try:
        yield folder
    finally:
        sys.path.remove(str(folder))
        sys.dont_write_bytecode = wrote_bytecode
        if modules and str(folder) not in sys.path:
            sys.path.append(str(folder))  # For imports inside functions.


@contextmanager
def _running(place: str) -> Iterator[None]:
    """An error becomes an `InputError`, with the user's part of the traceback as a note."""
    try:
        yield
    except (Exception, SystemExit) as error:
        trace = traceback.TracebackException.from_exception(error)
        trace.stack[:] = [
            frame
            for frame in trace.stack
            if not frame.filename.startswith(("<", _PACKAGE, importlib.__file__))
        ]
        refusal = InputError(f"{place}: {describe(error)}")
        if trace.stack or isinstance(error, SyntaxError):
            refusal.add_note("".join(trace.format()).rstrip())
        raise refusal from None
