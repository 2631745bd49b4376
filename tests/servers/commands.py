"""`python -m clinicloop`, forked from a process that has already imported the large libraries.

The command still has a process, streams and an exit status of its own, and imports our code itself.
"""

import gc
import multiprocessing
import os
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

_LIBRARIES = [
    *("alembic.command", "fastapi", "numba.np.arraymath", "pandas", "psycopg", "pydantic.main"),
    *("rich.table", "scipy.optimize", "scipy.stats", "sqlalchemy.dialects.postgresql", "typer"),
]
_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(_LIBRARIES)
_SECONDS = 900


def run_command(arguments, environment):
    command = [sys.executable, "-m", "clinicloop", *arguments]
    everything = os.environ | environment
    if not all(name.startswith("CLINICLOOP_") for name in environment):  # Python may read it
        return subprocess.run(
            command, env=everything, capture_output=True, text=True, timeout=_SECONDS
        )
    with tempfile.TemporaryDirectory() as folder:
        outputs = Path(folder, "stdout"), Path(folder, "stderr")
        process = _FORKS.Process(target=_run, args=(arguments, everything, outputs))
        process.start()
        process.join(_SECONDS)
        if process.exitcode is None:
            process.kill()
            raise subprocess.TimeoutExpired(command, _SECONDS)
        printed = [path.read_text() for path in outputs]
    return subprocess.CompletedProcess(command, process.exitcode, *printed)


def _run(arguments, environment, outputs):
    gc.freeze()  # a collection would copy every page of the libraries
    for descriptor, path in enumerate(outputs, start=1):
        with path.open("wb") as file:
            os.dup2(file.fileno(), descriptor)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv[1:] = arguments
    runpy.run_module("clinicloop", run_name="__main__", alter_sys=True)
