"""Holding a slot while a patient decides, so that two clerks are not given one place."""

import threading
from datetime import UTC, datetime, timedelta, tzinfo
from uuid import uuid4

from clinicloop.advice.recommending import LivePolicies
from clinicloop.advice.stored import bookings_in_memory
from clinicloop.booking import answers
from clinicloop.booking.date_slots import DateSlots
from clinicloop.booking.requests import Request, checked
from clinicloop.clinic import Clinic
from clinicloop.common.complaints import complaint_name
from clinicloop.common.errors import ClinicError, ConflictError, NotFoundError
from clinicloop.warehouse.holds import Hold, add_hold, end_hold, last_hold_number, standing_holds
from clinicloop.warehouse.policies.audit import add_audit_entry

DEFAULT_SECONDS, MOST_SECONDS = 300, 86_400
_LOCK = "holds"
# A process's threads take turns, so that only other processes make one of them check again.
_ONE_AT_A_TIME = threading.Lock()


def hold_slot(
    clinic: Clinic,
    actor: str,
    calendar: str | None,
    start: datetime,
    complaint: str | None,
    seconds: float = DEFAULT_SECONDS,
    minutes: float | None = None,
    hold_id: str | None = None,
) -> answers.Hold:
    """Holds a slot, or raises ConflictError if it can no longer be given."""
    settings, zone = clinic.settings, clinic.settings.zone
    name, hold_id = settings.calendar_name(calendar), hold_id or str(uuid4())
    start = start.astimezone(zone) if start.tzinfo else start.replace(tzinfo=zone)
    complaint = complaint_name(complaint, settings.complaint_spellings)
    if settings.blocks(complaint):
        raise ClinicError(f"complaint: {complaint} is blocked time, and no patient's visit.")
    request = checked(Request(complaint, start.date(), minutes=minutes), settings)
    with _ONE_AT_A_TIME:
        # The check is too slow for a transaction, so it stands only if no hold was given since.
        while True:
            with clinic.warehouse.read() as connection:
                checked_after = last_hold_number(connection)
            now = datetime.now(zone)
            slots, place = _place(clinic, name, start, request, now, hold_id)
            usual = slots.policy.minutes_of(complaint)
            own_minutes = None if slots.minutes == usual else minutes
            expires_at = (now.astimezone(UTC) + timedelta(seconds=seconds)).astimezone(zone)
            hold = Hold(hold_id, name, complaint, start, own_minutes, now, expires_at)
            with clinic.warehouse.write(lock=_LOCK) as connection:
                if last_hold_number(connection) == checked_after:
                    add_hold(connection, hold)
                    add_audit_entry(connection, actor, "held", name, _detail(hold, zone))
                    break
    end = slots.policy.end_of(start, slots.minutes)
    return answers.Hold(hold_id, name, complaint, start, end, expires_at, not slots.is_free(place))


def release_hold(clinic: Clinic, actor: str, hold_id: str) -> None:
    with clinic.warehouse.write(lock=_LOCK) as connection:
        hold = next((h for h in standing_holds(connection) if h.hold_id == hold_id), None)
        if hold is None:
            raise NotFoundError(f"There is no hold {hold_id[:80]!r}; it may have ended already.")
        end_hold(connection, hold_id)
        detail = _detail(hold, clinic.settings.zone)
        add_audit_entry(connection, actor, "released", hold.calendar, detail)


def _detail(hold: Hold, zone: tzinfo) -> str:
    return f"hold {hold.hold_id}, at {hold.start.astimezone(zone):%Y-%m-%d %H:%M}"


def _place(
    clinic: Clinic, calendar: str, start: datetime, request: Request, now: datetime, hold_id: str
) -> tuple[DateSlots, int]:
    """The date's slots as they stand, and which of them is asked for."""
    day, minute = start.date(), 60 * start.hour + start.minute + start.second / 60

    def refusal(reason: str) -> ConflictError:
        slot = f"{start:%Y-%m-%d %H:%M} in calendar {calendar}"
        return ConflictError(f"{slot} cannot be held, since {reason}; ask for slots again.")

    if start.timestamp() < now.timestamp():
        raise refusal("it has passed")
    window = LivePolicies(clinic, [calendar], day, day)
    if window.unanswered:
        raise window.nothing_to_ask(request.complaint)
    if not window.policies:
        raise refusal("the calendar is closed then")
    bookings = bookings_in_memory(clinic).by_calendar(clinic.settings.calendars, day, day)
    diaries, policy = window.diaries(bookings), window.policies[0]
    load, shared = diaries.load(policy), diaries.shared(policy, request.complaint)
    holds = [each for each in load.visits if each.booking.is_hold]
    if any(each.appointment_id == hold_id for each in load.bookings):
        raise refusal("this proposal is held or booked already")
    # Notice is the caller's business, and a walk-in needs none.
    request = request._replace(channel="walk_in" if day == now.date() else "advance")
    slots = DateSlots(load, request, now, day, shared)
    if minute not in slots.starts:
        raise refusal(slots.why_not(minute))
    place = int(slots.starts.searchsorted(minute))
    if slots.is_set_aside[place]:
        raise refusal("a longer visit has that time")
    spans = ((each.placement.start, each.placement.minutes) for each in holds)
    meets_hold = any(-slots.minutes < minute - begins < length for begins, length in spans)
    # The caller most likely took it for free. Only the advice's own first choice is doubled.
    if meets_hold and not slots.is_free(place) and place != slots.gains.argmax():
        raise refusal("someone else holds it")
    return slots, place
