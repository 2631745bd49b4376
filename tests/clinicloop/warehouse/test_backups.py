import resource
import shutil
import sqlite3
from contextlib import closing, contextmanager

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import select, text

from clinicloop.common.errors import ClinicError
from clinicloop.warehouse.backups.contents import our_tables
from clinicloop.warehouse.backups.folders import back_up, restore
from clinicloop.warehouse.database import Warehouse
from clinicloop.warehouse.records.store import store_records
from clinicloop.warehouse.tables.columns import metadata
from clinicloop.warehouse.tokens import add_token, all_tokens, revoke_token
from tests.clinicloop.conftest import sqlite_only
from tests.clinicloop.intake.running import Command
from tests.clinicloop.visits.records import booked, visit
from tests.conftest import SMALL_CLINIC, require_program, run_clinicloop
from tests.servers.pgbouncer import PgBouncer
from tests.servers.process import wait_until


def rows_after(url, *records):
    with closing(Warehouse(url)) as warehouse:
        store_records(warehouse, records)
        with warehouse.read() as connection:
            tables = [metadata.tables.get(name) for name in our_tables(connection)]
            return {
                table.name: connection.execute(select(table).order_by(*table.primary_key)).all()
                for table in tables
                if table is not None
            }


def files_in(folder):
    return {path: path.read_bytes() for path in folder.glob("2*/*")}


def restore_when_idle(*arguments):
    """PostgreSQL lists a session for a moment after its client has closed it."""

    def attempt():
        try:
            return restore(*arguments)
        except ClinicError as error:
            if "in use" not in str(error):
                raise

    return wait_until(attempt, "the warehouse to be idle")


