"""Storing what a broker delivered, together with what the next connection needs to know."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from sqlalchemy import Connection, exc, select

from clinicloop.common.errors import WarehouseUnavailableError
from clinicloop.warehouse.arrivals.tallies import WILLS
from clinicloop.warehouse.database import Warehouse, upsert
from clinicloop.warehouse.records import receipts
from clinicloop.warehouse.records.repeats import Timelines
from clinicloop.warehouse.records.store import Arrival, Stored, prepare, write_prepared
from clinicloop.warehouse.tables.raw import mqtt_sessions, raw_revision, readers_heard
from ingest.mqtt.messages import Decoded
from ingest.records import Kind, ReaderSignal, Record


class SessionState(NamedTuple):
    listener: str
    topics: list[str]
    filters: dict[Kind, str]
    heard_at: datetime
    saw_qos_0: bool


def last_session(warehouse: Warehouse, listener: str) -> SessionState | None:
    query = mqtt_sessions.select().where(mqtt_sessions.c.listener == listener)
    with warehouse.read() as connection:
        row = connection.execute(query).first()
    return SessionState(*row) if row else None


def store_connection(
    warehouse: Warehouse, state: SessionState, gap: ReaderSignal | None, *, resumed: bool
) -> None:
    with warehouse.write() as connection:
        if gap:
            write_prepared(connection, prepare([Arrival([gap], state.heard_at)]))
        if not resumed:  # a new session numbers its packets afresh
            receipts.forget_receipts(connection, state.listener)
        upsert(connection, mqtt_sessions, {}, state._asdict())


class Parcel:
    """Messages made ready for one transaction, which then has little left to do."""

    def __init__(self, messages: Sequence[Decoded]) -> None:
        self.messages = messages
        self.receipts = receipts.receipts_for(messages)
        self.batch = prepare(
            Arrival(records, message.received_at, Timelines() if message.retained else None, kind)
            for message, kind, records in messages
        )


def store_parcel(
    warehouse: Warehouse, state: SessionState, parcel: Parcel, *, retry: bool = False
) -> Stored:
    """Stores messages in one transaction. On a `retry`, the last may have committed silently."""
    with warehouse.write() as connection:
        news = [
            each
            for each in receipts.not_yet_stored(
                connection, state.listener, parcel.messages, doubt_all=retry
            )
            if not (each.message.retained and _is_known_will(connection, each.records))
        ]
        if len(news) < len(parcel.messages):
            parcel = Parcel(news)
        stored = write_prepared(connection, parcel.batch)
        receipts.keep_receipts(connection, state.listener, parcel.receipts)
        upsert(connection, mqtt_sessions, {}, state._asdict())
    return stored


def _is_known_will(connection: Connection, records: list[Record]) -> bool:
    """Whether a retained will, which replays at each subscribe, only repeats the known state."""
    match records:
        case [ReaderSignal(reader=reader, kind=kind)] if kind in WILLS:
            query = select(readers_heard.c.last_will).where(readers_heard.c.reader == reader)
            return bool(connection.scalar(query) == kind)
    return False


def warehouse_identity(warehouse: Warehouse) -> tuple[str, str]:
    """The warehouse's random id, and the place that tells it from a copy."""
    place = warehouse.engine.url.database or ""
    if warehouse.engine.dialect.name == "sqlite":
        place = str(Path(place).resolve())
    with warehouse.read() as connection:
        return str(connection.scalar(select(raw_revision.c.warehouse_id))), place


@contextmanager
def refusal_as_outage() -> Iterator[None]:
    try:
        yield
    except exc.DBAPIError as error:  # its text may quote a record
        cause = type(error.orig).__name__
        raise WarehouseUnavailableError(f"The warehouse refuses to store: {cause}.") from None
