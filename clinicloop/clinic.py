"""A clinic as every command, task and request sees it: its settings and its warehouse."""

import os
from dataclasses import dataclass
from pathlib import Path
from types import TracebackType
from typing import Self

from sqlalchemy import URL

from clinicloop.settings.clinic import Settings
from clinicloop.settings.file import load_settings
from clinicloop.warehouse.database import Warehouse

WAREHOUSE_FILE = "warehouse.sqlite"


@dataclass(eq=False)
class Clinic:
    home: Path
    settings: Settings  # a running server replaces these when clinic.toml changes
    warehouse: Warehouse

    @classmethod
    def open(cls, home: Path | None = None, database_url: str | None = None) -> Self:
        """Arguments left out come from the environment. Creates or upgrades the warehouse."""
        home = (home or Path(os.environ.get("CLINICLOOP_HOME") or ".")).expanduser().resolve()
        settings = load_settings(home)
        url = database_url or os.environ.get("CLINICLOOP_DATABASE_URL") or sqlite_url(home)
        return cls(home, settings, Warehouse(url))

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self.warehouse.close()


def sqlite_url(home: Path) -> str:
    return URL.create("sqlite", database=str(home / WAREHOUSE_FILE)).render_as_string()
