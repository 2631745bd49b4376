"""What a file would do to the visits whose outcome is already known."""

from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime

from sqlalchemy import select

from clinicloop.warehouse.bulk import among
from clinicloop.warehouse.database import Warehouse
from clinicloop.warehouse.records.queries import histories_of
from clinicloop.warehouse.records.refusals import refusal_of
from clinicloop.warehouse.records.repeats import Timelines, report_of
from clinicloop.warehouse.records.rereadings import EarlyRecords
from clinicloop.warehouse.tables.raw import appointment_records
from ingest.appointments.history import FINISHED, Received, final_states
from ingest.records import Appointment, Record

_columns = appointment_records.c
_Outcomes = dict[tuple[str, datetime | None], str]


def has_appointments(warehouse: Warehouse) -> bool:
    with warehouse.read() as connection:
        return connection.scalar(select(_columns.id).limit(1)) is not None


class Effects:
    """Counts the outcomes that a file's records, taken in order, would change. Stores nothing."""

    def __init__(self, warehouse: Warehouse) -> None:
        self.changed: Counter[tuple[str, str]] = Counter()  # by the outcome before and after
        self.overruled = 0  # outcomes of the file that other records have changed
        self._warehouse, self._history = warehouse, Timelines()

    def add(self, records: Sequence[Record]) -> None:
        reports = [
            report_of(record, self._history)
            for record in records
            if isinstance(record, Appointment) and not refusal_of(record)
        ]
        if not reports:
            return
        sent = Counter(report.appointment.appointment_id for report in reports)
        query = select(_columns.appointment_id, _columns.digest, _columns.occurrence)
        with self._warehouse.read() as connection:
            rows = connection.execute(query.where(among(connection, _columns.appointment_id, sent)))
            keys = {(name, digest, occurrence) for name, digest, occurrence in rows}
            early = EarlyRecords(connection, reports)
            news = [
                report.appointment
                for report in reports
                if (report.appointment.appointment_id, report.digest, report.occurrence) not in keys
                and not early.take(report, self._history)
            ]
            held, renewed = Counter(key[0] for key in keys), {new.appointment_id for new in news}
            ids = {name for name in held if name in renewed or held[name] > sent[name]}
            stored = histories_of(connection, ids) if ids else []
        before = _outcomes(stored)
        after = _outcomes([*stored, *_arriving(news, ids)])
        for (name, start), outcome in before.items():
            if outcome in (*FINISHED, "cancelled") and after.get((name, start)) != outcome:
                self.changed[outcome, after.get((name, start), "moved")] += 1
        # A cancelled appointment that is booked again for another time is no surprise.
        del self.changed["cancelled", "moved"]
        told = _outcomes(_arriving((report.appointment for report in reports), ids))
        self.overruled += sum(told[key] in FINISHED and after.get(key) != told[key] for key in told)


def _arriving(records: Iterable[Appointment], ids: set[str]) -> list[Received]:
    now = datetime.now(UTC)
    return [Received(record, now) for record in records if record.appointment_id in ids]


def _outcomes(arrivals: Sequence[Received]) -> _Outcomes:
    return {
        (visit.appointment_id, visit.start): str(visit.status) for visit in final_states(arrivals)
    }
