"""The slots worth offering to patients who have not yet called, for a reader that pulls a list.

The reader books from the list until it pulls again, and closes the openings that its own bookings
overlap. The constants were chosen by simulating such readers; `benchmarks/ways.py` measures them.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import date, datetime
from functools import cache
from itertools import groupby
from typing import Literal, NamedTuple, TypedDict

import numpy as np

from clinicloop.booking.bookings import Booking
from clinicloop.booking.date_openings import DateOpenings, date_openings
from clinicloop.booking.date_slots import day_prices
from clinicloop.booking.diaries import Diaries
from clinicloop.booking.earliest_first import shown_earliest_first
from clinicloop.booking.load import Flags, Load
from clinicloop.booking.published import PublishedDay
from clinicloop.booking.rules import Placement, Rules
from clinicloop.booking.watch import Watch
from clinicloop.booking.window import WindowPolicies, seeing_calendars
from solver.compiled import Floats

Order = Literal["best", "time"]
LiveWatcher = Callable[[PublishedDay, datetime], Watch | None]

# Most bookings between two pulls go to the next few open dates. So many are played on each.
_TURNS_PLAYED = (4, 6, 3)
_LEAST_GAIN = 0.01
_WEEK = 7


class Opening(TypedDict):
    calendar: str
    complaint: str
    start: datetime
    minutes: int
    gain: float


class _Listed(NamedTuple):
    """One visit type's slots on one calendar's date, with their whole gains."""

    slots: DateOpenings
    gains: Floats  # for a patient who wants the type's usual first day
    is_listed: Flags


def list_openings(
    window: WindowPolicies,
    bookings: Mapping[str, Iterable[Booking]],
    complaints: Sequence[str],
    at: datetime,
    order: Order,
    watcher: LiveWatcher | None = None,
    *,
    names_calendars: bool = True,
) -> list[Opening]:
    """The window's openings from `at` on, which is in the clinic's zone.

    Unless `names_calendars`, a calendar gets no openings for a visit type that it never sees.
    """
    settings, diaries = window.settings, window.diaries(bookings)
    coming = (each for each in window.policies if each.slots_begun(at) < len(each.starts))
    loads = [load for load in map(diaries.load, coming) if load.open_slots]
    lister, policy_of = _Lister(diaries, loads, at, order, watcher), cache(window.any_policy)
    found: list[_Listed] = []
    for complaint in complaints:
        seeing = [name for name in settings.calendars_for(complaint) if name in window.calendars]
        if not names_calendars:
            seeing = seeing_calendars(seeing, complaint, settings, policy_of)
        if own := [load for load in loads if load.policy.calendar in seeing]:
            found += lister.of_type(complaint, own, max(window.first, at.date()))
    _keep_rules_together(found, diaries)
    return _in_order(found, order)


class _Lister:
    def __init__(
        self,
        diaries: Diaries,
        loads: Sequence[Load],
        at: datetime,
        order: Order,
        watcher: LiveWatcher | None,
    ) -> None:
        self._diaries, self._at, self._order = diaries, at, order
        self._watches: dict[Load, Watch | None] = {}
        self._turns: dict[Load, int] = {}
        by_calendar = defaultdict[str, list[Load]](list)
        for load in loads:
            by_calendar[load.policy.calendar].append(load)
            if watcher and load.policy.is_running(at):
                self._watches[load] = watcher(load.policy, at)
        for own in by_calendar.values() if order == "best" else ():
            self._turns |= zip(own, _TURNS_PLAYED, strict=False)

    def of_type(self, complaint: str, loads: Sequence[Load], first: date) -> list[_Listed]:
        """The type's openings on these dates, which come in order, for windows from `first` on."""
        policy, today = loads[0].policy, self._at.date()
        visit = policy.visits[policy.complaint_class(complaint)]
        windows = [each.from_day((first - today).days) for each in visit.windows]
        opens, last = min(each.first for each in windows), max(each.last for each in windows)
        latest_first, width = max(each.first for each in windows), max(last - opens + 1, _WEEK)

        def lead(load: Load) -> int:
            return (load.policy.day - today).days

        def priced_from(load: Load) -> int:
            """A price depends on the window. Unusual days are priced in windows of their own."""
            if (days := lead(load)) <= last:
                return opens if days >= opens else lead(loads[0])
            return days - (days - last - 1) % width

        listed = []
        for wanted, group in groupby(loads, priced_from):
            dates = [self._date(each, complaint, wanted, wanted == opens) for each in group]
            prices = day_prices([(each.load.policy, each.appraisal) for each in dates])
            for each, price in zip(dates, prices, strict=True):
                days = lead(each.load)
                least_delay = days - (latest_first if days <= last else days)
                is_listed = each.worthwhile(price, visit.cost_of_delay(least_delay))
                gains = each.whole_gains(price, days - opens, is_ranked=self._order == "best")
                listed.append(_Listed(each, gains, is_listed))
        if self._order == "time":
            listed.sort(key=lambda each: each.slots.load.policy.calendar)
            for _, own in groupby(listed, lambda each: each.slots.load.policy.calendar):
                shown_earliest_first(list(own), windows, self._at)
        return listed

    def _date(self, load: Load, complaint: str, wanted: int, is_usual: bool) -> DateOpenings:
        shared, watch = self._diaries.shared(load.policy, complaint), self._watches.get(load)
        turns = self._turns.get(load, 0) if is_usual else 0
        return date_openings(load, complaint, self._at, wanted, turns, shared, watch)


