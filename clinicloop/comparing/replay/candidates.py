"""Changes that a desk could make tomorrow with no software, drawn up from a calendar's records."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from clinicloop.booking.layout import clock
from clinicloop.common.complaints import OTHER, UNSPECIFIED
from clinicloop.common.terminal import listed
from clinicloop.comparing.replay.desk import AHEAD, DeskRules, slots_as_used
from clinicloop.comparing.replay.simulated_period import SimulatedPeriod
from solver.compiled import Flags, Floats
from solver.simulation.requests import coverage

_TYPES_TRIED = 5
_HELD_SHARES = (0.07, 0.15, 0.25)
_MOST_TIMES_NAMED = 8
_LEAST_MISFIT = 0.1
_NOON = 12 * 60


class Candidate(NamedTuple):
    """A booking rule that the desk could adopt."""

    family: str
    """Candidates of one family are alternatives, of which one is named at most."""
    action: str
    finding: str
    """What in the records suggests it."""
    apply: Callable[[DeskRules], None]


def candidates(simulated: SimulatedPeriod, lengths_are_measured: bool) -> list[Candidate]:
    """Only kinds that truly gain in `benchmarks/desk_changes.py` belong here."""
    if not simulated.period.has_times:
        return []
    diary = _RealDiary(simulated, lengths_are_measured)
    kinds = diary.overlaps, diary.lengths, diary.ends, diary.gaps, diary.holds, diary.doubles
    return [each for kind in kinds for each in kind()]


def _times(minutes: Iterable[int]) -> str:
    return listed([clock(minute) for minute in sorted(minutes)])


class _RealDiary:
    """The real diary, in arrays by day and slot. Each method suggests one kind of rule."""

    def __init__(self, simulated: SimulatedPeriod, lengths_are_measured: bool) -> None:
        period, past = simulated.period, simulated.past
        self._simulated, self._past, self._weeks = simulated, past, len(period.weeks)
        self._takes = "takes" if lengths_are_measured else "is assumed to take"
        self._slot_minutes = period.layout(period.first).slot_minutes
        usual = period.settings.calendars[period.calendar]
        self._may_double = usual.booking_limit is None or usual.booking_limit > usual.providers
        self._staff = DeskRules.none(simulated).room
        self._open, self._full_since = self._staff > 0, slots_as_used(simulated)[2]
        self._minute, self._since_opening, self._until_end, self._running = (
            np.zeros_like(self._staff) for _ in range(4)
        )
        cycle = len(period.dates)
        for date in period.days:
            days, starts = (
                np.s_[(date - period.dates[0]).days :: cycle],
                period.layout(date).slot_starts,
            )
            self._minute[days, : len(starts)] = starts
            for opens, closes in period.opening(date).sessions:
                own = [
                    n for n, at in enumerate(starts) if opens <= at <= closes - self._slot_minutes
                ]
                self._since_opening[days, own] = np.arange(len(own)) + 1
                self._until_end[days, own] = len(own) - np.arange(len(own))
        self._due, self._counted = (
            past.due & simulated.counted,
            simulated.sample_of_day[:, None] >= 0,
        )
        for day in np.unique(past.day[self._due]):
            due = self._due & (past.day == day)
            self._running[day] = coverage(past.slot[due], past.span[due], len(self._staff[0]))
        times = Counter(self._minute[self._open].tolist())
        self._usual_times = sorted(t for t, n in times.items() if 2 * n >= max(times.values()))

    def _weekly(self, count: float) -> str:
        rate = count / self._weeks
        return f"{rate:,.0f}" if rate >= 9.5 else f"{rate:.1f}"

    def _at(self, minutes: Iterable[int]) -> Flags:
        return np.asarray(self._open & np.isin(self._minute, list(minutes)))

    def _offering(self, where: Flags) -> Callable[[DeskRules], None]:
        """Offer these slots in place of a later day, to those who really found them full.

        A patient who passed over a free slot could not make it. Offering it again would be a gain
        that no desk can have.
        """
        return partial(_offer, np.where(where, self._full_since, np.inf))

    def _use_of(self, where: Flags) -> str:
        used, places = (each[where & self._counted] for each in (self._running, self._staff))
        return f"{np.minimum(used, places).sum() / max(places.sum(), 1):.0%}"

    def overlaps(self) -> Iterator[Candidate]:
        doubled = self._open & (self._running > self._staff)
        morning = self._minute < _NOON
        parts = {"": self._open, " before noon": morning, " after noon": ~morning}
        for when, where in parts.items():
            if (count := (doubled & where).sum()) and (not when or count < doubled.sum()):
                yield Candidate(
                    "overlaps",
                    f"Stop double booking{when}.",
                    f"{self._weekly(count)} slots a week{when} held more visits than providers.",
                    partial(_limit, np.s_[:], self._open & where, self._staff),
                )

    def lengths(self) -> Iterator[Candidate]:
        simulated, past, slot = self._simulated, self._past, self._slot_minutes
        ticks = simulated.simulator.by_class.ticks[simulated.visit_class] * simulated.requests.scale
        minutes = ticks * simulated.simulator.practice.desk.tick_minutes
        for name, _ in Counter(past.complaint[self._due & ~past.is_fixed]).most_common(
            _TYPES_TRIED
        ):
            own = past.complaint == name
            given, takes = int(np.median(past.span[own])), float(minutes[own].mean())
            visits = (
                "visits with no type"
                if name in (OTHER, UNSPECIFIED)
                else f"\u201c{name}\u201d visits"
            )
            visits = "every visit" if own.all() else visits
            finding = f"Such a visit {self._takes} {takes:.0f} minutes on average."
            spans = {
                math.floor(takes / slot + _LEAST_MISFIT),
                math.ceil(takes / slot - _LEAST_MISFIT),
            }
            for span in sorted(spans - {given, 0}):
                action = f"Book {visits} for {span * slot} minutes instead of {given * slot}"
                action += "." if span > given else ", and offer the earliest free slot."
                resize = partial(_resize, own & ~past.is_fixed, span, given)
                offer = self._offering(self._open & (span < given))
                yield Candidate(f"length {name}", action, finding, partial(_in_turn, resize, offer))

    def ends(self) -> Iterator[Candidate]:
        ends_at = self._minute + self._until_end * self._slot_minutes
        is_last = ends_at == (ends_at * self._open).max(axis=1, keepdims=True)
        parts = {
            "before closing": is_last,
            "before the break": ~is_last,
            "of each session": self._open,
        }
        if not (self._open & ~is_last).any():
            parts = {"before closing": is_last}
        for slots in sorted({1, 2, math.ceil(30 / self._slot_minutes)}):
            for when, sessions in parts.items():
                where = self._open & sessions & (self._until_end <= slots)
                action = f"Keep the last {slots * self._slot_minutes} minutes {when} free."
                finding = f"That time was {self._use_of(where)} booked."
                close = partial(_limit, np.s_[:], where, 0 * self._staff)
                yield Candidate("ends", action, finding, close)

    def gaps(self) -> Iterator[Candidate]:
        middle = self._open & np.isin(self._since_opening - self._until_end, (0, 1))
        each_hour = max(round(60 / self._slot_minutes), 3)
        hourly = self._open & (self._since_opening % (each_hour + 1) == 0)
        for where in (middle, hourly):
            often = Counter(self._minute[where].tolist())
            times = [t for t, count in often.items() if 2 * count > max(often.values())]
            if 0 < len(times) <= _MOST_TIMES_NAMED:
                yield Candidate(
                    "gaps",
                    f"Leave a slot empty at {_times(times)} to catch up.",
                    f"That time was {self._use_of(self._at(times))} booked.",
                    partial(_limit, np.s_[:], self._at(times), self._staff - 1),
                )

    def holds(self) -> Iterator[Candidate]:
        past, usual = self._past, self._usual_times
        same_day = (past.asked == past.first) & self._simulated.counted
        counts = {min(round(share * len(usual)), _MOST_TIMES_NAMED) for share in _HELD_SHARES}
        for count in sorted(counts - {0}) if same_day.any() else ():
            times = [usual[(n + 1) * len(usual) // count - 1] for n in range(count)]
            where = self._at(times)
            yield Candidate(
                "holds",
                f"Keep a slot at {_times(times)} for patients who ask on the day.",
                f"{self._weekly(same_day.sum())} patients a week wanted to come on the day.",
                partial(
                    _in_turn,
                    partial(_hold, where, self._staff - 1, past.asked == past.day),
                    self._offering(where),
                ),
            )

    def doubles(self) -> Iterator[Candidate]:
        past = self._past
        waiting = int((~past.booked | (past.first < past.day))[self._simulated.counted].sum())
        if not (waiting and self._may_double):
            return
        waited = (
            f"{self._weekly(waiting)} patients a week got a later day than they wanted, or none"
        )
        openings = self._open & (self._since_opening == 1)
        each_hour = max(round(60 / self._slot_minutes), 2)
        hourly = self._open & (self._since_opening % each_hour == 1) & (self._until_end > each_hour)
        for when, where in (
            ("the first slot of each session", openings),
            ("one slot an hour, but not a session's last,", hourly),
        ):
            yield Candidate(
                "doubles",
                f"Double book {when} for patients who would wait for a later day.",
                f"{waited}.",
                partial(_in_turn, partial(_double, where), self._offering(where)),
            )


def _limit(leads: slice | int, where: Flags, most: np.ndarray, rules: DeskRules) -> None:
    rules.limit[leads] = np.where(where, np.minimum(rules.limit[leads], most), rules.limit[leads])


def _resize(own: Flags, span: int, usual: int, rules: DeskRules) -> None:
    rules.span[own] = np.maximum(rules.span[own] + span - usual, 1)
    if span > usual:
        rules.alone |= own


def _hold(where: Flags, most: np.ndarray, same_day: Flags, rules: DeskRules) -> None:
    _limit(AHEAD, where, most, rules)
    rules.alone |= same_day


def _offer(since: Floats, rules: DeskRules) -> None:
    rules.offered_since = np.minimum(rules.offered_since, since)


def _double(where: Flags, rules: DeskRules) -> None:
    rules.room = rules.room + where


def _in_turn(
    first: Callable[[DeskRules], None], then: Callable[[DeskRules], None], rules: DeskRules
) -> None:
    first(rules)
    then(rules)
