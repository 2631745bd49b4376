"""Finding a slot: a clerk's question, the best few answers, and the diary around them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import date, datetime, timedelta
from typing import Any

from clinicloop.advice.recommending import LivePolicies, stored_bookings
from clinicloop.advice.usual_windows import UsualWindows
from clinicloop.booking.published import PublishedDay
from clinicloop.booking.ranking import SlotOption
from clinicloop.booking.requests import check_window
from clinicloop.clinic import Clinic
from clinicloop.common.complaints import OTHER, complaint_name
from clinicloop.common.dates import parse_date, parse_hours
from clinicloop.common.errors import NotFoundError
from clinicloop.dashboard import wording
from clinicloop.dashboard.days import coming_versions
from clinicloop.dashboard.diary import Block, DiaryColumn, diary_column
from clinicloop.dashboard.slot_search import (
    MOST_TRIALS,
    TRIALS,
    Search,
    Trial,
    best_few,
    parse_trials,
)
from clinicloop.policies.catalog import load_policy
from clinicloop.warehouse.arrivals.feed import feed_status

_FEW, _MORE = 5, 15
_COLUMNS = 5
# Unless a last day is given, the search covers a week at least, and this many providers' days.
_LEAST_DAYS, _MOST_DAYS, _MOST_DIARY_PAGES = 7, 28, 280


def booking_view(clinic: Clinic, calendar: str, query: Mapping[str, str]) -> dict[str, Any]:
    settings = clinic.settings
    live = {n: found[0] for n in settings.calendars if (found := coming_versions(clinic, n))}
    asked = [name for name in live if name == calendar or not query.get("calendar")]
    if not asked:
        return {"search": None}
    plans = {name: load_policy(clinic, version) for name, version in live.items()}
    types = _visit_types(plans)
    plans = {name: plans[name] for name in asked}
    complaint = query.get("complaint") or _visit_types(plans)[0]
    complaint = complaint_name(complaint, settings.complaint_spellings)
    complaint = complaint if complaint in types else OTHER
    seeing = Counter({name: _appointments(plan, complaint) for name, plan in plans.items()})
    busiest_first = [name for name, _ in (+seeing or seeing).most_common()]
    search = _search(clinic, query, complaint, busiest_first)
    slots, more = [], False
    try:
        answer = search.answer(clinic)
        slots = best_few(answer.slots, _MORE if query.get("more") else _FEW)
        more = not query.get("more") and len(best_few(answer.slots, _MORE)) > len(slots)
        note: str | NotFoundError = answer.note
    except NotFoundError as error:
        note = error
    trials = list(search.trials)
    return {
        "search": search,
        "query": query,
        "types": types,
        "left_out": len(plans) - len(search.calendars),
        "note": note,
        "slots": slots,
        "more": more,
        "lengths_assumed": {n for n in plans if "lengths" in _assumed(plans[n], complaint)},
        "window_assumed": "windows" in _assumed(plans[busiest_first[0]], complaint),
        "oldest": min((live[name] for name in search.calendars), key=lambda each: each.through),
        "with_trial": [_written([*trials, _trial(search, slot)]) for slot in slots]
        if len(trials) < MOST_TRIALS
        else [],
        "without_trial": [_written(trials[:at] + trials[at + 1 :]) for at in range(len(trials))],
        "diary": _diary(clinic, search, slots),
        "imported_at": settings.exports_only and feed_status(clinic.warehouse).last_record_at,
        "now": search.asked_at or datetime.now(settings.zone),
    }


def _appointments(policy: PublishedDay, complaint: str) -> int:
    estimated = policy.plan.provenance.estimates["complaints"]
    return int(estimated.get(complaint, {}).get("appointments", 0))


def _assumed(policy: PublishedDay, complaint: str) -> set[str]:
    estimates = policy.plan.provenance.estimates
    own = estimates["complaints"].get(complaint) or estimates["complaints"].get(OTHER, {})
    return {*own.get("assumed", ()), *estimates["assumed"]}


def _visit_types(plans: Mapping[str, PublishedDay]) -> list[str]:
    """The plans' visit types, the commonest first."""
    counts = Counter[str]()
    for plan in plans.values():
        counts.update({name: _appointments(plan, name) for name in plan.visits})
    return sorted(counts, key=lambda name: (name == OTHER, -counts[name]))


def _search(
    clinic: Clinic, query: Mapping[str, str], complaint: str, calendars: list[str]
) -> Search:
    asked_at, hours = None, []
    if asked := query.get("asked"):
        day = parse_date(asked[:10], "The day of asking")
        at, _ = parse_hours(f"{asked[11:16]}-24:00", "The time of asking")
        asked_at = datetime.combine(day, at)
    if query.get("from") or query.get("to"):
        span = f"{query.get('from') or '00:00'}-{query.get('to') or '24:00'}"
        hours = [parse_hours(span, "The hours")]
    today = asked_at.date() if asked_at else clinic.settings.today()
    trials = parse_trials(query.get("trials"))
    if query.get("walk_in"):
        return Search(complaint, calendars, today, today, "walk_in", asked_at, hours, trials)
    soonest, latest = UsualWindows(clinic, calendars[0]).of_request(complaint)
    days = max(
        min(latest - soonest + 1, _MOST_DAYS, _MOST_DIARY_PAGES // len(calendars)), _LEAST_DAYS
    )
    first = today + timedelta(days=soonest)
    until = parse_date(query["until"], "The last day") if query.get("until") else None
    if query.get("date"):
        first = parse_date(query["date"], "The first day")
    elif until and until < first:
        first = min(today, until)
    last = until or first + timedelta(days=days - 1)
    check_window(first, last, ("the first day", "The last day"))
    return Search(complaint, calendars, first, last, None, asked_at, hours, trials)


def _trial(search: Search, slot: SlotOption) -> Trial:
    start = slot.start.replace(tzinfo=None)
    today = (search.asked_at or datetime.now(slot.start.tzinfo)).date()
    channel = search.channel or ("call_in" if start.date() == today else "advance")
    return Trial(slot.calendar, start, search.complaint, channel)


def _written(trials: list[Trial]) -> str:
    return TRIALS.dump_json(trials).decode()


def _diary(clinic: Clinic, search: Search, slots: Sequence[SlotOption]) -> list[DiaryColumn]:
    pages = list(dict.fromkeys((slot.start.date(), slot.calendar) for slot in slots))
    return [_column(clinic, search, slots, *page) for page in sorted(pages[:_COLUMNS])]


def _column(
    clinic: Clinic, search: Search, slots: Sequence[SlotOption], day: date, calendar: str
) -> DiaryColumn:
    (plan,) = LivePolicies(clinic, [calendar], day, day).policies

    def block(kind: Any, start: datetime, complaint: str | None, title: str = "") -> Block:
        name = complaint_name(complaint, clinic.settings.complaint_spellings)
        minutes = plan.visits[plan.complaint_class(name)].minutes
        return Block(60 * start.hour + start.minute, minutes, kind, title or wording.label(name))

    blocks = [block("booked", *each[:2]) for each in stored_bookings(clinic, calendar, day, day)]
    blocks += [block("trial", *e[:2]) for e in search.tried(calendar) if e.start.date() == day]
    blocks += [
        block("offer", slot.start, search.complaint, f"{number} · {slot.start:%H:%M}")
        for number, slot in enumerate(slots, 1)
        if (slot.calendar, slot.start.date()) == (calendar, day)
    ]
    return diary_column(calendar, day, plan.layout, blocks)
