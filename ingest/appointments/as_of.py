"""Appointment records as they stood at an earlier moment."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from typing import Any

from ingest.appointments.history import FINISHED, LONGEST_AHEAD, Received
from ingest.records import BLOCK_STATUSES, Appointment, Status

_TIMELY = timedelta(hours=12)
_MISTYPED = timedelta(weeks=1)
_LATER_TIMES = ("arrived_at", "consult_start", "consult_end", "cancelled_at")


def known_at(arrivals: Sequence[Received], moment: datetime) -> list[Received]:
    """The records stamped by that moment, without what they say of later times.

    An export holds only each appointment's last state, stamped after the visit. Where nothing
    older is known, such a record still shows that there was a booking.
    """
    known: list[Received] = []
    later: dict[str, Received] = {}
    for each in _stamped(arrivals):
        record = each.record
        if record.requested_at and record.requested_at > moment and not _typed_in_later(record):
            continue
        if record.updated_at is None or record.updated_at <= moment:
            known.append(each._replace(record=_until(record, moment)))
        else:
            first = later.setdefault(record.appointment_id, each)
            if record.updated_at < (first.record.updated_at or moment):
                later[record.appointment_id] = each
    for each in known:
        later.pop(each.record.appointment_id, None)
    for each in later.values():
        if not _shows_a_booking(record := each.record):
            continue
        status: Status = "cancelled" if record.cancelled_at else "booked"
        booking = record._replace(status=status, updated_at=None, diagnosis=None, revenue=None)
        known.append(each._replace(record=_until(booking, moment)))
    return known


def turning_points(arrivals: Sequence[Received]) -> list[float]:
    """In order, the moments at which what is known may change."""
    fields = ("updated_at", "requested_at", *_LATER_TIMES)
    times = (getattr(each.record, name) for each in _stamped(arrivals) for name in fields)
    return sorted(time.timestamp() for time in times if time)


def _stamped(arrivals: Sequence[Received]) -> Iterator[Received]:
    """The records, where an outcome with no usable stamp takes its arrival's, if timely."""
    newest: dict[str, datetime] = {}
    for record, at, live in arrivals:
        name, stamp, start = record.appointment_id, record.updated_at, record.start
        if stamp and stamp - at > LONGEST_AHEAD and stamp - (start or stamp) > _MISTYPED:
            stamp = None
        if stamp is None and start:
            is_outcome = record.status in FINISHED and abs(at - start) < _TIMELY
            is_notice = record.status == "cancelled" and live and at - start < _TIMELY
            if is_outcome or (is_notice and not record.cancelled_at):
                stamp = max(at, newest.get(name, at))  # it follows those that came before it
        if stamp:
            newest[name] = max(stamp, newest.get(name, stamp))
        if stamp != record.updated_at:
            record = record._replace(updated_at=stamp)
        yield Received(record, at, live)


def _typed_in_later(record: Appointment) -> bool:
    return bool(
        record.start and record.requested_at and record.requested_at - record.start > _TIMELY
    )


def _shows_a_booking(record: Appointment) -> bool:
    if record.start is None or record.status in ("declined", *BLOCK_STATUSES):
        return False
    is_outcome = record.status in (*FINISHED, "cancelled")
    return is_outcome or record.requested_at is not None or record.arrived_at is not None


def _until(record: Appointment, moment: datetime) -> Appointment:
    changes: dict[str, Any] = {
        name: None for name in _LATER_TIMES if (time := getattr(record, name)) and time > moment
    }
    if "cancelled_at" in changes and record.status == "cancelled":
        changes["status"] = "booked"
    return record._replace(**changes) if changes else record
