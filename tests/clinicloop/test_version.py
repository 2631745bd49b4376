"""The version follows the source, wherever and however it is installed."""

import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from clinicloop import __version__
from clinicloop.common.version import code_version, source_files

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
PACKAGES = [*PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"], "dags"]
version_of = code_version.__wrapped__


@pytest.fixture
def source(tmp_path):
    for name in PACKAGES:
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("__*__", ".*"))
    return tmp_path


def test_every_file_that_is_shipped_counts(source):
    shipped = {path for path in source.rglob("*.*") if path.name != "py.typed"}
    assert set(source_files(source).values()) == shipped
    assert __version__.startswith(PROJECT["project"]["version"] + "+")


def test_each_edit_addition_move_and_removal_gives_another_version(source):
    seen = [version_of(source)]
    for name in ("solver/problem.py", "clinicloop/settings/starter.toml", "dags/new.py"):
        with (source / name).open("a") as file:
            file.write("#")
        seen.append(version_of(source))
    (source / "dags/new.py").rename(source / "dags/newer.py")
    seen.append(version_of(source))
    (source / "ingest/__init__.py").unlink()
    seen.append(version_of(source))
    assert len(set(seen)) == len(seen)


def test_the_same_source_has_the_same_version_laid_out_as_a_wheel(source):
    (source / "dags").rename(source / "clinicloop/dags")
    for litter in ("dags/theirs.py", "solver/__pycache__/a.py", "solver/.#a.py", "solver/a.py~"):
        (source / litter).parent.mkdir(exist_ok=True)
        (source / litter).write_text("pass")
    edited = source / "solver/problem.py"
    edited.write_bytes(edited.read_bytes().replace(b"\n", b"\r\n"))
    asking = [sys.executable, "-Sc", "import clinicloop; print(clinicloop.__version__)"]
    assert subprocess.check_output(asking, cwd=source, text=True).strip() == version_of(ROOT)


def test_the_command_starts_without_reading_the_source():
    starting = (
        "import sys, clinicloop.cli.main; sys.exit('clinicloop.common.version' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", starting], cwd=ROOT, check=True)
