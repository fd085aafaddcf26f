import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import pycoflow
from pycoflow.cli import main

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("PYCOFLOW_EXAMPLES", 40)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def data():
    """The folder of real traces and reference results."""
    folder = os.environ.get("PYCOFLOW_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("PYCOFLOW_DATA does not name the folder of real traces")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def facebook(data):
    return data / "facebook" / "FB2010-1Hr-150-0.txt"


@pytest.fixture(scope="session")
def example():
    return ROOT / "examples" / "pipeline.json"


@pytest.fixture
def pipeline(example):
    return pycoflow.read(example)


@pytest.fixture
def save(tmp_path):
    """Writes text or bytes to a named file, and returns its path."""

    def write(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def command(monkeypatch, capsys):
    """Runs the command in this process. Returns its status, output and error output."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["pycoflow", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def process():
    """Runs the command in a process of its own."""

    def run(*arguments, **options):
        line = [sys.executable, "-m", "pycoflow", *map(str, arguments)]
        return subprocess.run(line, capture_output=True, text=True, timeout=400, **options)

    return run
