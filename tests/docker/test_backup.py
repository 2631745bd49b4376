"""The backup guide's commands for the stack, as printed, on the stack's own PostgreSQL."""

import shutil
import subprocess
from contextlib import closing
from pathlib import Path

import psycopg
import pytest
from sqlalchemy import select

from clinicloop.warehouse.database import Warehouse
from clinicloop.warehouse.records.store import store_records
from clinicloop.warehouse.tables.columns import metadata
from tests.clinicloop.visits.records import booked, visit
from tests.conftest import require_program
from tests.docker.stack import DOCKER, PATH, Stack
from tests.test_docs import BACKUP, blocks

# With no engine, what follows `exec` runs here, and reaches PostgreSQL by its socket.
COMPOSE = """
docker() {
    case "$*" in
        "compose exec -T postgres "*) shift 4; "$@" ;;
        "compose stop" | "compose up "*) echo "$*" >>calls ;;
        *) return 125 ;;
    esac
}
"""


@pytest.fixture(scope="module")
def stack():
    require_program("initdb")
    with Stack() as stack:
        stack.up("postgres")
        yield stack


@pytest.fixture
def run(stack, tmp_path):
    """As pasted into a shell in docker/, which goes on after a line that fails."""
    shutil.copytree(DOCKER / "clinic", tmp_path / "clinic")
    shutil.copy(stack.folder / "env", tmp_path / ".env")
    programs = Path(require_program("initdb")).resolve().parent
    environment = stack.containers["postgres"].environment | {"PATH": f"{programs}:{PATH}"}

    def run(script, **changes):
        options = {"cwd": tmp_path, "env": environment | changes, "capture_output": True}
        return subprocess.run(["bash", "-c", COMPOSE + script], text=True, **options)

    return run


def url(stack, role="clinicloop", secret="WAREHOUSE_PASSWORD"):
    return f"postgresql://{role}:{stack.secrets[secret]}@127.0.0.1:{stack.ports[5432]}/clinicloop"


def contents_after(stack, *records):
    with closing(Warehouse(url(stack))) as warehouse:
        store_records(warehouse, records)
        with warehouse.read() as connection:
            return {
                table.name: connection.execute(select(table).order_by(*table.primary_key)).all()
                for table in metadata.sorted_tables
            }


def test_a_restore_brings_back_every_row_and_can_be_done_again(stack, run, tmp_path):
    backup, restore = blocks(BACKUP, "bash")
    saved = contents_after(stack, booked("A", "09:00"), *visit("AA", "09:00", 10))
    assert run(backup).returncode == 0
    kept = {file.name for file in (tmp_path / "backup").iterdir()}
    assert kept == {".env", "clinic.toml", "warehouse.dump"}
    assert (tmp_path / "backup").stat().st_mode & 0o077 == 0

    for _ in range(2):
        assert contents_after(stack, booked("B", "10:00")) != saved
        result = run(restore)
        assert result.returncode == 0, result.stderr
        assert contents_after(stack) == saved
    assert (tmp_path / "calls").read_text().splitlines()[-1] == "compose up --detach"
    with pytest.raises(psycopg.OperationalError, match="permission denied"):
        psycopg.connect(url(stack, "airflow", "AIRFLOW_DATABASE_PASSWORD"))


def test_a_failed_backup_or_restore_loses_nothing(stack, run, tmp_path):
    backup, restore = blocks(BACKUP, "bash")
    contents_after(stack, booked("C", "11:00"))
    assert run(backup).returncode == 0
    dump = tmp_path / "backup" / "warehouse.dump"
    whole = dump.read_bytes()
    assert run(backup, PGHOST=str(tmp_path)).returncode != 0
    assert dump.read_bytes() == whole

    latest = contents_after(stack, booked("D", "11:30"))
    dump.write_bytes(whole[:-100])
    assert run(restore).returncode != 0
    assert contents_after(stack) == latest
    dump.write_bytes(whole)
    assert run(restore).returncode == 0
