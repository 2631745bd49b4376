"""Ids for an export that has none.

An id is made from the start, calendar and complaint, with a number that tells equal rows apart.
The status is left out, so that a later export updates an appointment and does not double it.
Ids are stored: the recipe must never change.
"""

import hashlib
from collections import Counter
from collections.abc import Iterator

import orjson

from ingest.mapping import value_key
from ingest.records import Appointment, Record, Reject
from ingest.rows.columns import Row
from ingest.rows.decoding import RowDecoder, rejected_row

_IDENTITY = ("start", "calendar", "complaint")
_FOR_NOW: dict[str, object] = {"appointment_id": "to be made"}


class MadeUpIds:
    """Gives rows ids at the file's end, so that neither their order nor their sheet matters."""

    def __init__(self) -> None:
        self._good: dict[str, list[Appointment]] = {}
        self._bad: list[tuple[str, Reject]] = []

    def add(self, row: Row, decoder: RowDecoder) -> None:
        record = decoder.decode(row._replace(cells=row.cells | _FOR_NOW))
        if isinstance(record, Appointment):
            self._good.setdefault(stem_of(record), []).append(record)
        elif isinstance(record, Reject):
            is_masked = "masked" in (rejected_row(record) or ())
            stem, kept = _stem_of_bad(row, decoder), row._replace(in_doubt=is_masked)
            self._bad.append((stem, decoder.reject(kept, record.fault or record.reason)))

    def records(self) -> Iterator[Record]:
        for stem, equals in self._good.items():
            for number, appointment in enumerate(sorted(equals, key=_order), 1):
                yield appointment._replace(appointment_id=f"{stem}-{number}")
        # A reject reserves the next number, which it takes if it is replayed.
        reserved: Counter[str] = Counter()
        for stem, reject in self._bad:
            reserved[stem] += 1
            number = len(self._good.get(stem, ())) + reserved[stem]
            document = orjson.loads(reject.payload) | {"number": number}
            yield reject._replace(payload=orjson.dumps(document))


def _stem_of_bad(row: Row, decoder: RowDecoder) -> str:
    cells = {field: row.cells[field] for field in _IDENTITY if field in row.cells}
    record = decoder.decode(row._replace(cells=cells | _FOR_NOW | {"status": "booked"}))
    return stem_of(record) if isinstance(record, Appointment) else repr(cells)


def decode_numbered(decoder: RowDecoder, row: Row, number: int) -> Record:
    record = decoder.decode(row._replace(cells=row.cells | _FOR_NOW))
    if isinstance(record, Appointment):
        return record._replace(appointment_id=f"{stem_of(record)}-{number}")
    return record


def stem_of(appointment: Appointment) -> str:
    names = (value_key(name).rstrip(".") for name in (appointment.calendar, appointment.complaint))
    identity = [appointment.start, *names]
    return f"row-{hashlib.sha256(orjson.dumps(identity)).hexdigest()[:16]}"


def _order(appointment: Appointment) -> bytes:
    """The sort key of equal rows: what stays the same between exports first, then the status."""
    return orjson.dumps([appointment.requested_at, *appointment])
