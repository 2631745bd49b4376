"""Decoding a stored reject again, with today's settings and today's decoders."""

from functools import cache, partial

from clinicloop.intake.mappings import for_feed, for_file, options_of
from clinicloop.intake.source_mappings import SOURCE_PREFIX, for_source
from clinicloop.settings.clinic import Settings
from clinicloop.settings.imports import Feed
from clinicloop.warehouse.records.refusals import REFUSED
from clinicloop.warehouse.records.rejects import StoredReject
from ingest.files.replay import replay
from ingest.mapping import Mappings, Options
from ingest.mqtt.topics import route
from ingest.payloads import decode_message
from ingest.records import Record, Reject
from ingest.rows.decoding import rejected_row


class Replayer:
    """Decodes rejects again. Each method returns the same reject if it still cannot be read."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._for_feed = cache(partial(for_feed, settings))
        self._for_file = cache(lambda name: tuple(for_file(settings, name)))

    def decode(self, stored: StoredReject) -> list[Record]:
        reject, filters = stored.reject, self._settings.mqtt.filters
        if stored.kind == REFUSED:  # a decoded record that no database can hold
            return [reject]
        if reject.line is not None or rejected_row(reject):
            return self.decode_row(reject)
        former_kind = next((kind for kind in filters if kind == stored.kind), None)
        kind, reader = route(filters, reject.source) or (former_kind, None)
        if kind is None:
            return [reject]
        feed: Feed = "mllp" if reject.source == "mllp" else "mqtt"
        sources = {SOURCE_PREFIX + name: each for name, each in self._settings.sources.items()}
        source = sources.get(reject.source)
        return decode_message(
            kind,
            reject.source,
            reject.payload,
            zone=self._settings.zone,
            received_at=stored.received_at,
            reader=reader,
            mappings=for_source(self._settings, source.mapping) if source else self._for_feed(feed),
        )

    def decode_row(self, reject: Reject) -> list[Record]:
        """Decode a rejected row of a file, or a message that a mapping made a row of."""
        settings, offered = self._settings, self._for_file(reject.source)

        def options_named(name: str | None) -> Options:
            return options_of(settings, name) if name in settings.imports else offered[0]

        return replay(reject, options_named, Mappings(offered, offered, offered))
