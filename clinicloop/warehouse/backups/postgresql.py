"""Copying a warehouse in PostgreSQL, with that database's own programs."""

import os
import re
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from sqlalchemy import URL, text

from clinicloop.common.errors import ClinicError
from clinicloop.warehouse.backups.contents import Contents, check_rows, contents_of, our_tables
from clinicloop.warehouse.database import Connection, Warehouse, is_pooled

_OTHER_SESSIONS = text(
    "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() "
    "AND usename = current_user AND backend_type = 'client backend' AND pid <> pg_backend_pid()"
)
_START_OF_ROWS = re.compile(rb'COPY \S+\."?(\w+)"? .*FROM stdin;')


class PostgresqlCopier:
    FILE = "warehouse.dump"

    def __init__(self, url: URL, home: Path) -> None:
        self._url = url
        self.folder_for_replaced = home

    def save(self, target: Path) -> Contents:
        with self._connection() as connection:
            contents = contents_of(connection, self._name)
            self._dump(connection, target)
        with _as_script(target) as script:
            check_rows(_rows_in(script), contents.rows)
        return contents

    def restore(self, source: Path, replaced: Path) -> Contents:
        with _as_script(source) as script:
            if "raw_revision" not in _rows_in(script):
                raise ClinicError(f"{source} has none of clinicloop's tables; is it the right one?")
            with self._connection() as connection:
                if others := connection.scalar(_OTHER_SESSIONS):
                    raise ClinicError(
                        f"{self._name} is in use by other connections ({others}); stop the "
                        "listener, the server and Airflow first, and close any pooler's."
                    )
                if names := our_tables(connection):
                    self._dump(connection, replaced / self.FILE)
            drop = [f"--command=DROP TABLE {', '.join(names)}"] * bool(names)
            whole_or_nothing = "--no-psqlrc", "--single-transaction", "--set=ON_ERROR_STOP=1"
            self._run("psql", *whole_or_nothing, *drop, f"--file={script}")
        with self._connection() as connection:
            return contents_of(connection, self._name)

    @property
    def _name(self) -> str:
        return f"The database {self._url.database}"

    @contextmanager
    def _connection(self) -> Iterator[Connection]:
        """A connection that sees the database as it was at one moment."""
        url = self._url.render_as_string(hide_password=False)
        with closing(Warehouse(url, upgrade=False)) as warehouse, warehouse.read() as connection:
            if is_pooled(connection):
                # pg_dump would leave its empty search path in sessions that others share.
                raise ClinicError(
                    "A backup or a restore cannot go through a pooler such as PgBouncer; for this "
                    "command, set CLINICLOOP_DATABASE_URL to PostgreSQL's own address."
                )
            yield connection.execution_options(isolation_level="REPEATABLE READ")

    def _dump(self, connection: Connection, target: Path) -> None:
        snapshot = connection.scalar(text("SELECT pg_export_snapshot()"))
        tables = [f"--table={name}" for name in our_tables(connection)]
        self._run(
            "pg_dump", "--format=custom", f"--snapshot={snapshot}", f"--file={target}", *tables
        )

    def _run(self, program: str, *arguments: str) -> None:
        """The password goes in the environment, where other users cannot see it."""
        url = self._url
        password = url.password or url.query.get("password")
        query = {name: value for name, value in url.query.items() if name != "password"}
        address = URL.create("postgresql", url.username, None, url.host, url.port, url.database)
        # libpq reads a + as itself, and SQLAlchemy writes one for a space.
        options = address.set(query=query).render_as_string().partition("?")[2].replace("+", "%20")
        database = f"--dbname={address.render_as_string()}{options and '?'}{options}"
        secret = {"PGPASSWORD": str(password)} if password else {}
        _run(program, "--no-password", database, *arguments, **secret)


@contextmanager
def _as_script(dump: Path) -> Iterator[Path]:
    """The SQL that restores a dump. Making it reads every byte, and so finds damage."""
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder, "restore.sql")
        _run("pg_restore", "--no-owner", "--no-privileges", f"--file={script}", str(dump.resolve()))
        yield script


def _rows_in(script: Path) -> dict[str, int]:
    rows = {}
    with script.open("rb") as lines:
        for line in lines:
            if start := _START_OF_ROWS.match(line):
                rows[start[1].decode()] = sum(1 for _ in iter(lines.__next__, b"\\.\n"))
    return rows


def _run(program: str, *arguments: str, **environment: str) -> None:
    try:
        ended = subprocess.run(
            [program, *arguments], env=os.environ | environment, capture_output=True
        )
    except FileNotFoundError:
        raise ClinicError(
            f"{program} is not installed; install PostgreSQL's client programs, of the server's "
            "version."
        ) from None
    if ended.returncode:
        lines = ended.stderr.decode(errors="replace").splitlines() or ["it was stopped"]
        cause = next((line for line in lines if "error:" in line.lower()), lines[0])
        cause = re.split("(?i)error:", cause)[-1].strip().rstrip(".")
        raise ClinicError(f"{program} failed, and nothing was changed: {cause}.")
