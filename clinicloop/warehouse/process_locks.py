"""A lock that is held for as long as a process runs, and freed however that process ends."""

import zlib
from typing import Protocol

import filelock
from sqlalchemy import Connection, Engine, exc, func, select

from clinicloop.common.errors import ClinicError
from clinicloop.warehouse.database import Warehouse, is_pooled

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
    """The operating system's lock on a file."""

    def __init__(self, path: str) -> None:
        # A soft lock is only a file, which a process that is killed would leave behind.
        self._lock = filelock.FileLock(path, thread_local=False, fallback_to_soft=False)

    def claim(self) -> bool:
        try:
            if not self._lock.is_locked:
                self._lock.acquire(blocking=False)
        except filelock.Timeout:
            return False
        except OSError as error:
            raise ClinicError(
                f"Cannot lock {self._lock.lock_file}: {error.strerror}; check its permissions."
            ) from None
        return True

    def close(self) -> None:
        self._lock.release()


class _AdvisoryLock:
    """A session's lock. A pooler's sessions outlive their clients, so there it is a transaction's.

    That transaction stays open, and the pooler ends it when its client goes.
    """

    def __init__(self, engine: Engine, name: str) -> None:
        self._engine = engine
        self._key = zlib.crc32(name.encode()) >> 1
        self._connection: Connection | None = None

    def claim(self) -> bool | None:
        for _ in range(2):  # the first try may only find that the server has restarted
            try:
                self._connection = self._connection or self._connect()
                return self._try_lock(self._connection)
            except (exc.DBAPIError, exc.TimeoutError):
                self.close()
        return None

    def _try_lock(self, connection: Connection) -> bool:
        if not is_pooled(connection):
            return bool(connection.scalar(select(func.pg_try_advisory_lock(_KEY_SPACE, self._key))))
        if connection.scalar(select(func.pg_try_advisory_xact_lock(_KEY_SPACE, self._key))):
            # A holder that stops claiming, as when its machine loses power, is cut off.
            connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = '40s'")
            return True
        connection.rollback()
        return False

    def _connect(self) -> Connection:
        self._connection = self._engine.connect()
        if not is_pooled(self._connection):
            self._connection.execution_options(isolation_level="AUTOCOMMIT")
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
