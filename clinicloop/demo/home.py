"""The demo's own folder: made afresh at each run, and never a real clinic's."""

import hashlib
import json
import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from clinicloop.clinic import DEMO_FILE, WAREHOUSE_FILE, Clinic, sqlite_url
from clinicloop.common.errors import ClinicError
from clinicloop.settings.file import SETTINGS_FILE
from clinicloop.warehouse.arrivals.feed import current_revision, revision_in_file
from clinicloop.warehouse.process_locks import FileLock

log = logging.getLogger(__name__)

LOCK_FILE = ".demo.lock"

_HEADING = "# A simulated clinic, written by `clinicloop demo`.\n"
_SQLITE_SUFFIXES = ("", "-wal", "-shm")


@contextmanager
def demo_clinic(home: Path, settings_text: str) -> Iterator[Clinic]:
    """An empty clinic in `home`, in place of any earlier demo's."""
    home = home.expanduser().resolve()
    settings = (_HEADING + settings_text).encode()
    try:
        _refuse_a_real_clinic(home)
        home.mkdir(parents=True, exist_ok=True)
        lock = _lock(home)
        _clear_warehouse(home)
        (home / DEMO_FILE).write_text(json.dumps({"settings": _digest(settings), "revision": 0}))
        (home / SETTINGS_FILE).write_bytes(settings)
    except OSError as error:
        cause = error.strerror or error
        raise ClinicError(f"Cannot use {home}: {cause}; give another folder as --home.") from None
    with closing(lock), Clinic.open(home, sqlite_url(home)) as clinic:
        yield clinic


def mark_as_simulated(clinic: Clinic) -> None:
    """Let the next run delete the warehouse, unless more records are stored in it."""
    with clinic.warehouse.read() as connection:
        marker = _marker(clinic.home) | {"revision": current_revision(connection)}
    (clinic.home / DEMO_FILE).write_text(json.dumps(marker))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _marker(home: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((home / DEMO_FILE).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def _refuse_a_real_clinic(home: Path) -> None:
    marker, settings = _marker(home), home / SETTINGS_FILE
    if not marker and (settings.exists() or (home / WAREHOUSE_FILE).exists()):
        raise ClinicError(
            f"{home} holds a clinic that the demo did not make; give it a folder of its own, "
            "as in `clinicloop --home clinicloop-demo demo`."
        )
    if settings.exists() and _digest(settings.read_bytes()) != marker.get("settings"):
        raise ClinicError(
            f"{settings} was edited since the demo wrote it; delete that file to start afresh, "
            "or give another folder as --home."
        )


def _lock(home: Path) -> FileLock:
    lock = FileLock(str(home / LOCK_FILE))
    if not lock.claim():
        lock.close()
        raise ClinicError(
            f"Another demo is running in {home}; stop it, or give another folder as --home."
        )
    return lock


def _clear_warehouse(home: Path) -> None:
    warehouse = home / WAREHOUSE_FILE
    if warehouse.exists() and revision_in_file(warehouse) not in (0, _marker(home).get("revision")):
        kept = home / f"warehouse-{datetime.now(UTC):%Y%m%dT%H%M%S}.sqlite"
        for suffix in _SQLITE_SUFFIXES:
            if (part := Path(f"{warehouse}{suffix}")).exists():
                part.rename(f"{kept}{suffix}")
        log.info("The last demo's warehouse may hold records of yours; it is kept as %s.", kept)
    for suffix in _SQLITE_SUFFIXES:
        Path(f"{warehouse}{suffix}").unlink(missing_ok=True)