def _keep_rules_together(found: Sequence[_Listed], diaries: Diaries) -> None:
    """Leaves no more openings than a cap or a resource has room for, were all of them booked.

    Visit types and calendars take turns to keep their best, so that each gets a share of a room.
    """
    by_date = defaultdict[date, list[_Listed]](list)
    for each in found:
        if each.slots.is_counted:
            by_date[each.slots.load.policy.day].append(each)
    policies = [each.slots.load.policy for own in by_date.values() for each in own]
    if not policies:
        return
    rules = Rules(diaries.settings, {p.calendar for p in policies}, measured=_longest(policies))
    for day, listed in by_date.items():
        listed.sort(key=lambda each: -each.gains.max(initial=-np.inf))
        places = list(map(_new_visits_best_first, listed))
        wishes = [[*map(e.slots.placement, own)] for e, own in zip(listed, places, strict=True)]
        granted = rules.share_out(day, _booked(listed, diaries), wishes)
        for each, own, fits in zip(listed, places, granted, strict=True):
            each.is_listed[own] = fits


def _new_visits_best_first(listed: _Listed) -> list[int]:
    places = np.flatnonzero(listed.is_listed & listed.slots.pays_price)
    return list(places[np.argsort(-listed.gains[places], kind="stable")].tolist())


def _longest(policies: Iterable[PublishedDay]) -> dict[str, float]:
    """The most that any of the calendars has measured for each visit type's time in a room."""
    measured = (pair for each in policies for pair in each.plan.room_minutes.items())
    return dict(sorted(measured, key=lambda pair: pair[1]))


def _booked(listed: Sequence[_Listed], diaries: Diaries) -> Iterator[Placement]:
    """A date's visits: all of these calendars', and those of others that hold a resource."""
    loads = {each.slots.load.policy.calendar: each.slots.load for each in listed}
    yield from (visit.placement for load in loads.values() for visit in load.visits)
    shared = (diaries.shared(each.slots.load.policy, each.slots.complaint) for each in listed)
    yield from (each for each in next(filter(None, shared), ()) if each.calendar not in loads)


def _in_order(found: Sequence[_Listed], order: Order) -> list[Opening]:
    if not found:
        return []
    dates = [each.slots for each in found]
    listed = np.flatnonzero(np.concatenate([each.is_listed for each in found]))
    owner = np.arange(len(found)).repeat([len(each.gains) for each in found])[listed]
    gains = np.concatenate([each.gains for each in found])[listed]
    days = np.array([each.load.policy.day.toordinal() for each in dates])[owner]
    keys = [np.concatenate([each.starts for each in dates])[listed], days]
    if order == "best":  # A group session is filled before another is begun.
        keys += [-gains, np.concatenate([each.pays_price for each in dates])[listed]]
    ranks = np.lexsort(keys)
    names = [(each.load.policy.calendar, each.complaint) for each in dates]
    columns = (
        owner[ranks],
        np.concatenate([each.times for each in dates])[listed[ranks]],
        np.concatenate([each.minutes for each in dates])[listed[ranks]],
        # Delay may use up the gain of a slot that is listed for those who want a later day.
        gains[ranks].clip(min=_LEAST_GAIN).round(2),
    )
    return [
        {"calendar": name[0], "complaint": name[1], "start": start, "minutes": length, "gain": gain}
        for number, start, length, gain in zip(*(each.tolist() for each in columns), strict=True)
        for name in [names[number]]
    ]
