"""Every benchmark has a short run, so that none can stop working unseen."""

import importlib
import os
import shutil
import sys
from pathlib import Path
from unittest.mock import patch

import pytest

from benchmarks import reporting
from tests.conftest import require_program

# Its night needs the whole Compose stack, so tests/docker/test_stack.py runs it on its own.
RUN_ELSEWHERE = {"celery_workers"}
BENCHMARKS = [
    source.stem
    for source in sorted(Path(reporting.__file__).parent.glob("*.py"))
    if "\ndef main(" in source.read_text() and source.stem not in RUN_ELSEWHERE
]


@pytest.mark.slow
@pytest.mark.usefixtures("compiled")
@pytest.mark.parametrize("name", BENCHMARKS)
def test_a_short_run_prints_its_tables_and_can_write_them(name, tmp_path, monkeypatch, capsys):
    """All in this process, which has loaded the libraries and the kernels once."""
    for program in ("mosquitto", "initdb"):
        require_program(program)
    manual = shutil.copytree(
        reporting.MANUAL, tmp_path / "docs", ignore=shutil.ignore_patterns("*.png")
    )
    monkeypatch.setattr(sys, "argv", [name, "--short", "--into", str(manual)])
    with patch.dict(os.environ):
        assert not importlib.import_module(f"benchmarks.{name}").main()
    assert "|---|" in capsys.readouterr().out
