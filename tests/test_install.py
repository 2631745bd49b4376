"""The package as users install it, away from the checkout and with only its own dependencies."""

import os
import shutil
import subprocess
import sys
import zipfile
from datetime import date, timedelta
from pathlib import Path

import pytest

from clinicloop import __version__

ROOT = Path(__file__).parents[1]
LEFT_OUT = shutil.ignore_patterns(".*", "__pycache__", "build", "dist", "clinicloop-demo")


def run(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    result = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout[-3000:] + result.stderr[-3000:]
    return result.stdout


@pytest.mark.server
def test_the_wheel_and_a_git_url_install_the_same_working_demo(tmp_path, request):
    source = shutil.copytree(ROOT, tmp_path / "source", ignore=LEFT_OUT)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@localhost"]
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Copy"]):
        run(*git, *step, cwd=source)
    run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, cwd=source)
    (wheel,) = tmp_path.glob("*.whl")
    run(sys.executable, "-m", "venv", "venv", cwd=tmp_path)
    programs = tmp_path / "venv" / "bin"
    install = ["install", "--no-compile", "-c", source / "constraints.txt"]
    run(programs / "pip", *install, f"git+{source.as_uri()}", cwd=tmp_path)
    shutil.rmtree(source)

    (installed,) = (tmp_path / "venv" / "lib").glob("python*/site-packages")
    with zipfile.ZipFile(wheel) as archive:
        names = [name for name in archive.namelist() if ".dist-info/" not in name]
        assert [n for n in names if archive.read(n) != (installed / n).read_bytes()] == []
    assert "clinicloop/dags/clinicloop_publish.py" in names
    assert "clinicloop/warehouse/migrations/versions/0001_raw_records.py" in names
    assert run(programs / "clinicloop", "--version", cwd=tmp_path) == f"clinicloop {__version__}\n"

    request.getfixturevalue("compiled")  # by now, another process has done that
    for kernel in ROOT.glob("solver/**/__pycache__/*.nb[ic]"):  # compiled from the same bytes
        copy = installed / kernel.relative_to(ROOT)
        copy.parent.mkdir(exist_ok=True)
        shutil.copy(kernel, copy)
    output = run(programs / "clinicloop", "demo", "--no-serve", cwd=tmp_path).lower()
    for words in ("simulated", "first available", "standard error", "days to visit"):
        assert words in output
    home = ["--home", "clinicloop-demo"]
    asking = ["recommend", "cough", "--until", str(date.today() + timedelta(weeks=1))]
    assert "Gain" in run(programs / "clinicloop", *home, *asking, cwd=tmp_path)
    serving = "import clinicloop.api.server, clinicloop.client"
    run(programs / "python", "-c", serving, cwd=tmp_path)
