"""What a warehouse holds, in enough detail to tell that a copy is whole."""

import importlib
import pkgutil

import sqlalchemy as sa
from pydantic import BaseModel

from clinicloop.common.errors import ClinicError
from clinicloop.warehouse import tables
from clinicloop.warehouse.database import Connection
from clinicloop.warehouse.tables.columns import metadata
from clinicloop.warehouse.tables.raw import raw_revision


class Contents(BaseModel):
    warehouse_id: str
    rows: dict[str, int]  # by table

    @property
    def is_empty(self) -> bool:
        return not any(self.rows.get(name) for name in ("arrivals", "appointment_records"))


def our_tables(connection: Connection) -> list[str]:
    """Those of clinicloop's tables that the database has. An older schema has fewer."""
    for module in pkgutil.iter_modules(tables.__path__):
        importlib.import_module(f"{tables.__name__}.{module.name}")
    return sorted(
        {*metadata.tables, "alembic_version"} & {*sa.inspect(connection).get_table_names()}
    )


def contents_of(connection: Connection, what: str) -> Contents:
    """`what` names the database in an error."""
    if raw_revision.name not in (names := our_tables(connection)):
        raise ClinicError(f"{what} has none of clinicloop's tables; is it the right one?")
    count = sa.select(sa.func.count())
    return Contents(
        warehouse_id=connection.execute(sa.select(raw_revision.c.warehouse_id)).scalar_one(),
        rows={n: connection.execute(count.select_from(sa.table(n))).scalar_one() for n in names},
    )


def check_rows(copy: dict[str, int], original: dict[str, int]) -> None:
    for name, count in original.items():
        if copy.get(name) != count:
            raise ClinicError(
                f"The copy has {copy.get(name, 0):,} of the {count:,} rows of {name}, so it was "
                "not used; check the disk."
            )
