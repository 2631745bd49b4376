"""Deleting Airflow's old runs and logs once a day, since it would keep them for ever.

Airflow lets no task use its database, so this is a process beside the scheduler and not a DAG.
It acts on the Airflow that its environment names, which must be clinicloop's alone.
"""

import argparse
import logging
import os
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from clinicloop.common.errors import ClinicError
from clinicloop.settings.file import load_settings

log = logging.getLogger(__name__)

LARGEST_SERVICE_LOG = 20 * 2**20
_FIRST_WAIT_SECONDS = 600  # starting Airflow and its first night need the cores
# Not `dag`, `dag_version` or `trigger`, whose rows may be old and still in use.
_TABLES = "dag_run,asset_event,log,job,import_error,revoked_token,celery_taskmeta"


def prune_airflow(*, logs_only: bool = False) -> None:
    settings = load_settings(Path(os.environ["CLINICLOOP_HOME"])).airflow
    before = datetime.now(UTC) - timedelta(days=settings.keep_runs_days)
    home = Path(os.environ["AIRFLOW_HOME"])
    _delete_task_logs(home / "logs", before)
    _rotate_service_logs(home)
    if not logs_only:
        _delete_runs(before)


def _delete_task_logs(folder: Path, before: datetime) -> None:
    for file in list(folder.rglob("*.log")):
        with suppress(OSError):  # above all, at the first folder that is not empty
            if file.stat().st_mtime < before.timestamp():
                file.unlink()
                for parent in file.relative_to(folder).parents[:-1]:
                    (folder / parent).rmdir()


def _rotate_service_logs(folder: Path) -> None:
    """Copy and empty each large service log. It cannot be moved, as its service has it open."""
    for file in folder.glob("*.log"):
        if file.stat().st_size > LARGEST_SERVICE_LOG:
            shutil.copyfile(file, f"{file}.1")
            os.truncate(file, 0)


def _delete_runs(before: datetime) -> None:
    command = [
        *(sys.executable, "-m", "airflow", "db", "clean", "--yes", "--skip-archive"),
        *("--error-on-cleanup-failure", "--batch-size", "5000", "--tables", _TABLES),
        *("--clean-before-timestamp", before.isoformat()),
    ]
    result = subprocess.run(command, capture_output=True, text=True)
    if result.returncode:
        raise ClinicError((result.stderr.strip() or result.stdout.strip()).rpartition("\n")[2])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--logs-only", action="store_true", help="for a worker's own logs")
    logs_only = parser.parse_args().logs_only
    time.sleep(_FIRST_WAIT_SECONDS)
    while True:
        try:
            prune_airflow(logs_only=logs_only)
        except (ClinicError, OSError) as error:
            log.warning("Airflow's old runs stay until tomorrow: %s", error)
        time.sleep(86_400)


if __name__ == "__main__":
    main()
