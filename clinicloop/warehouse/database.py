"""Connections, transactions and migrations, alike on SQLite and PostgreSQL."""

import os
import sqlite3
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy import URL, Engine, Table, event, exc, func, select
from sqlalchemy.dialects import postgresql, sqlite

from clinicloop.common.errors import (
    ClinicError,
    WarehouseReplacedError,
    WarehouseUnavailableError,
)
from clinicloop.warehouse.writer_queue import WriterQueue

Connection = sa.Connection  # other packages only pass one on, to group calls in a transaction

MIGRATIONS = Path(__file__).parent / "migrations"
SQLITE_LOCK_WAIT_SECONDS = 60
_POSTGRESQL_DEFAULTS = {
    "client_encoding": "utf8",
    "connect_timeout": 5,
    # A server that vanishes without closing its connections is given up after 30 s, not hours.
    "keepalives": 1,
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "keepalives_count": 4,
    "tcp_user_timeout": 30_000,
}
_URL_REMEDY = "set CLINICLOOP_DATABASE_URL to postgresql://USER:PASSWORD@HOST/NAME or unset it"
# By PostgreSQL's code for the error.
_NO_RIGHT = (
    "have an administrator make its role the database's owner (ALTER DATABASE name OWNER TO role), "
    "or grant it CREATE on the schema and all rights on its tables"
)
_REMEDIES = {
    "42501": _NO_RIGHT,
    "3F000": _NO_RIGHT,
    "25006": "point CLINICLOOP_DATABASE_URL at a server that takes writes",
}
_Inodes = dict[str, int | None]  # by path; None where there is no file


class Warehouse:
    """A database at the newest schema, unless it is opened without `upgrade`."""

    def __init__(self, url: str, *, upgrade: bool = True) -> None:
        self.engine = _create_engine(parse_url(url))
        self._writers = WriterQueue(SQLITE_LOCK_WAIT_SECONDS)
        self._was_replaced = False
        try:
            if not self._is_up_to_date() and upgrade:
                self._migrate()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self.engine.dispose()
        self._was_replaced = False

    def ping(self) -> None:
        with self.read() as connection:
            connection.execute(select(1))

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """A connection for reading, which never waits for a writer."""
        with self._plain_errors(), self.engine.connect() as connection:
            self._check_files(connection)
            yield connection

    @contextmanager
    def write(self, lock: str | None = None) -> Iterator[Connection]:
        """One transaction. Writers that name the same `lock` take turns, across machines.

        SQLite has one writer at a time, so keep transactions short: compute outside them.
        """
        with self._writers.place(), self.read() as connection:
            with connection.begin():
                if connection.dialect.name == "sqlite":
                    # A deferred transaction that reads and then writes fails instead of waiting.
                    connection.exec_driver_sql("BEGIN IMMEDIATE")
                elif lock is not None:
                    lock_for_transaction(connection, lock)
                yield connection
            self._check_files(connection)

    def _check_files(self, connection: Connection) -> None:
        """SQLite would go on committing to a file that no longer has a name."""
        opened: _Inodes = connection.info.get("inodes", {})
        self._was_replaced |= any(_inode(path) != inode for path, inode in opened.items())
        if self._was_replaced:
            raise WarehouseReplacedError(
                f"{self.engine.url.database} was replaced or deleted while in use; start this "
                "process again, and put backups back only with `clinicloop restore`."
            )

    @contextmanager
    def _plain_errors(self) -> Iterator[None]:
        try:
            yield
        except exc.TimeoutError:
            raise WarehouseUnavailableError(
                "Every connection to the warehouse is busy; try again."
            ) from None
        except exc.DBAPIError as error:
            remedy = _REMEDIES.get(getattr(error.orig, "sqlstate", ""))
            damaged = type(error.orig) is sqlite3.DatabaseError
            is_away = isinstance(error, exc.OperationalError | exc.InterfaceError)
            if not (remedy or damaged or is_away):
                raise
            url = self.engine.url
            cause = " ".join(str(error.orig).partition("\n")[0].split())
            if url.password:
                cause = cause.replace(url.password, "***")
            if url.get_backend_name() == "sqlite":
                remedy = "check the file, its folder's permissions and free space"
                remedy += ", and if it is damaged run `clinicloop restore`" if damaged else ""
            remedy = remedy or "check that it is running and that CLINICLOOP_DATABASE_URL is right"
            raise WarehouseUnavailableError(
                f"Cannot use the warehouse at {url.set(query={})}: {cause}; {remedy}."
            ) from None

    def _is_up_to_date(self) -> bool:
        known = sorted(path.name[:4] for path in (MIGRATIONS / "versions").glob("[0-9]*.py"))
        with self.read() as connection:
            current = None
            if sa.inspect(connection).has_table("alembic_version"):
                current = connection.scalar(sa.text("SELECT version_num FROM alembic_version"))
        if current is not None and current not in known:
            raise ClinicError(
                f"The warehouse has schema {current}, which this clinicloop does not know; "
                "upgrade clinicloop, or give it a database of its own."
            )
        return current == known[-1]

    def _migrate(self) -> None:
        # Alembic is slow to import and seldom needed.
        from alembic import command
        from alembic.config import Config

        config = Config()
        config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
        with self.write(lock="migrations") as connection:
            config.attributes["connection"] = connection
            command.upgrade(config, "head")


