"""Decoding a stored reject again, with today's settings and today's decoders."""

from clinicloop.clinic import Clinic
from clinicloop.intake.importing import replay_file_reject
from clinicloop.warehouse.refusals import REFUSED
from clinicloop.warehouse.rejects import StoredReject
from ingest.payloads import decode_message
from ingest.records import Record
from ingest.topics import route


def decode_again(clinic: Clinic, stored: StoredReject) -> list[Record]:
    reject, filters = stored.reject, clinic.settings.mqtt.filters
    if stored.kind == REFUSED:  # a decoded record that no database can hold
        return [reject]
    if reject.line is not None:
        return replay_file_reject(clinic, reject)
    former_kind = next((kind for kind in filters if kind == stored.kind), None)
    kind, reader = route(filters, reject.source) or (former_kind, None)
    if kind is None:
        return [reject]
    zone, received_at = clinic.settings.zone, stored.received_at
    return decode_message(
        kind, reject.source, reject.payload, zone=zone, received_at=received_at, reader=reader
    )
