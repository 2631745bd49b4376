"""A clinic as every command, task and request sees it: its settings and its warehouse."""

import logging
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from clinicloop.settings.clinic import Settings
from clinicloop.settings.file import load_settings
from clinicloop.warehouse.database import Warehouse, file_url
from clinicloop.warehouse.records.time_zone import zone_warning

log = logging.getLogger(__name__)

WAREHOUSE_FILE = "warehouse.sqlite"
# Says what the demo wrote: the digest of its settings and the last revision of its raw records.
DEMO_FILE = ".demo.json"


@dataclass(eq=False)
class Clinic:
    home: Path
    settings: Settings  # a running server replaces these when clinic.toml changes
    warehouse: Warehouse
    settings_error: str | None = None  # why a running server could not take the file as it is now

    @classmethod
    def open(cls, home: Path | None = None, database_url: str | None = None) -> Self:
        """Arguments left out come from the environment. Creates or upgrades the warehouse."""
        home = (home or Path(os.environ.get("CLINICLOOP_HOME") or ".")).expanduser().resolve()
        settings = load_settings(home)
        warehouse = Warehouse(database_url or warehouse_url(home))
        if warning := zone_warning(warehouse, settings.zone):
            log.warning("warning: %s", warning)
        return cls(home, settings, warehouse)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *raised: object) -> None:
        self.warehouse.close()


def warehouse_url(home: Path) -> str:
    return os.environ.get("CLINICLOOP_DATABASE_URL") or sqlite_url(home)


def sqlite_url(home: Path) -> str:
    return file_url(home / WAREHOUSE_FILE)
