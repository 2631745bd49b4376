"""From all the records about appointments to the visits that they come to.

Records are sorted to their appointments, put in order, and followed through the states that
docs/background/visits.md lists. An appointment ends as one visit, or as several where a finished
one was followed by another under the same id.
"""

from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime, timedelta
from itertools import groupby, pairwise
from operator import attrgetter, itemgetter
from typing import Any, NamedTuple

from ingest.records import BLOCK_STATUSES, DECLARED, PERSONS, SCHEDULE, Appointment

# In rising order: of two with the same stamp, the later one here wins.
FINISHED = ("noshow", "fulfilled", "left")
# A stamp further than this ahead of its record's arrival is no clock's error.
LONGEST_AHEAD = timedelta(days=1)

_CALLED_OFF = ("cancelled", "deleted")
_SAME_DAY = timedelta(hours=12)
_WEEK, _HOUR = timedelta(weeks=1), timedelta(hours=1)
_STARTS_THAT_PROVE_A_SERIES = 3
_NEVER = datetime.min.replace(tzinfo=UTC)
_LASTING = tuple(name for name, field in DECLARED.items() if field.lasting)


class Received(NamedTuple):
    record: Appointment
    at: datetime
    live: bool = False  # sent as it happened, and not from a file


def visits_from(arrivals: Sequence[Received]) -> Iterator[Appointment]:
    """The visits that records come to. `arrivals` are in order, and whole for each linked id."""
    return (visit for visit in final_states(arrivals) if visit.status != "deleted")


def final_states(arrivals: Sequence[Received]) -> Iterator[Appointment]:
    """The visits that records come to, and those that were deleted."""
    for history in _by_id(arrivals).values():
        if len(history) == 1:
            record = history[0].record
            is_plain = record.status in FINISHED and not record.cancelled_at
            yield _to_the_minute(record) if is_plain else _updated(None, _trusted(history)[0])
            continue
        for issued in _split(history, attrgetter("id_authority")):
            series = _split(_with_weekly_series(issued), attrgetter("series_number"))
            for appointment in series:
                for visit in _follow(_in_order(_trusted(appointment))):
                    is_joined = visit.series_id or len(series) == 1
                    yield visit if is_joined else visit._replace(series_id=visit.appointment_id)


def _by_id(arrivals: Sequence[Received]) -> dict[str, list[Received]]:
    """Groups records by id. One with only the placer's id goes where one with both ids points."""
    linking: dict[str, list[Received]] = {}
    filled = set()
    for each in arrivals:
        if (placer := each.record.placer_id) != each.record.appointment_id:
            filled.add(each.record.appointment_id)
            if placer:
                linking.setdefault(placer, []).append(each)
    histories: dict[str, list[Received]] = {}
    for each in arrivals:
        record = each.record
        if record.placer_id == record.appointment_id:
            if record.placer_id in linking:
                both = _nearest(linking[record.placer_id], each).record
                ids: dict[str, Any] = {
                    "appointment_id": both.appointment_id,
                    "id_authority": both.id_authority,
                }
                each = each._replace(record=record._replace(**ids))
            elif record.placer_id in filled:  # one number, under the name of either side
                each = each._replace(record=record._replace(id_authority=None))
        histories.setdefault(each.record.appointment_id, []).append(each)
    return histories


def _split(
    history: list[Received], label: Callable[[Appointment], str | None]
) -> list[list[Received]]:
    """Splits records by authority or place in a series. One with neither joins the likeliest."""
    labelled = [each for each in history if label(each.record)]
    parts: dict[str | None, list[Received]] = {label(each.record): [] for each in labelled}
    if len(parts) < 2:
        return [history]
    for each in history:
        record = each.record
        if label(record):
            meant = [each]
        elif record.status in _CALLED_OFF and not (record.start or record.series_number):
            since = record.updated_at or each.at  # the rest of a series is called off
            rest = [o for o in labelled if o.record.series_number and _starts_after(o, since)]
            meant = rest or [_nearest(labelled, each)]
        else:
            meant = [_nearest(labelled, each)]
        for name in {label(other.record) for other in meant}:
            parts[name].append(each)
    return list(parts.values())


