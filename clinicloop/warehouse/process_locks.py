"""A lock that is held for as long as a process runs, and freed however that process ends."""

import zlib
from typing import Protocol

import filelock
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
