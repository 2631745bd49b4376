"""Recognising a message that was stored but not acknowledged, when the broker sends it again.

Most records give a repeat away by their content. Those with no time of their own do not, so
the transaction that stores one also keeps its packet id and a checksum.
"""

import struct
import zlib
from collections.abc import Sequence

from sqlalchemy import Connection, delete, func, insert, select

from clinicloop.warehouse.tables.raw import mqtt_receipts
from ingest.mqtt.broker_socket import Message
from ingest.mqtt.messages import Decoded
from ingest.records import Appointment, ReaderSignal

_RECEIPT = struct.Struct("!HI")
_PACKET_IDS = 2**16  # no more messages than this can await their acknowledgement

_columns = mqtt_receipts.c


def receipts_for(messages: Sequence[Decoded]) -> bytes:
    return b"".join(
        [
            _RECEIPT.pack(each.message.packet_id, _checksum(each.message))
            for each in messages
            if each.message.packet_id and _is_undated(each)
        ]
    )


def keep_receipts(connection: Connection, listener: str, receipts: bytes) -> None:
    if not receipts:
        return
    ours = _columns.listener == listener
    total = connection.scalar(select(func.max(_columns.total)).where(ours)) or 0
    total += len(receipts) // _RECEIPT.size
    row = {"listener": listener, "total": total, "receipts": receipts}
    connection.execute(insert(mqtt_receipts), row)
    connection.execute(delete(mqtt_receipts).where(ours, _columns.total < total - _PACKET_IDS))


def forget_receipts(connection: Connection, listener: str) -> None:
    connection.execute(delete(mqtt_receipts).where(_columns.listener == listener))


def not_yet_stored(
    connection: Connection, listener: str, messages: Sequence[Decoded], *, doubt_all: bool
) -> Sequence[Decoded]:
    """The messages with no receipt. Only those marked as resent are checked, unless `doubt_all`."""
    if not (doubt_all or any(each.message.redelivered for each in messages)):
        return messages
    query = select(_columns.receipts).where(_columns.listener == listener).order_by(_columns.total)
    checksums = dict(_RECEIPT.iter_unpack(b"".join(connection.scalars(query))))
    return [
        each
        for each in messages
        if not (doubt_all or each.message.redelivered)
        or checksums.get(each.message.packet_id) != _checksum(each.message)
    ]


def _checksum(message: Message) -> int:
    return zlib.crc32(message.topic.encode() + message.payload)


def _is_undated(decoded: Decoded) -> bool:
    for record in decoded.records:
        if type(record) is Appointment and record.updated_at is None:
            return True
        if type(record) is ReaderSignal and record.time == decoded.message.received_at:
            return True
    return False
