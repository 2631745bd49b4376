"""Storing what a broker delivered, together with what the next connection needs to know."""

import zlib
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import Connection, delete, select

from clinicloop.warehouse.bulk import insert_or_update
from clinicloop.warehouse.database import Warehouse, insert_into
from clinicloop.warehouse.raw_tables import mqtt_receipts, mqtt_sessions, readers_heard
from clinicloop.warehouse.repeats import Timelines
from clinicloop.warehouse.store import Arrival, Stored, prepare, write_prepared
from clinicloop.warehouse.tallies import WILLS
from ingest.messages import Decoded
from ingest.payloads import Kind
from ingest.records import Appointment, ReaderSignal, Record, Reject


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
            connection.execute(
                delete(mqtt_receipts).where(mqtt_receipts.c.listener == state.listener)
            )
        _save(connection, state)


def store_messages(
    warehouse: Warehouse, state: SessionState, messages: Sequence[Decoded], *, retry: bool = False
) -> Stored:
    """One transaction. On a `retry`, the last one may have committed without saying so."""
    with warehouse.write() as connection:
        news = _unreceipted(connection, state.listener, messages, retry)
        arrivals = [
            Arrival(records, message.received_at, Timelines() if message.retained else None, kind)
            for message, kind, records in news
            if not (message.retained and _is_known_will(connection, records))
        ]
        stored = write_prepared(connection, prepare(arrivals))
        _save(connection, state)
    return stored


def _save(connection: Connection, state: SessionState) -> None:
    values = state._asdict()
    insert = insert_into(connection, mqtt_sessions).values(values)
    connection.execute(insert.on_conflict_do_update(index_elements=["listener"], set_=values))


def _unreceipted(
    connection: Connection, listener: str, messages: Sequence[Decoded], retry: bool
) -> Sequence[Decoded]:
    """Leaves out redeliveries that their content would not give away, and writes receipts."""
    checksums = {
        message.packet_id: zlib.crc32(message.topic.encode() + message.payload)
        for message, _, records in messages
        if message.packet_id and _is_undated(records, message.received_at)
    }
    if not checksums:
        return messages
    known = set()
    if retry or any(each.message.redelivered for each in messages):
        columns = mqtt_receipts.c
        query = select(columns.packet_id, columns.checksum).where(columns.listener == listener)
        known = {id_ for id_, stored in connection.execute(query) if checksums.get(id_) == stored}
    receipts = [(listener, *receipt) for receipt in checksums.items()]
    names = ("listener", "packet_id", "checksum")
    insert_or_update(connection, mqtt_receipts, names, receipts, "checksum = excluded.checksum")
    return [
        each
        for each in messages
        if not (each.message.packet_id in known and (retry or each.message.redelivered))
    ]


def _is_undated(records: list[Record], received_at: datetime) -> bool:
    for record in records:
        if isinstance(record, Appointment):
            if record.updated_at is None:
                return True
        elif not isinstance(record, Reject) and record.time == received_at:
            return True
    return False


def _is_known_will(connection: Connection, records: list[Record]) -> bool:
    """A retained "connected" replays at each subscribe; it is news only if the state changed."""
    match records:
        case [ReaderSignal(reader=reader, kind=kind)] if kind in WILLS:
            query = select(readers_heard.c.last_will).where(readers_heard.c.reader == reader)
            return bool(connection.scalar(query) == kind)
    return False
