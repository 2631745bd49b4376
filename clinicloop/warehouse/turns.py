"""Taking turns at long work, such as a solve, which no transaction of SQLite may outlast."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock

from clinicloop.warehouse.database import Warehouse, lock_for_transaction


@contextmanager
def turn(warehouse: Warehouse, name: str) -> Iterator[None]:
    """Wait until no other process has the turn of this name. One that dies gives its turn up."""
    url = warehouse.engine.url
    if url.get_backend_name() != "sqlite":
        with warehouse.read() as connection:  # not a writer, which would keep its place so long
            lock_for_transaction(connection, f"turn {name}")
            yield
        return
    folder = Path(f"{url.database}-turns")
    folder.mkdir(exist_ok=True)
    with FileLock(folder / f"{zlib.crc32(name.encode()):08x}", fallback_to_soft=False):
        yield
