"""What an import's new records were: first words on a visit or a block, or updates."""

from sqlalchemy import Connection, exists, func, select

from clinicloop.warehouse.tables.raw import appointment_records

_columns = appointment_records.c


def last_record(connection: Connection) -> int:
    return connection.scalar(select(func.max(_columns.id))) or 0


def first_records(
    connection: Connection, import_id: int, after: int
) -> list[tuple[str, str | None, int]]:
    """Counts, by status and visit type, an import's records that no earlier one is about."""
    earlier = appointment_records.alias().c
    is_known = exists().where(
        earlier.appointment_id == _columns.appointment_id,
        earlier.series_number.is_not_distinct_from(_columns.series_number),
        earlier.id < _columns.id,
    )
    kind = _columns.status, _columns.complaint
    query = select(*kind, func.count()).where(
        _columns.id > after, _columns.import_id == import_id, ~is_known
    )
    return [(*row,) for row in connection.execute(query.group_by(*kind))]
