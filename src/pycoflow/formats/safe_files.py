"""Writing files whole or not at all, and keeping users' text harmless in CSV."""

from __future__ import annotations

import functools
import json
import os
import re
import secrets
import socket
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pycoflow.errors import InputError, printable
from pycoflow.formats.read_in_subprocess import require_polars
from pycoflow.formats.source import AnyPath

if TYPE_CHECKING:
    import polars as pl

_FORMULA = r"^('*(?:[=+\-@\s]|#(?:[ #]|$)))"
"""Text that a spreadsheet would run, or that our reader would skip as a comment."""
_ESCAPED = re.compile(r"'+(?:[=+\-@\s]|#(?:[ #]|$))")
_WRITTEN_BY_POLARS = {".csv", ".tsv", ".parquet"}


@contextmanager
def replacing(path: AnyPath) -> Iterator[Path]:
    """A temporary file beside `path`, which takes its place once the block has succeeded."""
    target = Path(os.path.realpath(path))
    if _WRITTEN_BY_POLARS & set(Path(target.name.lower()).suffixes[-2:]):
        require_polars(printable(os.fspath(path)))
    owner = f"{_machine()}-{os.getpid()}-{secrets.token_hex(4)}"
    temporary = target.parent / f".{target.name[:100]}.{owner}.tmp"
    try:
        if target.exists() and not target.is_file():
            raise OSError(0, "it exists and is not a plain file")
        target.parent.mkdir(parents=True, exist_ok=True)
        _remove_abandoned(target.parent)
        yield temporary
        temporary.replace(target)
    except OSError as error:
        raise _unwritable(path, error) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def _machine() -> str:
    return f"{zlib.crc32(socket.gethostname().encode()):08x}"


@functools.cache
def _remove_abandoned(folder: Path) -> None:
    """Remove the temporary files of this machine's processes that were killed while they wrote."""
    if os.name != "posix":  # Elsewhere, the test for a live process would end that process.
        return
    for path in folder.glob(f".*.{_machine()}-*-????????.tmp"):
        with suppress(OSError, ValueError, OverflowError):
            try:
                os.kill(int(path.name.split("-")[-2]), 0)
            except ProcessLookupError:
                path.unlink()


@contextmanager
def replacing_all(folder: AnyPath, names: Sequence[str]) -> Iterator[dict[str, Path]]:
    """As `replacing`, for files that belong together: none is replaced until all are written."""
    with ExitStack() as stack:
        yield {name: stack.enter_context(replacing(Path(folder, name))) for name in names}


def prepare_folder(folder: AnyPath) -> None:
    """Find out before a long run, not after it, that its results could not be saved."""
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        if not os.access(folder, os.W_OK):
            raise OSError(0, "permission denied")
    except OSError as error:
        raise _unwritable(folder, error) from None


def _unwritable(path: AnyPath, error: OSError) -> InputError:
    return InputError(f"{printable(os.fspath(path))}: cannot write: {error.strerror or error}.")


def json_text(value: Any) -> str:
    return json.dumps(value, indent=2, allow_nan=False) + "\n"


def escape_formulas(names: pl.Series) -> pl.Series:
    """Put an apostrophe before text that a spreadsheet would run. `unescape` undoes it."""
    return names.str.replace(_FORMULA, "'$1")


def unescape(cell: str) -> str:
    return cell[1:] if _ESCAPED.match(cell) else cell


def write_csv(frame: pl.DataFrame, path: Path) -> None:
    frame.with_columns(
        escape_formulas(column) for column in frame if column.dtype.to_python() is str
    ).write_csv(path)
