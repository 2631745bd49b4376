"""Storing what a broker delivered, together with what the next connection needs to know."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import Connection, select

from clinicloop.warehouse.database import Warehouse, insert_into
from clinicloop.warehouse.raw_tables import mqtt_sessions, readers_heard
from clinicloop.warehouse.receipts import (
    forget_receipts,
    keep_receipts,
    not_yet_stored,
    receipts_for,
)
from clinicloop.warehouse.repeats import Timelines
from clinicloop.warehouse.store import Arrival, Stored, prepare, write_prepared
from clinicloop.warehouse.tallies import WILLS
from ingest.messages import Decoded
from ingest.payloads import Kind
from ingest.records import ReaderSignal, Record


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
            forget_receipts(connection, state.listener)
        _save(connection, state)


class Parcel:
    """Messages made ready for one transaction, which then has little left to do."""

    def __init__(self, messages: Sequence[Decoded]) -> None:
        self.messages = messages
        self.receipts = receipts_for(messages)
        self.batch = prepare(
            Arrival(records, message.received_at, Timelines() if message.retained else None, kind)
            for message, kind, records in messages
        )


def store_parcel(
    warehouse: Warehouse, state: SessionState, parcel: Parcel, *, retry: bool = False
) -> Stored:
    """One transaction. On a `retry`, the last one may have committed without saying so."""
    with warehouse.write() as connection:
        news = [
            each
            for each in not_yet_stored(connection, state.listener, parcel.messages, doubt_all=retry)
            if not (each.message.retained and _is_known_will(connection, each.records))
        ]
        if len(news) < len(parcel.messages):
            parcel = Parcel(news)
        stored = write_prepared(connection, parcel.batch)
        keep_receipts(connection, state.listener, parcel.receipts)
        _save(connection, state)
    return stored


def _save(connection: Connection, state: SessionState) -> None:
    values = state._asdict()
    insert = insert_into(connection, mqtt_sessions).values(values)
    connection.execute(insert.on_conflict_do_update(index_elements=["listener"], set_=values))


def _is_known_will(connection: Connection, records: list[Record]) -> bool:
    """A retained "connected" replays at each subscribe; it is news only if the state changed."""
    match records:
        case [ReaderSignal(reader=reader, kind=kind)] if kind in WILLS:
            query = select(readers_heard.c.last_will).where(readers_heard.c.reader == reader)
            return bool(connection.scalar(query) == kind)
    return False
