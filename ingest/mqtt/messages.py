"""Messages from a broker to records, by what their topics say."""

import zlib
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from ingest.mapping import Mappings
from ingest.mqtt.broker_socket import Message
from ingest.mqtt.topics import route
from ingest.payloads import MAX_PAYLOAD_BYTES, decode_message
from ingest.records import Kind, Record, Reject
from ingest.scrubbing import scrub_unparsed


class Decoded(NamedTuple):
    message: Message
    kind: Kind | None
    records: list[Record]


class MessageDecoder:
    def __init__(
        self, zone: ZoneInfo, filters: Mapping[Kind, str], mappings: Mappings | None = None
    ) -> None:
        # The broker may still hold messages from before the settings' topics were changed.
        self.former_filters: Mapping[Kind, str] = {}
        self._zone, self._mappings = zone, mappings
        self._route = lru_cache(256)(lambda topic: route(filters, topic))

    def batches(
        self, messages: Sequence[Message], records: int
    ) -> Iterator[tuple[list[Decoded], bool]]:
        """Decoded messages, about that many records at a time, and whether those are the last."""
        batch: list[Decoded] = []
        count = 0
        for message in messages:
            if count >= records:
                yield batch, False
                batch, count = [], 0
            batch.append(decoded := self.decode(message))
            count += len(decoded.records)
        yield batch, True

    def decode(self, message: Message) -> Decoded:
        topic, payload = message.topic, message.payload
        kind, reader = self._route(topic) or route(self.former_filters, topic) or (None, None)
        if message.size > len(payload):
            reason = f"larger than {MAX_PAYLOAD_BYTES // 2**20} MiB; send it in parts"
            note = f"withheld: {message.size} bytes, checksum {zlib.crc32(payload):08x}"
            return Decoded(message, kind, [Reject(topic, reason, note.encode())])
        if kind is None:
            reason = "its topic is not among those of clinic.toml"
            return Decoded(message, kind, [Reject(topic, reason, scrub_unparsed(payload))])
        records = decode_message(
            kind,
            topic,
            payload,
            zone=self._zone,
            received_at=message.received_at,
            reader=reader,
            mappings=self._mappings,
        )
        return Decoded(message, kind, records)
