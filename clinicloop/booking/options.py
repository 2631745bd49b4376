"""One of a date's slots as an answer gives it, with its reason in words."""

from clinicloop.booking import reasons
from clinicloop.booking.answers import SlotOption
from clinicloop.booking.date_slots import DateSlots


def slot_option(date: DateSlots, place: int, why_that_day: str | None = None) -> SlotOption:
    policy, gain, minute = date.policy, date.gains.item(place), date.starts.item(place)
    recommended, wait = date.recommended.item(place), date.wait_minutes(place)
    start, minutes, places_left = policy.moment(minute), date.minutes, None
    later = [(each, int(each.starts.searchsorted(minute))) for each in date.repeats]
    repeats = tuple([slot_option(each, own) for each, own in later])
    if session := date.sessions.get(minute):
        places_left = date.group_size - session.booking.patients
        minutes, reason = session.placement.minutes, reasons.group_place(places_left)
    else:
        reason = _slot_reason(date, place, gain - sum([each.gain for each in repeats]), wait)
    seen_at = date.prospects[minute].expected_start if date.prospects else None
    if seen_at:
        reason += reasons.likely_start(seen_at, date.asked.at if date.has_limit else None)
    elif date.has_limit:
        reason += reasons.starts_in(date.minutes_until_start.item(place))
    if beyond_limit := date.has_limit and date.beyond_limit.item(place):
        reason += reasons.beyond_limit(date.load.settings.booking.walk_in_within_minutes)
    if usual := date.request.usual_calendar:
        reason += reasons.provider(is_usual=usual == policy.calendar)
    if repeats:
        doubled = sum(not each.is_free(own) for each, own in later)
        reason += reasons.series(len(repeats) + 1, repeats[-1].start.date(), doubled)
    if not (recommended and why_that_day):  # Why the day is good is no reason for a poor slot.
        delay, share = date.asked.delay, date.load.booked_share
        why_that_day = reasons.day_reason(delay, date.visit.target_days, share, None)
    return SlotOption(
        start=start,
        end=policy.end_of(start, minutes),
        slot=date.slots.item(place),
        gain=round(gain, 2),
        expected_wait_minutes=wait,
        recommended=recommended,
        reason=f"{why_that_day} {reason}",
        calendar=policy.calendar,
        expected_minutes=round(date.visit.minutes * date.asked.scale, 1),
        policy_date=policy.planned_for,
        expected_start=seen_at,
        beyond_limit=beyond_limit,
        places_left=places_left,
        repeats=repeats,
    )


def _slot_reason(date: DateSlots, place: int, gain: float, wait: float) -> str:
    recommended, loses_by = date.recommended.item(place), None
    if not recommended and date.is_set_aside[place]:
        return reasons.SET_ASIDE
    if date.has_limit:  # The time until the slot is told separately.
        gain += date.waiting_costs.item(place)
    if gain + date.provider_cost > 0:
        loses_by = reasons.OTHER_PROVIDER
    elif gain + date.provider_cost + date.visit.cost_of_delay(date.asked.delay) > 0:
        loses_by = reasons.TOO_LATE
    return reasons.slot_reason(
        gain,
        wait,
        overbooks=not date.is_free(place),
        always_accept=date.visit.always_accept and recommended,
        overruns=date.overruns[date.slots.item(place) - 1],
        loses_by=loses_by,
    )
