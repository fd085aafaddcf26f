"""Parquet, decoded in a process of its own: some damaged files make Polars abort, not raise."""

from __future__ import annotations

import io
import subprocess
import sys

import polars as pl

from pycoflow.errors import InputError, quote
from pycoflow.formats.read_in_subprocess import python_module
from pycoflow.model.limits import check_limit

_REFUSED = 3


def read_parquet(data: bytes, source: str, row_limit: str) -> pl.DataFrame:
    child = subprocess.run(**python_module(__name__, row_limit), input=data, capture_output=True)
    if child.returncode == _REFUSED:
        raise InputError(source + child.stdout.decode())
    if child.returncode:
        raise InputError(f"{source}: the Parquet data is damaged, or too large for the memory.")
    return pl.read_ipc_stream(child.stdout)


def _decode(data: bytes, row_limit: str) -> pl.DataFrame:
    """Messages lack the file's name, which the parent puts before them."""
    try:
        rows = pl.scan_parquet(io.BytesIO(data))
        check_limit(row_limit, rows.select(pl.len()).collect().item(), "")
        return rows.collect()
    except (pl.exceptions.PolarsError, OSError) as error:
        cause = quote(str(error).partition("\n")[0])
        raise InputError(f": cannot read it as Parquet: {cause}.") from None


if __name__ == "__main__":
    try:
        _decode(sys.stdin.buffer.read(), sys.argv[1]).write_ipc_stream(
            sys.stdout.buffer, compression="lz4"
        )
    except InputError as refusal:
        sys.stdout.buffer.write(str(refusal).encode())
        sys.exit(_REFUSED)