def lock_for_transaction(connection: Connection, name: str) -> None:
    """Waits for PostgreSQL's lock of this name."""
    connection.execute(select(func.pg_advisory_xact_lock(zlib.crc32(name.encode()))))


def is_pooled(connection: Connection) -> bool:
    """Whether a pooler, such as PgBouncer, may give each transaction another session."""
    return bool(connection.info.get("pooled"))


def file_url(path: Path) -> str:
    return URL.create("sqlite", database=str(path)).render_as_string()


def insert_into(connection: Connection, table: Table) -> postgresql.Insert | sqlite.Insert:
    """An INSERT that takes `on_conflict_do_nothing` and `on_conflict_do_update`."""
    if connection.dialect.name == "sqlite":
        return sqlite.insert(table)
    return postgresql.insert(table)


def parse_url(address: str) -> URL:
    try:
        url = sa.make_url(address)
    except (exc.ArgumentError, ValueError):
        raise ClinicError(f"The warehouse's address is not a URL; {_URL_REMEDY}.") from None
    if url.host and "@" in url.host:
        raise ClinicError("CLINICLOOP_DATABASE_URL has an '@' in its password; write it as %40.")
    backend = url.drivername.partition("+")[0]
    if backend in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if backend == "sqlite":
        return url.set(drivername="sqlite")
    raise ClinicError(f"The warehouse must be SQLite or PostgreSQL, not {backend}; {_URL_REMEDY}.")


def _create_engine(url: URL) -> Engine:
    if url.get_backend_name() == "postgresql":
        arguments = {
            name: value for name, value in _POSTGRESQL_DEFAULTS.items() if name not in url.query
        }
        engine = sa.create_engine(
            url, pool_pre_ping=True, hide_parameters=True, connect_args=arguments
        )
        event.listen(engine, "connect", _prepare_postgresql)
        return engine
    engine = sa.create_engine(
        url, hide_parameters=True, connect_args={"timeout": SQLITE_LOCK_WAIT_SECONDS}
    )
    event.listen(engine, "connect", _prepare_sqlite)
    return engine


def _prepare_postgresql(connection: Any, record: Any) -> None:
    # A pooler makes up the process id with which it greets a client.
    (process_id,) = connection.execute("SELECT pg_backend_pid()").fetchone()
    connection.commit()
    if process_id != connection.info.backend_pid:
        record.info["pooled"] = True
        connection.prepare_threshold = None  # a prepared statement belongs to one session


def _prepare_sqlite(connection: sqlite3.Connection, record: Any) -> None:
    connection.isolation_level = None  # `Warehouse.write` begins transactions itself
    deadline = time.monotonic() + SQLITE_LOCK_WAIT_SECONDS
    while True:
        try:
            connection.execute("PRAGMA journal_mode=WAL")
            break
        except sqlite3.OperationalError as error:
            # Switching a new file to WAL ignores the busy time-out.
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.05)
    connection.execute("PRAGMA synchronous=FULL")  # a commit outlives a power cut
    connection.execute("PRAGMA foreign_keys=ON")
    connection.execute("PRAGMA schema_version").fetchall()  # the first read opens the log
    _, _, path = connection.execute("PRAGMA database_list").fetchall()[0]
    record.info["inodes"] = {each: _inode(each) for each in (path, f"{path}-wal") if path}


def _inode(path: str) -> int | None:
    try:
        return os.stat(path).st_ino  # noqa: PTH116 - a Path costs more than the call
    except OSError:
        return None


def upsert(
    connection: Connection, table: Table, row: dict[str, Any], changes: dict[str, Any]
) -> None:
    """Inserts the row; where its primary key is taken, makes the changes instead."""
    insert = insert_into(connection, table).values(row | changes)
    connection.execute(insert.on_conflict_do_update(index_elements=table.primary_key, set_=changes))