def _with_weekly_series(history: list[Received]) -> list[Received]:
    """Numbers as a series, not moves, several starts whole weeks apart given within a minute."""
    if len(history) < _STARTS_THAT_PROVE_A_SERIES or any(r.record.series_number for r in history):
        return history
    by_minute: dict[float, set[datetime]] = {}
    for record, _, _ in history:
        if record.start and record.updated_at:
            by_minute.setdefault(record.updated_at.timestamp() // 60, set()).add(record.start)
    starts = max(by_minute.values(), key=len, default=set())
    weekly = all(_are_weeks_apart(*pair) for pair in pairwise(sorted(starts)))
    if len(starts) < _STARTS_THAT_PROVE_A_SERIES or not weekly:
        return history
    return [
        each._replace(record=each.record._replace(series_number=str(each.record.start)))
        if each.record.start in starts
        else each
        for each in history
    ]


def _are_weeks_apart(one: datetime, other: datetime) -> bool:
    """Whether two times are whole weeks apart, give or take a change of the clocks."""
    apart = abs(other - one) + _HOUR
    return apart >= _WEEK and apart % _WEEK <= 2 * _HOUR


def _starts_after(received: Received, moment: datetime) -> bool:
    return received.record.start is not None and received.record.start > moment


def _nearest(others: Sequence[Received], one: Received) -> Received:
    """The record with the nearest start; for one with no start, the last stamped before it."""
    start, stamp = one.record.start, one.record.updated_at or one.at
    if start and (timed := [other for other in others if other.record.start]):
        return min(timed, key=lambda other: abs((other.record.start or start) - start))
    before = [other for other in others if (other.record.updated_at or other.at) <= stamp]
    return before[-1] if before else others[0]


def _trusted(history: list[Received]) -> list[Appointment]:
    """The records without stamps that lie in the future, and with the time of each cancellation.

    Where every stamp is ahead and none is long after its appointment, as when a clinic is
    simulated, they still agree with each other.
    """
    stamped = [(stamp, each) for each in history if (stamp := each.record.updated_at)]
    agree = all(
        stamp - each.at > LONGEST_AHEAD and stamp - (each.record.start or stamp) < _WEEK
        for stamp, each in stamped
    )
    records = []
    for record, at, live in history:
        if not agree and record.updated_at and record.updated_at - at > LONGEST_AHEAD:
            record = record._replace(updated_at=None)
        record = _to_the_minute(record)
        start = record.start
        if record.status == "cancelled" and not record.cancelled_at:
            in_time = live and (start is None or at - start < _SAME_DAY)  # else it is history
            record = _Implied(*record)._replace(
                cancelled_at=record.updated_at or (at if in_time else None)
            )
        records.append(record)
    return records


def _to_the_minute(record: Appointment) -> Appointment:
    """Rounds up a start that a spreadsheet's sums left just short of the minute."""
    if (start := record.start) and start.microsecond >= 500_000 and start.second == 59:
        return record._replace(start=start.replace(microsecond=0) + timedelta(seconds=1))
    return record


class _Implied(Appointment):
    """A cancellation that did not state its time, and so leaves an earlier one's alone."""


def _in_order(records: list[Appointment]) -> Iterator[Appointment]:
    """Sorts records by stamp, then arrival. One with no stamp follows all that arrived before."""
    keyed, newest = [], _NEVER
    for record in records:
        newest = max(newest, record.updated_at or _NEVER)
        keyed.append((record.updated_at or newest, record))
    held = None
    for _, run in groupby(
        (r for _, r in sorted(keyed, key=itemgetter(0))), attrgetter("updated_at")
    ):
        tied = list(run)
        for record in _untied(tied, held) if tied[0].updated_at and tied[1:] else tied:
            held = record.start or held
            yield record


def _untied(tied: list[Appointment], held: datetime | None) -> list[Appointment]:
    """Orders records with one stamp: a slot's outcome follows its booking, and precedes a move."""
    booked_at = {
        record.start: place
        for place, record in reversed(list(enumerate(tied)))
        if record.status == "booked"
    }

    def turn(place: int) -> float:
        record = tied[place]
        if record.status == "booked" or record.start is None:
            return place
        if record.start == held:
            return place if held in booked_at else -1
        return max(place, booked_at.get(record.start, -1) + 0.5)

    return [tied[place] for place in sorted(range(len(tied)), key=turn)]


def _follow(updates: Iterator[Appointment]) -> list[Appointment]:
    """Applies each update to the finished visit with its start, else to the current visit."""
    current = _updated(None, next(updates))
    earlier: dict[datetime | None, Appointment] = {}  # finished, by their starts
    for update in updates:
        if update.start in earlier and update.start != current.start:
            earlier[update.start] = _revised(earlier[update.start], update)
        elif current.status not in FINISHED:
            current = _updated(current, update)
        elif not _is_another_visit(current, update):
            current = _revised(current, update)
        else:
            other = _updated(_next_visit(current, update), update)
            if other.status not in FINISHED or (other.start or _NEVER) > (current.start or _NEVER):
                current, other = other, current
            earlier[other.start] = other
    return [*earlier.values(), current]


def _revised(visit: Appointment, update: Appointment) -> Appointment:
    if visit.status in FINISHED and _is_outdated(visit, update):
        return _filled(visit, update)._replace(updated_at=visit.updated_at, cancelled_at=None)
    return _updated(visit, update)


def _is_another_visit(finished: Appointment, update: Appointment) -> bool:
    if not (update.start and finished.start) or update.start == finished.start:
        return False
    later = update.start - finished.start
    if update.status not in FINISHED:
        if later < timedelta():  # with no stamp, it is from before a move
            return -later >= _SAME_DAY and update.updated_at is not None
        return later >= _SAME_DAY or (
            finished.status != "fulfilled" and _is_newer(update, finished)
        )
    if abs(later) < _SAME_DAY:
        return False
    weekly = _are_weeks_apart(finished.start, update.start)
    was_over = finished.start <= (finished.updated_at or _NEVER) < update.start
    return update.status != finished.status or weekly or was_over


def _is_newer(update: Appointment, visit: Appointment) -> bool:
    return update.updated_at is not None and update.updated_at >= (visit.updated_at or _NEVER)


def _is_outdated(finished: Appointment, update: Appointment) -> bool:
    """Whether an update is too old to change a finished visit. Only a newer stamp reopens one."""
    if update.status is None:
        return False
    if update.updated_at is None:
        is_elsewhere = update.start not in (None, finished.start)
        return update.status not in FINISHED and (update.status not in _CALLED_OFF or is_elsewhere)
    ranks = [FINISHED.index(s) if s in FINISHED else -1 for s in (update.status, finished.status)]
    return update.updated_at == finished.updated_at and ranks[0] < ranks[1]


def _next_visit(finished: Appointment, update: Appointment) -> Appointment:
    """A new visit with the finished one's lasting fields, asked for when it was booked."""
    stamp, start = update.updated_at, update.start
    is_booking = update.status in ("booked", None) and stamp and start and stamp <= start
    lasting: dict[str, Any] = {name: getattr(finished, name) for name in _LASTING}
    asked = stamp if is_booking else None
    return Appointment(finished.appointment_id, None, "booked", requested_at=asked, **lasting)


def _updated(visit: Appointment | None, update: Appointment) -> Appointment:
    merged = update if visit is None else _filled(update, visit)
    if visit and update.message and update.status in (*_CALLED_OFF, "noshow"):
        merged = merged._replace(complaint=visit.complaint)  # HL7 puts the excuse in its place
    if merged.wanted_from and merged.wanted_until and merged.wanted_until < merged.wanted_from:
        merged = merged._replace(wanted_from=update.wanted_from, wanted_until=update.wanted_until)
    if visit:
        merged = _with_calendars(_with_block_status(merged, visit), visit, update)
    if merged.status != "cancelled":
        if merged.cancelled_at or merged.status is None:
            merged = merged._replace(status=merged.status or "booked", cancelled_at=None)
    elif visit and visit.status == "cancelled" and type(update) is _Implied:
        merged = merged._replace(cancelled_at=visit.cancelled_at)
    return merged


def _with_block_status(merged: Appointment, before: Appointment) -> Appointment:
    """Keeps a cancelled block from passing for a patient's, and an appointment for a block."""
    if before.status in BLOCK_STATUSES:
        return merged._replace(status="unblocked") if merged.status == "cancelled" else merged
    if merged.status == "unblocked":
        return before._replace(status="cancelled") if before.status == "booked" else before
    return merged


def _with_calendars(merged: Appointment, before: Appointment, update: Appointment) -> Appointment:
    """FHIR and HL7 name every provider each time, but a Slot may come without its Schedule."""
    named = update.calendar or ""
    if named.startswith(SCHEDULE) and not (before.calendar or SCHEDULE).startswith(SCHEDULE):
        return merged._replace(calendar=before.calendar)
    if merged.other_calendars and named and (update.message or named.startswith(PERSONS)):
        return merged._replace(other_calendars=update.other_calendars)
    return merged


def _filled(record: Appointment, other: Appointment) -> Appointment:
    fields: list[Any] = [b if a is None else a for a, b in zip(record, other, strict=True)]
    return Appointment._make(fields)
