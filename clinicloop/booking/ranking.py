"""One ranking of the slots of several dates and calendars. The server and the client share it."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from datetime import date, datetime
from functools import cache

import numpy as np

from clinicloop.booking import reasons
from clinicloop.booking.answers import Recommendation, SlotOption
from clinicloop.booking.date_slots import DateSlots, price_together
from clinicloop.booking.diaries import Diaries
from clinicloop.booking.options import slot_option
from clinicloop.booking.published import PublishedDay
from clinicloop.booking.requests import Request
from clinicloop.booking.series import add_repeats
from clinicloop.booking.watch import Watch

__all__ = ["Recommendation", "SlotOption", "Watcher", "rank_slots"]

Watcher = Callable[[PublishedDay, datetime], Watch]
"""A policy's day as the evidence shows it at a time on that day."""


def rank_slots(
    policies: Sequence[PublishedDay],
    request: Request,
    diaries: Diaries,
    *,
    limit: int | None = None,
    watcher: Watcher | None = None,
    later: Mapping[tuple[str, date], PublishedDay] | None = None,
) -> Recommendation:
    """Ranks the slots of `policies`, which come in order of date. An earlier slot wins a tie.

    `later` has the policies, by calendar and date, on which the repeats of a series may fall.
    With no `requested_at`, dates that have passed are replayed as if asked before opening.
    """
    first = policies[0]
    at: datetime | None = first.local(request.requested_at or datetime.now(first.zone))
    if at and not request.requested_at and at.date() > policies[-1].day:
        at = None
    wanted = max(request.wanted_from, at.date()) if at else request.wanted_from

    def slots_of(policy: PublishedDay, asked: Request, since: date) -> DateSlots:
        watch = watcher(policy, at) if watcher and at and policy.is_running(at) else None
        shared = diaries.shared(policy, asked.complaint)
        return DateSlots(diaries.load(policy), asked, at, since, shared, watch)

    @cache
    def repeat_on(calendar: str, day: date) -> DateSlots | None:
        if (policy := (later or {}).get((calendar, day))) is None:
            return None
        repeat = slots_of(policy, request._replace(channel="advance", between=None), day)
        price_together([repeat])  # A repeat has no choice of date.
        return repeat

    dates = [slots_of(policy, request, wanted) for policy in policies]
    price_together(dates)
    for each in dates:
        each.prefer_sooner()
    waiting = [each for each in dates if each.asked.channel == "walk_in"]
    for each in waiting if any(each.recommended.any() for each in waiting) else ():
        each.drop_beyond_limit()
    obstacles = add_repeats(dates, request.series, repeat_on) if request.series else []

    recommended = np.concatenate([each.recommended for each in dates])
    chosen = _best_places(dates, limit)
    in_time = [each for each in dates if each.policy.slots_begun(at) < len(each.policy.starts)]
    why = {n: _why_that_day(in_time, dates[n], request) for n in {n for n, _ in chosen}}
    slots = [slot_option(dates[number], place, why[number]) for number, place in chosen]
    best, book = dates[chosen[0][0] if chosen else -1], bool(recommended.any())
    note, keys = _note(dates, request, book, bool(in_time), obstacles)
    if best.policy.is_new(request.complaint):
        note += " The visit type is rare or new, so it is treated as a typical visit."
    watched = [each for each in dates if each.watch]
    today = max(watched, key=lambda each: each.best_gain, default=None)
    is_about_today = not book or any(dates[number].watch for number, _ in chosen)
    if today and today.watch and (is_about_today or today.behind_minutes is not None):
        name = today.watch.display_name or f"calendar {today.policy.calendar}"
        whose = name if watched[1:] else None
        state = today.watch.state
        is_ever_watched = diaries.settings.zones or state.last_evidence
        trouble = state.trouble if is_ever_watched else None
        note += reasons.today_note(today.behind_minutes, trouble, whose)
    complaint, channel, *_ = best.asked
    live = today is not None and today.behind_minutes is not None
    total = int(recommended.sum())
    return Recommendation(book, complaint, channel, note + keys, slots, total, live, note)


def _best_places(dates: Sequence[DateSlots], limit: int | None) -> list[tuple[int, int]]:
    """Each as a date's number and a place in it. A group is filled before another is begun."""
    counts = np.array([len(each.slots) for each in dates])
    owner = np.arange(len(dates)).repeat(counts)
    place = np.arange(len(owner)) - (counts.cumsum() - counts)[owner]
    keys = [-np.concatenate([each.gains for each in dates])]
    if any(each.sessions for each in dates):
        keys.append(~np.concatenate([each.is_session for each in dates]))
    if dates[0].asked.channel == "walk_in":
        keys.append(~np.concatenate([each.beyond_limit for each in dates]))
    order = np.lexsort([*keys, ~np.concatenate([each.recommended for each in dates])])[:limit]
    return list(zip(owner[order].tolist(), place[order].tolist(), strict=True))


def _note(
    dates: Sequence[DateSlots], request: Request, book: bool, in_time: bool, obstacles: list[date]
) -> tuple[str, str]:
    """What the clerk should do, and a sentence that names the settings in the way, if any are."""
    if book:
        return reasons.OFFER, ""
    if beyond := [int(start) for each in dates for start in each.starts[each.beyond_limit]]:
        limit = dates[0].load.settings.booking.walk_in_within_minutes
        return reasons.beyond_limit_note(limit, min(beyond)), ""
    any_left = any(len(each.slots) for each in dates)
    if obstacles and not any_left:
        return reasons.series_note(obstacles), ""
    blocks = {} if any_left else {each.policy: each.blocks_in_the_way for each in dates}
    if any(blocks.values()) and None not in blocks.values():
        away = [(policy.calendar, policy.day, own) for policy, own in blocks.items() if own]
        return reasons.blocked_note(away, dates[0].load.settings), ""
    broken = Counter[tuple[str, str]]()
    for each in dates:
        broken += each.rules_in_the_way(of_good_slots=any_left)
    if broken:
        return reasons.rules_note([rule for rule, _ in broken.most_common()], any_left)
    any_free = any(each.has_free_slot for each in dates)
    return reasons.nothing_to_offer(any_left, any_free, in_time, request), ""


def _why_that_day(dates: Sequence[DateSlots], one: DateSlots, request: Request) -> str:
    day, share, earlier = one.policy.day, one.load.booked_share, None
    before = [each for each in dates if each.policy.day < day]
    if one.policy.calendar == request.usual_calendar:  # It is compared with its own days.
        before = [each for each in before if each.policy.calendar == request.usual_calendar]
    if not before and one.asked.delay:
        return reasons.first_open_day(share)
    if before:
        best = max(before, key=lambda each: each.best_gain)
        earlier = reasons.EarlierDays(
            has_room=best.any_free or any(each.any_free for each in before),
            is_better=best.best_gain > 0 and best.best_gain >= one.best_gain,
            booked_share=best.load.booked_share,
            narrowed=bool(request.hours or request.between),
        )
    return reasons.day_reason(one.asked.delay, one.visit.target_days, share, earlier)