@contextmanager
def files_of_at_most(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.fixture
def saved(home, database_url):
    """The rows of a warehouse that has one backup, in the usual folder."""
    rows = rows_after(database_url, booked("A", "09:00"), *visit("AA", "09:00", 10))
    back_up(home, database_url, home / "backup")
    return rows


def test_a_restore_brings_back_every_row_and_can_be_undone(home, database_url, saved):
    later = rows_after(database_url, booked("B", "10:00"))
    (home / "clinic.toml").write_text("spoilt")
    done = restore_when_idle(home, database_url, home / "backup")
    assert rows_after(database_url) == saved != later
    assert (home / "clinic.toml").read_text() == SMALL_CLINIC
    with closing(Warehouse(database_url)) as warehouse, warehouse.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []
    assert len(rows_after(database_url, booked("C", "11:00"))["appointment_records"]) == 2

    restore_when_idle(home, database_url, done.replaced)
    assert rows_after(database_url) == later


def test_a_restore_is_refused_while_the_warehouse_is_open(home, database_url, saved):
    later = rows_after(database_url, booked("B", "10:00"))
    with closing(Warehouse(database_url)), pytest.raises(ClinicError, match="stop the listener"):
        restore(home, database_url, home / "backup")
    assert rows_after(database_url) == later
    assert not list(home.glob("replaced-*"))


@pytest.mark.parametrize("has_manifest", [True, False])
def test_a_damaged_backup_is_not_restored(home, database_url, saved, has_manifest):
    later = rows_after(database_url, booked("B", "10:00"))
    (file,) = home.glob("backup/*/warehouse.*")
    file.write_bytes(file.read_bytes()[:-5000])
    if not has_manifest:
        file.with_name("backup.json").unlink()
    with pytest.raises(ClinicError, match=r"has changed|is damaged|pg_restore failed"):
        restore_when_idle(home, database_url, home / "backup")
    assert rows_after(database_url) == later


@sqlite_only
@pytest.mark.parametrize("harm", ["deleted", "emptied", "made anew", "damaged", "disk full"])
def test_a_backup_that_cannot_be_good_harms_no_earlier_one(home, database_url, saved, harm):
    file, before = home / "warehouse.sqlite", files_in(home / "backup")
    whole = file.read_bytes()
    if harm != "disk full":
        file.unlink()
    if harm == "made anew":
        Warehouse(database_url).close()
    elif harm in ("emptied", "damaged"):
        file.write_bytes(whole[:-4096] + b"\xff" * 4096 if harm == "damaged" else b"")
    room = len(whole) // 2 if harm == "disk full" else 2**40
    with pytest.raises(ClinicError), files_of_at_most(room):
        back_up(home, database_url, home / "backup", keep=1)
    assert files_in(home / "backup") == before
    assert not (home / "backup" / ".partial").exists()
    assert file.exists() == (harm != "deleted")
    restore(home, database_url, home / "backup")
    assert rows_after(database_url) == saved


@sqlite_only
def test_only_the_same_warehouses_older_backups_are_removed(home, database_url, saved):
    (of_the_lost_one,) = home.glob("backup/2*")
    (home / "warehouse.sqlite").unlink()
    rows_after(database_url, booked("B", "10:00"))
    made = [back_up(home, database_url, home / "backup", keep=2) for _ in range(3)]
    assert sorted(home.glob("backup/2*")) == [of_the_lost_one, made[1].folder, made[2].folder]
    assert made[2].of_other_warehouses == [of_the_lost_one]


@sqlite_only
def test_a_backup_upgrades_nothing(home, database_url, saved):
    with closing(Warehouse(database_url)) as warehouse, warehouse.write() as connection:
        connection.execute(text("UPDATE alembic_version SET version_num = '0008'"))
    made = back_up(home, database_url, home / "backup")
    for folder in (home, made.folder):
        with closing(sqlite3.connect(folder / "warehouse.sqlite")) as connection:
            assert connection.execute("SELECT * FROM alembic_version").fetchall() == [("0008",)]


@sqlite_only
@pytest.mark.server
def test_the_commands_beside_a_listener_and_on_a_new_machine(clinic, tmp_path):
    store_records(clinic.warehouse, [booked("A", "09:00")])
    clinic.warehouse.close()
    with Command(clinic, "", "--mllp", 0) as listener:
        listener.wait_for("Listening")
        assert "1 appointment records" in run_clinicloop(clinic.home, "backup").stdout
        refused = run_clinicloop(clinic.home, "restore")
        assert (refused.returncode, "is in use" in refused.stderr) == (1, True)
    carried = shutil.move(clinic.home / "backup", tmp_path / "carried")
    assert run_clinicloop(tmp_path / "new", "restore", carried).returncode == 0
    assert len(rows_after(f"sqlite:///{tmp_path}/new/warehouse.sqlite")["appointment_records"]) == 1


def test_pg_dump_is_kept_out_of_a_poolers_sessions(home, postgres):
    require_program("pgbouncer")
    with PgBouncer(postgres) as pooler, pytest.raises(ClinicError, match="own address"):
        back_up(home, pooler.url(postgres.create_database()), home / "backup")


def test_a_restore_leaves_the_tokens_as_they_are_now(home, database_url):
    with closing(Warehouse(database_url)) as warehouse:
        add_token(warehouse, "leaver", "desk")
        back_up(home, database_url, home / "backup")
        revoke_token(warehouse, "leaver")
        add_token(warehouse, "joiner", "desk")
    assert not restore_when_idle(home, database_url, home / "backup").are_tokens_old
    with closing(Warehouse(database_url)) as warehouse, warehouse.read() as connection:
        revoked = {each.name: bool(each.revoked_at) for each in all_tokens(connection)}
    assert revoked == {"leaver": True, "joiner": False}
    assert restore(home, f"sqlite:///{home}/lost.sqlite", _sqlite_backup(home)).are_tokens_old


def _sqlite_backup(home):
    url = f"sqlite:///{home}/other.sqlite"
    with closing(Warehouse(url)) as warehouse:
        add_token(warehouse, "old", "desk")
    return back_up(home, url, home / "other").folder
