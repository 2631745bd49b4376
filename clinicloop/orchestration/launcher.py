"""A private Airflow over one clinic's home, for one machine and on loopback only."""

import importlib.util
import json
import os
import secrets
import socket
import sys
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from clinicloop.common.errors import ClinicError
from clinicloop.warehouse.process_locks import FileLock

LOOPBACK = "127.0.0.1"
USER = "admin"
START_SECONDS = 900


@dataclass(frozen=True)
class Running:
    url: str
    user: str
    password: str
    dashboard_url: str
    folder: Path


def dags_folder() -> Path:
    """The folder of DAG files: inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "dags" if (package / "dags").is_dir() else package.parent / "dags"


def airflow_environment(home: Path, folder: Path, port: int) -> dict[str, str]:
    # Inherited settings could point at another Airflow's database, which would be migrated.
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("AIRFLOW")}
    url = f"http://{LOOPBACK}:{port}"
    return inherited | {
        "CLINICLOOP_HOME": str(home),
        "AIRFLOW_HOME": str(folder),
        # airflow.cfg keeps absolute paths, which go wrong once the home is moved or copied.
        # SQLite gives up on a lock after five seconds, too soon while the solver has the cores.
        "AIRFLOW__DATABASE__SQL_ALCHEMY_CONN": f"sqlite:///{folder / 'airflow.db'}?timeout=60",
        "AIRFLOW__LOGGING__BASE_LOG_FOLDER": str(folder / "logs"),
        "AIRFLOW__LOGGING__DAG_PROCESSOR_CHILD_PROCESS_LOG_DIRECTORY": str(folder / "logs/parser"),
        "AIRFLOW__LOGGING__COLORED_CONSOLE_LOG": "false",
        "AIRFLOW__CORE__DAGS_FOLDER": str(dags_folder()),
        "AIRFLOW__CORE__LOAD_EXAMPLES": "false",
        "AIRFLOW__CORE__DAGS_ARE_PAUSED_AT_CREATION": "false",
        "AIRFLOW__CORE__EXECUTOR": "LocalExecutor",
        "AIRFLOW__CORE__PARALLELISM": str(max(2, min(4, os.cpu_count() or 1))),
        "AIRFLOW__CORE__EXECUTION_API_SERVER_URL": f"{url}/execution/",
        "AIRFLOW__CORE__SIMPLE_AUTH_MANAGER_USERS": f"{USER}:admin",
        "AIRFLOW__CORE__SIMPLE_AUTH_MANAGER_PASSWORDS_FILE": str(folder / "passwords.json"),
        "AIRFLOW__API__HOST": LOOPBACK,
        "AIRFLOW__API__PORT": str(port),
        "AIRFLOW__API__BASE_URL": url,
        "AIRFLOW__API__INSTANCE_NAME": "clinicloop",
        "AIRFLOW__DAG_PROCESSOR__PARSING_PROCESSES": "1",
        # The API server shares its cores with the solver, and can be slow to answer.
        "AIRFLOW__WORKERS__EXECUTION_API_TIMEOUT": "30",
        "no_proxy": ",".join(filter(None, [LOOPBACK, _proxy_exceptions()])),
    }


def run_airflow(
    home: Path, port: int, progress: Callable[[str], None], ready: Callable[[Running], None]
) -> None:
    """Run Airflow until Ctrl-C, SIGTERM or SIGHUP, then stop every process that was started."""
    if importlib.util.find_spec("airflow") is None:
        raise ClinicError(
            'Airflow is not installed; run `pip install ".[airflow]"` in the clinicloop checkout.'
        )
    from clinicloop.orchestration.processes import Processes

    folder = home / "airflow"
    with _sole_use_of(folder), Processes(folder) as processes:
        port = _claim(port)
        environment = airflow_environment(home, folder, port)
        url = environment["AIRFLOW__API__BASE_URL"]
        password = _password(folder / "passwords.json")
        airflow = [sys.executable, "-m", "airflow"]

        progress(f"Preparing Airflow's database in {folder} ...")
        processes.run("migration", [*airflow, "db", "migrate"], environment)

        progress("Starting Airflow, which takes about half a minute ...")
        if not environment.get("CLINICLOOP_DASHBOARD_URL"):
            dashboard_port = _claim(0)
            environment["CLINICLOOP_DASHBOARD_URL"] = f"http://{LOOPBACK}:{dashboard_port}/"
            serve = [sys.executable, "-m", "clinicloop", "serve", "--port", str(dashboard_port)]
            processes.start("dashboard", serve, environment)
        processes.start("api-server", [*airflow, "api-server"], environment)
        processes.start("dag-processor", [*airflow, "dag-processor"], environment)
        # A task that starts before the API server answers would fail.
        _wait_for(url, "metadatabase", processes.check)
        # Its log server would listen on every interface; the API server reads the files itself.
        processes.start("scheduler", [*airflow, "scheduler", "--skip-serve-logs"], environment)
        # No task needs it, but without it Airflow's home page shows a fault in red.
        processes.start("triggerer", [*airflow, "triggerer", "--skip-serve-logs"], environment)
        pruner = [sys.executable, "-m", "clinicloop.orchestration.old_runs"]
        processes.start("pruner", pruner, environment)
        _wait_for(url, "scheduler", processes.check)

        ready(Running(url, USER, password, environment["CLINICLOOP_DASHBOARD_URL"], folder))
        while True:
            processes.check()
            time.sleep(0.5)


def _proxy_exceptions() -> str | None:
    return os.environ.get("no_proxy") or os.environ.get("NO_PROXY")


@contextmanager
def _sole_use_of(folder: Path) -> Iterator[None]:
    try:
        folder.mkdir(mode=0o700, exist_ok=True)
    except OSError as error:
        raise ClinicError(f"Cannot write in {folder}: {error.strerror}.") from None
    with closing(FileLock(str(folder / "launcher.lock"))) as lock:
        if not lock.claim():
            raise ClinicError(f"Airflow is already running in {folder}; stop it first.")
        yield


def _claim(port: int) -> int:
    """The port if it is free; any free one for 0."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((LOOPBACK, port))
        except OSError as error:
            raise ClinicError(
                f"Cannot listen on port {port}: {error.strerror}; choose another with --port."
            ) from None
        return int(probe.getsockname()[1])


def _password(path: Path) -> str:
    try:
        return str(json.loads(path.read_text())[USER])
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        password = secrets.token_hex(12)
        path.touch(mode=0o600)
        path.write_text(json.dumps({USER: password}))
        return password


def _wait_for(url: str, component: str, check: Callable[[], None]) -> None:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    deadline = time.monotonic() + START_SECONDS
    while time.monotonic() < deadline:
        check()
        try:
            with direct.open(f"{url}/api/v2/monitor/health", timeout=30) as response:
                if json.load(response)[component]["status"] == "healthy":
                    return
        except OSError:
            pass
        time.sleep(0.5)
    raise ClinicError(f"Airflow's {component} did not start; see the logs in the home's airflow/.")
