"""A lock that is held for as long as a process runs, and freed however that process ends."""

import sqlite3
import zlib
from typing import Protocol

from sqlalchemy import Connection, Engine, exc, func, select

from clinicloop.common.errors import ClinicError
from clinicloop.warehouse.database import Warehouse

_KEY_SPACE = 1  # keys in two parts never collide with the one-part keys of `Warehouse.write`


class ProcessLock(Protocol):
    def claim(self) -> bool | None:
        """Takes or keeps the lock. False: another process has it. None: no way to tell now."""

    def close(self) -> None: ...


def process_lock(warehouse: Warehouse, name: str) -> ProcessLock:
    if warehouse.engine.dialect.name == "sqlite":
        return FileLock(f"{warehouse.engine.url.database}-{name}")
    return _AdvisoryLock(warehouse.engine, name)


class FileLock:
    """An empty SQLite file is a file lock that works on every system."""

    def __init__(self, path: str) -> None:
        try:
            self._file = sqlite3.connect(path, timeout=0, isolation_level=None)
        except sqlite3.Error as error:
            raise ClinicError(f"Cannot create {path}: {error}; check its folder.") from None

    def claim(self) -> bool:
        if not self._file.in_transaction:
            try:
                self._file.execute("PRAGMA journal_mode=OFF")
                self._file.execute("BEGIN IMMEDIATE")
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                    raise ClinicError(
                        f"Cannot lock a file beside the warehouse: {error}; check its permissions."
                    ) from None
        return self._file.in_transaction

    def close(self) -> None:
        self._file.close()


class _AdvisoryLock:
    def __init__(self, engine: Engine, name: str) -> None:
        self._engine = engine
        self._key = zlib.crc32(name.encode()) >> 1
        self._connection: Connection | None = None

    def claim(self) -> bool | None:
        for _ in range(2):  # the first try may only find that the server has restarted
            try:
                self._connection = self._connection or self._connect()
                return bool(
                    self._connection.scalar(
                        select(func.pg_try_advisory_lock(_KEY_SPACE, self._key))
                    )
                )
            except exc.DBAPIError:
                self.close()
        return None

    def _connect(self) -> Connection:
        self._connection = self._engine.connect().execution_options(isolation_level="AUTOCOMMIT")
        # Otherwise a machine that loses power keeps its lock for two hours.
        self._connection.exec_driver_sql(
            "SET tcp_keepalives_idle = 20; SET tcp_keepalives_interval = 5; "
            "SET tcp_keepalives_count = 4"
        )
        return self._connection

    def close(self) -> None:
        if self._connection is not None:
            self._connection.invalidate()  # back in the pool, it would keep the lock
            self._connection.close()
            self._connection = None
