"""Finding a slot: a clerk's question, the best few answers, and the diary around them."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime, timedelta
from typing import Any

from clinicloop.advice.recommending import stored_bookings
from clinicloop.booking.absences import ClosedError
from clinicloop.booking.answers import Absence, SlotOption
from clinicloop.booking.bookings import Booking
from clinicloop.booking.published import PublishedDay
from clinicloop.booking.window import seeing_calendars
from clinicloop.clinic import Clinic
from clinicloop.common.complaints import OTHER, complaint_name
from clinicloop.common.errors import NotFoundError
from clinicloop.dashboard import wording
from clinicloop.dashboard.days import coming_versions
from clinicloop.dashboard.diary import DiaryColumn, DiaryPage, drawn_hours
from clinicloop.dashboard.slot_form import SlotForm
from clinicloop.dashboard.slot_search import MOST_TRIALS, TRIALS, Search, Trial, best_few
from clinicloop.policies.catalog import load_policy
from clinicloop.settings.clinic import Settings
from clinicloop.visits.bookings_age import bookings_as_of

_FEW, _MORE = 5, 15
_COLUMNS = 5
_ISO_DAY = re.compile(r"(?:[A-Z][a-z]+day )?(\d{4}-\d\d-\d\d)")


def booking_view(clinic: Clinic, calendar: str, query: Mapping[str, str]) -> dict[str, Any]:
    settings, form = clinic.settings, SlotForm(clinic, query)
    live = {n: found[0] for n in settings.calendars if (found := coming_versions(clinic, n))}
    plans = {name: load_policy(clinic, version) for name, version in live.items()}
    asked = {name: plans[name] for name in form.ticked or plans if name in plans}
    if not asked:
        return {"search": None}
    types = _visit_types(plans, settings)
    complaint = query.get("complaint") or _visit_types(asked, settings)[0]
    complaint = complaint_name(complaint, settings.complaint_spellings)
    complaint = complaint if complaint in types else OTHER
    allowed = [name for name in settings.calendars_for(complaint) if name in plans]
    seeing = seeing_calendars(allowed, complaint, settings, plans.get)
    searched = asked if form.ticked or not seeing else seeing
    busiest_first = sorted(searched, key=lambda name: -_appointments(plans[name], complaint))
    search = form.search(complaint, busiest_first)
    ranked: list[SlotOption] = []
    absences: Sequence[Absence] = ()
    try:
        answer = search.answer(clinic)
        ranked, absences = answer.slots, answer.absences
        note: str | NotFoundError = _with_plain_days(answer.desk_note)
    except ClosedError as closed:
        note, absences = _with_plain_days(str(closed)), closed.absences
    except NotFoundError as error:
        note = error
    slots = best_few(ranked, _MORE if query.get("more") else _FEW)
    ways_round = list(form.ways_round(absences, seeing, settings))
    is_full = not (ways_round or any(each.recommended or each.beyond_limit for each in slots))
    if is_full and search.channel != "walk_in" and (day := search.next_day_with_room(clinic)):
        ways_round.append(form.later_days(day))
    trials, diary = list(search.trials), _diary(clinic, search, slots, plans)
    with_trial = [trials + search.trials_of(slot) for slot in slots]
    return {
        "search": search,
        "query": query,
        "ticked": form.ticked,
        "chosen": calendar if len(form.ticked) == 1 else None,
        "has_days_passed": form.has_days_passed,
        "types": types,
        "left_out": 0 if form.ticked else len(allowed) - len(seeing),
        "unplanned": [name for name in form.ticked if name not in plans],
        "note": note,
        "ways_round": ways_round,
        "slots": [replace(each, reason=_with_plain_days(each.reason)) for each in slots],
        "more": len(best_few(ranked, _MORE)) > len(slots),
        "lengths_booked": {n for n in searched if complaint in plans[n].plan.booked_minutes},
        "lengths_assumed": {n for n in searched if "lengths" in _assumed(plans[n], complaint)},
        "window_assumed": "windows" in _assumed(plans[busiest_first[0]], complaint),
        "oldest": min((live[name] for name in searched), key=lambda each: each.through),
        "with_trial": [_written(each) for each in with_trial if len(each) <= MOST_TRIALS],
        "without_trial": [_written(trials[:at] + trials[at + 1 :]) for at in range(len(trials))],
        "diary": diary,
        "diary_hours": diary and drawn_hours(diary),
        "as_of": bookings_as_of(clinic),
        "now": search.asked_at or datetime.now(settings.zone),
    }


def _with_plain_days(text: str) -> str:
    """The advice's words, with each date written as the rest of the page writes it."""

    def plain(found: re.Match[str]) -> str:
        with suppress(ValueError):  # A name may only look like a date.
            return wording.day(date.fromisoformat(found[1]))
        return found[0]

    return _ISO_DAY.sub(plain, text)


def _appointments(policy: PublishedDay, complaint: str) -> int:
    estimated = policy.plan.provenance.estimates["complaints"]
    return int(estimated.get(complaint, {}).get("appointments", 0))


def _assumed(policy: PublishedDay, complaint: str) -> set[str]:
    estimates = policy.plan.provenance.estimates
    own = estimates["complaints"].get(complaint) or estimates["complaints"].get(OTHER, {})
    return {*own.get("assumed", ()), *estimates["assumed"]}


def _visit_types(plans: Mapping[str, PublishedDay], settings: Settings) -> list[str]:
    """The visit types, the commonest first. One too rare for a plan may still have its rules."""
    counts = Counter[str]()
    for plan in plans.values():
        counts.update({name: _appointments(plan, name) for name in plan.visits})
    names = (name for name in {**counts, **settings.complaints} if not settings.blocks(name))
    return sorted(names, key=lambda name: (name == OTHER, -counts[name]))


def _written(trials: list[Trial]) -> str:
    return TRIALS.dump_json(trials).decode()


def _diary(
    clinic: Clinic, search: Search, slots: Sequence[SlotOption], plans: Mapping[str, PublishedDay]
) -> list[DiaryColumn]:
    """The slots' days. With no slot, the first days searched show what is in the way."""
    pages = list(dict.fromkeys((slot.start.date(), slot.calendar) for slot in slots)) or sorted(
        (day, name)
        for name in search.calendars
        for day in clinic.settings.open_days(name, search.first, search.last)
    )
    return [_column(clinic, search, slots, day, plans[n]) for day, n in sorted(pages[:_COLUMNS])]


def _column(
    clinic: Clinic, search: Search, slots: Sequence[SlotOption], day: date, policy: PublishedDay
) -> DiaryColumn:
    page, calendar = DiaryPage(clinic.settings, policy, day), policy.calendar
    added = [page.visit("trial", e) for e in search.tried(calendar) if e.start.date() == day]
    for number, slot in enumerate(slots, 1):
        if (slot.calendar, slot.start.date()) == (calendar, day):
            is_set = search.minutes or slot.places_left
            minutes = (slot.end - slot.start) / timedelta(minutes=1) if is_set else None
            offer = Booking(slot.start, search.complaint, booked_minutes=minutes)
            added.append(page.visit("offer", offer, f"{number} · {slot.start:%H:%M}"))
    today = search.asked_at.date() if search.asked_at else clinic.settings.today()
    return page.column(stored_bookings(clinic, calendar, day, day), added, today)
