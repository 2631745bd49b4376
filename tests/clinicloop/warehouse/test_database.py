import importlib
import pkgutil
from concurrent.futures import ThreadPoolExecutor

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import text

from clinicloop.common.errors import ClinicError
from clinicloop.warehouse import tables
from clinicloop.warehouse.database import Warehouse
from clinicloop.warehouse.policies.documents import get_document, put_document
from clinicloop.warehouse.tables.columns import metadata
from tests.conftest import run_clinicloop, without_tables
from tests.servers.process import free_port


def test_migrations_build_the_tables_that_the_code_declares(clinic):
    for module in pkgutil.iter_modules(tables.__path__):
        importlib.import_module(f"{tables.__name__}.{module.name}")
    with clinic.warehouse.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


@without_tables
def test_several_commands_may_create_the_warehouse_at_once(home, database_url):
    def status(_):
        return run_clinicloop(home, "status", CLINICLOOP_DATABASE_URL=database_url).returncode

    with ThreadPoolExecutor() as pool:
        assert list(pool.map(status, range(3))) == [0, 0, 0]


def test_a_failed_transaction_leaves_nothing(clinic):
    def write_and_fail():
        with clinic.warehouse.write() as connection:
            put_document(connection, {"a": 1})
            raise RuntimeError

    with pytest.raises(RuntimeError):
        write_and_fail()
    with clinic.warehouse.read() as connection:
        assert connection.scalar(text("SELECT count(*) FROM documents")) == 0


def test_a_document_is_stored_once(clinic):
    with clinic.warehouse.write() as connection:
        first, second = (put_document(connection, {"a": [1.5, "é"]}) for _ in range(2))
        assert first == second
        assert get_document(connection, first) == {"a": [1.5, "é"]}


def test_a_warehouse_from_a_newer_release_is_left_alone(clinic, database_url):
    with clinic.warehouse.write() as connection:
        connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(ClinicError, match="upgrade clinicloop"):
        Warehouse(database_url)


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("postgresql://clinic:s3cret@127.0.0.1:{port}/clinic", "Connection refused"),
        ("postgresql://clinic@127.0.0.1:{port}/clinic?password=s3cret", "Connection refused"),
        ("postgresql://clinic:a@s3cret@127.0.0.1:{port}/clinic", "write it as %40"),
        ("mysql://clinic:s3cret@127.0.0.1:{port}/clinic", "SQLite or PostgreSQL"),
        ("s3cret", "not a URL"),
        ("sqlite:///{home}/no/such/folder.sqlite", "unable to open"),
        ("sqlite:///{home}/clinic.toml", "not a database"),
    ],
)
def test_an_unusable_database_gives_one_line_and_no_secret(home, url, cause):
    url = url.format(port=free_port(), home=home)
    result = run_clinicloop(home, "status", CLINICLOOP_DATABASE_URL=url)
    assert result.returncode == 1
    assert len(result.stderr.splitlines()) == 1
    assert cause in result.stderr
    assert "s3cret" not in result.stderr
