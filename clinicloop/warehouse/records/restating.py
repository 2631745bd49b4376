"""Storing what a snapshot or a server says is so now, even where it was said once before.

Elsewhere a record that is already stored changes nothing. That would leave a booking cancelled
after it has been reinstated.
"""

from collections.abc import Sequence
from datetime import datetime

from sqlalchemy import Connection

from clinicloop.warehouse.records.batch import Batch
from clinicloop.warehouse.records.repeats import Report, Timelines
from clinicloop.warehouse.records.store import Arrival, prepare
from ingest.records import Record


def prepare_restated(
    connection: Connection, records: Sequence[Record], at: datetime, *, live: bool
) -> Batch:
    """A batch in which each record is news, unless it is its appointment's latest already."""
    batch = prepare([Arrival(records, at, kind="appointments" if live else None)])
    reports = [record for record, _, _ in batch.entries if isinstance(record, Report)]
    stored = Timelines.stored(connection, (each.appointment.appointment_id for each in reports))

    def numbered(report: Report) -> Report:
        occurrence = stored.number_as_newest(report)
        return report if live and occurrence == 1 else report._replace(occurrence=occurrence)

    entries = [
        (numbered(record) if isinstance(record, Report) else record, at, kind)
        for record, _, kind in batch.entries
    ]
    return Batch(entries, live=live)
