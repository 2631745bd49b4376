"""A calendar for each provider that an export names, and the visit types that it has."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date, timedelta
from typing import NamedTuple

from clinicloop.common.complaints import OTHER, complaint_key
from clinicloop.common.dates import MINUTES_PER_DAY
from clinicloop.intake.starting.days import Rota, days_off, empty_days, find_rotas
from clinicloop.intake.starting.hours import DiaryEntry, Week, gaps_after, usual_week
from ingest.guessing.patients import FEWEST_ROWS
from ingest.guessing.words import name_words, words_of
from ingest.records import PRACTITIONER

ONLY_CALENDAR = "main"
MOST_VISIT_TYPES = 40
# Hours change, so only so much of a long export tells them.
_RECENT = timedelta(weeks=26)
_GONE_AFTER = timedelta(weeks=10)
_FEWEST_BOOKINGS = 5
_FEWEST_GAPS = 20


class Calendar(NamedTuple):
    name: str
    spellings: list[str]  # in the export, the commonest first
    bookings: Sequence[DiaryEntry]
    recent: Sequence[DiaryEntry]  # the bookings that tell its hours and rules
    blocks: Sequence[DiaryEntry]
    week: Week
    rotas: list[Rota]
    empty_days: dict[date, float]  # of its usual ones, each with the bookings to be expected

    @property
    def display_name(self) -> str | None:
        return self.spellings[0].removeprefix(PRACTITIONER) if self.spellings else None


class VisitType(NamedTuple):
    name: str
    aliases: list[str]
    appointments: int
    minutes: float | None  # only where the records give no lengths

    @property
    def spellings(self) -> tuple[str, ...]:
        return self.name, *self.aliases


def find_calendars(
    by_provider: Mapping[str | None, list[DiaryEntry]],
    blocks: Mapping[str | None, list[DiaryEntry]],
    first: date,
    last: date,
) -> tuple[list[Calendar], list[str]]:
    """The calendars of providers who work between the two days, and the other providers' names."""
    spellings = spellings_of(
        {name: len(own) for name, own in by_provider.items() if name}, name_words
    )
    groups = [
        (names, [each for name in names for each in by_provider[name]])
        for alike in spellings
        for names in _people(alike, by_provider)
    ]
    if not groups:
        groups = [([], by_provider[None])]
    calendars: list[Calendar] = []
    gone = []
    for names, bookings in groups:
        latest = max(each.day for each in bookings)
        if calendars and (len(bookings) < _FEWEST_BOOKINGS or latest < last - _GONE_AFTER):
            gone += names[: len(bookings) >= FEWEST_ROWS]
            continue
        recent = [each for each in bookings if each.day > min(latest, last) - _RECENT]
        past = [each for each in recent if each.day <= last]  # later days are not full yet
        own = {*map(name_words, names)}
        blocked = [
            each
            for name, listed in blocks.items()
            if not name or name in names or (name not in by_provider and name_words(name) in own)
            for each in listed
        ]
        off = days_off(blocked)
        whole_days = dict.fromkeys(range(7), ((0, MINUTES_PER_DAY),))
        on_rota = {each.weekday for each in find_rotas(past, off, whole_days)}
        telling = past if len(past) * 2 > len(recent) else recent
        week = usual_week(telling, blocked, on_rota, one_person=bool(names))
        rotas = find_rotas(past, off, week.hours if week.has_times else whole_days)
        rotas = [each for each in rotas if each.weekday in week.hours]
        began = max(first, min(each.day for each in bookings))
        empty = empty_days(bookings, week.hours, rotas, off, began, last)
        name = _free_name(
            names[0] if names else ONLY_CALENDAR,
            [*by_provider, *(c.name for c in calendars)],
            names,
        )
        calendars.append(Calendar(name, names, bookings, recent, blocked, week, rotas, empty))
    return sorted(calendars, key=lambda each: each.name), gone


def _people(
    spellings: list[str], by_provider: Mapping[str | None, list[DiaryEntry]]
) -> list[list[str]]:
    """Part the spellings of one name among as many people as work at the same time."""
    people: list[tuple[list[str], list[tuple[date, int]]]] = []
    for name in spellings:
        starts = [(each.day, each.minute) for each in by_provider[name] if each.came_due]
        for names, taken in people:
            both, fewer = len({*starts} & {*taken}), min(len(starts), len(taken))
            # Some providers are double-booked under one spelling too.
            usual = 1 - len({*taken}) / max(len(taken), 1)
            if both < FEWEST_ROWS or both <= (0.03 + 3 * usual) * fewer:
                names.append(name)
                taken += starts
                break
        else:
            people.append(([name], starts))
    return [names for names, _ in people]


def spellings_of(
    counts: Mapping[str, int],
    words: Callable[[str], object] = lambda text: "".join(words_of(complaint_key(text))),
) -> list[list[str]]:
    """Group the spellings that have the same words, the commonest first."""
    groups: defaultdict[object, dict[str, int]] = defaultdict(dict)
    for text, count in Counter(counts).most_common():
        groups[words(text) or complaint_key(text)][text] = count
    return [list(group) for group in sorted(groups.values(), key=lambda g: -sum(g.values()))]


def _free_name(text: str, taken: Iterable[str | None], own: Sequence[str]) -> str:
    """A calendar's name, fit for URLs and topics, that the export gives to no other provider."""
    others = {complaint_key(name) for name in taken if name and name not in own}
    words = words_of(text.removeprefix(PRACTITIONER).lower())
    stem = re.sub(r"[^\w-]", "", "-".join(words))[:56].strip("-") or "provider"
    names = (stem if number == 1 else f"{stem}-{number}" for number in range(1, len(others) + 2))
    return next(name for name in names if complaint_key(name) not in others)


def find_visit_types(calendars: Sequence[Calendar], *, has_lengths: bool) -> list[VisitType]:
    counts = Counter(b.visit_type for c in calendars for b in c.bookings if b.visit_type)
    gaps: defaultdict[str | None, list[int]] = defaultdict(list)
    for calendar in calendars:
        if calendar.week.providers == 1 and calendar.week.has_times and not has_lengths:
            for booking, gap in gaps_after(calendar.bookings):
                gaps[booking.visit_type].append(gap)
    found = []
    for name, *others in spellings_of(counts)[:MOST_VISIT_TYPES]:
        count = sum(counts[text] for text in (name, *others))
        aliases = {complaint_key(text): text for text in others}
        aliases.pop(complaint_key(name), None)
        own = sorted(gap for text in (name, *others) for gap in gaps[text])
        minutes = own[len(own) // 5] if len(own) >= _FEWEST_GAPS else None
        if count >= FEWEST_ROWS and complaint_key(name) != OTHER:
            found.append(VisitType(name, list(aliases.values()), count, minutes))
    # One length for all says no more than the slots do.
    is_telling = len({each.minutes for each in found} - {None}) > 1
    return found if is_telling else [each._replace(minutes=None) for each in found]
