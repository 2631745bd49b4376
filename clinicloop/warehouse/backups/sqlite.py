"""Copying a warehouse that is a SQLite file."""

import os
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from clinicloop.common.errors import ClinicError, WarehouseUnavailableError
from clinicloop.common.files import flush_to_disk
from clinicloop.warehouse.backups.contents import Contents, check_rows, contents_of
from clinicloop.warehouse.database import Warehouse, file_url

_SUFFIXES = ("", "-wal", "-shm")


class SqliteCopier:
    FILE = "warehouse.sqlite"

    def __init__(self, path: Path) -> None:
        self._path = path.resolve()
        self.folder_for_replaced = self._path.parent

    def save(self, target: Path) -> Contents:
        if not self._path.is_file():
            raise ClinicError(f"There is no warehouse at {self._path}; is --home right?")
        with _opened(self._path) as warehouse, warehouse.read() as connection:
            connection.exec_driver_sql("BEGIN")  # the counts and the copy are of one moment
            contents = contents_of(connection, str(self._path))
            source = connection.connection.driver_connection
            assert isinstance(source, sqlite3.Connection)
            try:
                with closing(sqlite3.connect(target)) as copy:
                    source.backup(copy)
            except sqlite3.Error as error:
                raise ClinicError(f"Cannot copy {self._path}: {error}.") from None
        check_rows(_examine(target, str(self._path)).rows, contents.rows)
        return contents

    def restore(self, source: Path, replaced: Path) -> Contents:
        with tempfile.TemporaryDirectory(dir=self._path.parent, prefix=".restoring-") as folder:
            draft = Path(folder, self.FILE)
            shutil.copyfile(source, draft)
            with suppress(FileNotFoundError):  # a copy made by hand may have commits in its log
                shutil.copyfile(f"{source}-wal", f"{draft}-wal")
            contents = _examine(draft, str(source))
            with suppress(OSError):
                status = self._path.stat()
                draft.chmod(status.st_mode)
                os.chown(draft, status.st_uid, status.st_gid)
            flush_to_disk(draft)
            with self._alone():
                for suffix in _SUFFIXES:
                    with suppress(FileNotFoundError):
                        Path(f"{self._path}{suffix}").rename(replaced / f"{self.FILE}{suffix}")
                draft.rename(self._path)
        flush_to_disk(replaced, self._path.parent)
        return contents

    @contextmanager
    def _alone(self) -> Iterator[None]:
        """Keeps others out of the file. SQLite refuses that while any has it open, however idle."""
        if not self._path.exists():
            yield
            return
        with closing(sqlite3.connect(self._path, timeout=1, isolation_level=None)) as connection:
            try:
                connection.execute("PRAGMA locking_mode=EXCLUSIVE")
                connection.execute("BEGIN EXCLUSIVE").execute("COMMIT")
                connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            except sqlite3.DatabaseError as error:  # any other is damage, which a restore mends
                if error.sqlite_errorname.startswith("SQLITE_BUSY"):
                    raise ClinicError(
                        f"{self._path} is in use; stop the listener, the server and Airflow first."
                    ) from None
            yield


def _opened(path: Path) -> closing[Warehouse]:
    return closing(Warehouse(file_url(path), upgrade=False))


def _examine(copy: Path, original: str) -> Contents:
    """The contents of a copy, once every page and index of it has been checked."""
    with (
        suppress(WarehouseUnavailableError),
        _opened(copy) as warehouse,
        warehouse.read() as connection,
    ):
        if connection.exec_driver_sql("PRAGMA integrity_check(1)").scalar() == "ok":
            return contents_of(connection, original)
    raise ClinicError(f"{original} is damaged, or the disk is full; restore an earlier backup.")
