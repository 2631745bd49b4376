"""What has been arriving, from small tables kept for the purpose. Times are of arrival."""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta

from sqlalchemy import func, select

from clinicloop.clinic import Clinic
from clinicloop.warehouse.raw_tables import arrivals, mqtt_sessions, readers_heard, rejects

RECORD_KINDS = ("appointments", "stage_events", "reads")


@dataclass(frozen=True)
class ReaderStatus:
    last_heard: datetime | None  # a read or a signal, but not the broker's word that it is gone
    last_read_at: datetime | None
    last_signal: str | None
    last_signal_at: datetime | None
    disconnected: bool  # the broker said so, and nothing has come from it since


@dataclass(frozen=True)
class FeedStatus:
    last_arrival: dict[str, datetime | None]  # the record kinds, "signals" and "rejected"
    readers: dict[str, ReaderStatus]
    listeners: dict[str, datetime]  # when each last heard the broker: under a minute if it runs

    @property
    def last_record_at(self) -> datetime | None:
        return _latest(*(self.last_arrival[kind] for kind in RECORD_KINDS))


def feed_status(clinic: Clinic) -> FeedStatus:
    newest = select(arrivals.c.last_at).order_by(arrivals.c.quarter.desc()).limit(1)
    with clinic.warehouse.read() as connection:
        last_arrival = {
            kind: connection.scalar(newest.where(arrivals.c.kind == kind))
            for kind in (*RECORD_KINDS, "signals", "rejected")
        }
        readers = {
            row.reader: _reader_status(row.last_read_at, row.last_signal, row.last_signal_at)
            for row in connection.execute(readers_heard.select().order_by(readers_heard.c.reader))
        }
        listeners = {
            row.listener: row.heard_at for row in connection.execute(mqtt_sessions.select())
        }
    return FeedStatus(last_arrival, readers, listeners)


def _reader_status(
    read_at: datetime | None, signal: str | None, signal_at: datetime | None
) -> ReaderStatus:
    if signal != "disconnected":
        return ReaderStatus(_latest(read_at, signal_at), read_at, signal, signal_at, False)
    return ReaderStatus(
        read_at, read_at, signal, signal_at, _latest(read_at, signal_at) == signal_at
    )


def _latest(*times: datetime | None) -> datetime | None:
    return max(filter(None, times), default=None)


def reject_share(clinic: Clinic, first_day: date, last_day: date) -> tuple[int, int]:
    """(rejected, stored) of what arrived in those clinic days. A settled reject is not counted."""
    begin, end = (
        datetime.combine(day, time(), clinic.settings.zone)
        for day in (first_day, last_day + timedelta(days=1))
    )
    stored = select(func.sum(arrivals.c.stored)).where(
        arrivals.c.kind.in_(RECORD_KINDS), arrivals.c.quarter >= begin, arrivals.c.quarter < end
    )
    rejected = select(func.count()).where(
        rejects.c.settled_at.is_(None), rejects.c.received_at >= begin, rejects.c.received_at < end
    )
    with clinic.warehouse.read() as connection:
        return connection.scalar(rejected) or 0, int(connection.scalar(stored) or 0)
