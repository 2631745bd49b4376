"""Which columns hold the start, and the other moments of an appointment."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import cached_property
from statistics import median
from zoneinfo import ZoneInfo

from ingest.files.errors import FileError
from ingest.guessing.columns import Column, share
from ingest.guessing.draft import Draft
from ingest.guessing.words import status_of
from ingest.rows.cells import Notation, read_time
from ingest.rows.local_times import LocalTimes
from ingest.values.fields import FieldError
from ingest.values.times import iso_time, shows_day_first

_NO_DAY = date(1900, 1, 2)  # on which a time of day alone is put
_PROBE = 60
_LONGEST_EXPORT = timedelta(days=12 * 365)  # dates spread wider are those of birth
_NEAR_MINUTES = 300
_DOTTED_DAY = re.compile(r"\d\d?\.\d\d?\.(?!00)\d+")
_BARE_NUMBER = re.compile(r"[\d.,]+")
# The first sense that a header has gives its column's role.
_ROLES = ("updated", "arrived", "departed", "end", "seen", "start", "requested")
_STAGES = {"arrived": "arrived_at", "seen": "consult_start", "start": "consult_start"}


@dataclass(eq=False)
class _Times:
    column: Column
    moments: list[datetime | None]  # as written, without any offset

    @cached_property
    def known(self) -> list[datetime]:
        return list(filter(None, self.moments))

    @cached_property
    def has_day(self) -> bool:
        return share(each.date() != _NO_DAY for each in self.known) > 0.5

    @cached_property
    def has_clock(self) -> bool:
        """Whether the values have real times of day, and are not dates written with midnight."""
        clocks = Counter(each.time() for each in self.known)
        return clocks[time()] < 0.9 * len(self.known)

    @cached_property
    def on_grid(self) -> bool:
        """Whether the times are round or recurring, as a desk books, and not as a clock stamps."""
        is_round = (each.minute % 5 == 0 and each.second == 0 for each in self.known)
        usual = len({each.time() for each in self.known}) * 8 < len(self.known) < 10**4
        return self.has_clock and (share(is_round) > 0.7 or (usual and self.column.filled > 0.99))

    @cached_property
    def role(self) -> str | None:
        if status_of(self.column.header) == "cancelled":
            return "cancelled"
        return next((role for role in _ROLES if self.column.says(role)), None)

    @cached_property
    def usual_minute(self) -> float:
        return sum(60 * each.hour + each.minute for each in self.known) / len(self.known)

    def after(self, starts: Sequence[datetime | None]) -> list[float]:
        """Minutes from each start. A time of day alone falls on the start's day."""
        return [
            ((own if self.has_day else datetime.combine(start, own.time())) - start)
            / timedelta(minutes=1)
            for own, start in zip(self.moments, starts, strict=True)
            if own and start
        ]

    def days_before(self, starts: Sequence[datetime | None]) -> list[int]:
        pairs = zip(self.moments, starts, strict=True)
        return [start.toordinal() - own.toordinal() for own, start in pairs if own and start]

    def leads_to(self, starts: Sequence[datetime | None]) -> bool:
        """Whether these days precede the `starts` as a day of asking precedes its visit."""
        leads = self.days_before(starts)
        is_earlier = share(lead >= 0 for lead in leads) > 0.97 and share(leads) > 0.1
        return self.has_day and is_earlier and median(leads) <= 180


def guess_times(draft: Draft, zone: ZoneInfo) -> None:
    local = LocalTimes(zone)
    dated = [column for column in draft.all_columns if _holds_times(column, local)]
    draft.timed = set(dated)
    dated = [column for column in dated if not column.says("other_time", "length", "not_length")]
    day_first = _settle_order(draft, dated, local)
    found = [_Times(column, _moments(column.cells, local, day_first)) for column in dated]
    found = [each for each in found if each.known and _is_plausible(each)]
    draft.timed -= {c for c in draft.timed if c.says("length") or _are_lengths(c, local)}
    start = _choose_start(draft, found)
    rest = [each for each in found if each not in start]
    _choose_records(draft, rest)
    unread = draft.unread()
    _choose_stages(draft, start[-1], [e for e in rest if e.has_clock and e.column in unread])
    ends = _moments(start[-1].column.cells[:_PROBE], local, day_first, "end")
    if "end" not in draft.chosen and ends != start[-1].moments[:_PROBE] and all(ends):
        draft.choose("end", start[-1].column)  # written as 09:15-09:30


def stamps_of(draft: Draft) -> list[datetime]:
    """Some starts that have an offset. Where starts are dates, the times of asking serve."""
    for name in ("start", "requested_at"):
        cells = _probe(draft.chosen[name][-1]) if name in draft.chosen else []
        moments = list(filter(None, map(iso_time, cells)))
        if share(each.time() != time() for each in moments) > 0.5:
            return [each for each in moments if each.tzinfo]
    return []


def _moments(
    cells: Sequence[object], local: LocalTimes, day_first: bool | None, field: str = "start"
) -> list[datetime | None]:
    notation = Notation(day_first)

    def moment(cell: object) -> datetime | None:
        # 02.03.2026 would pass for a time of day too.
        day = None if isinstance(cell, str) and _DOTTED_DAY.fullmatch(cell.strip()) else _NO_DAY
        with suppress(FieldError):
            written = read_time(field, local.plain(field, cell), notation, day)
            if isinstance(written, datetime):
                return written.replace(tzinfo=None)
            return datetime.combine(written, time()) if written else None
        return None

    known = {cell: moment(cell) for cell in set(cells)}
    return [known[cell] for cell in cells]


def _probe(column: Column) -> list[object]:
    filled = [cell for cell, key in zip(column.cells, column.keys, strict=True) if key]
    return filled[:: max(len(filled) // _PROBE, 1)]


def _holds_times(column: Column, local: LocalTimes) -> bool:
    cells = _probe(column)
    either = zip(_moments(cells, local, True), _moments(cells, local, False), strict=True)
    moments = [found for one, other in either if (found := one or other)]
    if not cells or len(moments) < 0.8 * len(cells):
        return False
    texts = [str(cell).strip() for cell in cells]
    if share(_BARE_NUMBER.fullmatch(text) and text.count(".") < 2 for text in texts) < 0.5:
        return True
    # An id can pass for a spreadsheet's day, and a fee for 09.30.
    if column.says("id", "money", "length", "private", "patient") or len(column.counts) < 3:
        return False
    if share(each.date() == _NO_DAY for each in moments) > 0.5:
        by_day = share(6 <= each.hour < 22 for each in moments) > 0.9
        return by_day and (column.says("time", *_ROLES) or len(column.counts) > 8)
    is_spelt_out = share(len(text) in (8, 12, 14) and text[:2] == "20" for text in texts) > 0.9
    return is_spelt_out or column.says("time", *_ROLES)


def _are_lengths(column: Column, local: LocalTimes) -> bool:
    """Whether a column's times of day are really lengths, such as 0:30."""
    moments = filter(None, _moments(_probe(column), local, True))
    return all(each.date() == _NO_DAY and each.hour < 4 for each in moments)


def _is_plausible(times: _Times) -> bool:
    ordered = sorted(times.known)
    first, last = ordered[len(ordered) // 50], ordered[-1 - len(ordered) // 50]
    if not times.has_day:
        return last.hour >= 4
    return first.year >= 2000 and last - first < _LONGEST_EXPORT


def _settle_order(draft: Draft, columns: list[Column], local: LocalTimes) -> bool | None:
    if not draft.date_order:
        shown = Counter(shows_day_first(key) for column in columns for key in column.counts)
        if shown[True] or shown[False]:
            if shown[True] and shown[False]:
                return shown[True] > shown[False]  # reading the file names the lines at odds
            draft.date_order = "day-first" if shown[True] else "month-first"
        elif _is_ambiguous(columns, local):
            day_first = _spread(columns, local, True) <= _spread(columns, local, False)
            draft.date_order = "day-first" if day_first else "month-first"
            draft.questions["date_order"] = (
                f"Is 01/02 the {'first of February' if day_first else 'second of January'}? No "
                "date settles it, and this order puts the appointments closest together."
            )
    return draft.date_order and draft.date_order == "day-first"


def _is_ambiguous(columns: list[Column], local: LocalTimes) -> bool:
    probes = map(_probe, columns)
    return any(_moments(cells, local, None) != _moments(cells, local, True) for cells in probes)


def _spread(columns: list[Column], local: LocalTimes, day_first: bool) -> timedelta:
    each = (list(filter(None, _moments(_probe(column), local, day_first))) for column in columns)
    return sum((max(moments) - min(moments) for moments in each if moments), timedelta())


def _choose_start(draft: Draft, found: list[_Times]) -> list[_Times]:
    whole = [e for e in found if e.column.filled > 0.8 and e.role not in ("cancelled", "updated")]
    days = [each for each in whole if each.has_day]
    if not days:
        raise FileError(
            "no column has a date for every appointment; export the day and time of each, "
            "written like 2026-03-02 09:15 or 02/03/2026"
        )

    def score(times: _Times) -> tuple[float, float]:
        named = {None: 1, "start": 2, "requested": -1}.get(times.role, -2)
        named += times.column.says("appointment") + 2 * (times.column.header == "start")
        shape = 3 if times.on_grid else -1 if times.has_clock else 2
        is_request = any(times.leads_to(other.moments) for other in days if other is not times)
        return named + shape - 3 * is_request + times.column.filled, -times.usual_minute

    start = [day := max(days, key=score)]
    draft.starts = day.moments
    clocks = [
        each
        for each in whole
        if each.has_clock
        and (each.on_grid or each.role != "requested")
        and not (each.has_day and share(each.days_before(day.moments)) > 0.05)
    ]
    if not day.has_clock and clocks:
        start.append(clock := max(clocks, key=score))
        draft.starts = [
            one and other and datetime.combine(one, other.time())
            for one, other in zip(day.moments, clock.moments, strict=True)
        ]
    draft.choose("start", *(each.column for each in start))
    return start


def _choose_records(draft: Draft, found: list[_Times]) -> None:
    """Choose the columns for when an appointment was asked for, cancelled and last changed."""

    def choose(name: str, fits: Callable[[_Times], bool], question: str | None = None) -> None:
        unread = draft.unread()
        days = [each for each in found if each.has_day and each.column in unread and fits(each)]
        if name in draft.chosen or not days:
            return
        day = max(days, key=lambda each: (each.has_clock, each.column.filled))
        clocks = [
            each.column
            for each in found
            if not (each.has_day or day.has_clock)
            and each.role == day.role
            and (day.role or each.column.position == day.column.position + 1)
        ]
        draft.choose(name, day.column, *clocks[:1], question=question)

    def is_before(times: _Times) -> bool:
        return share(lead >= 0 for lead in times.days_before(draft.starts)) > 0.9

    choose("cancelled_at", lambda each: each.role == "cancelled")
    choose("updated_at", lambda each: each.role == "updated")
    choose("requested_at", lambda each: each.role == "requested" and is_before(each))
    choose(
        "requested_at",
        lambda each: not each.role and each.column.filled > 0.7 and each.leads_to(draft.starts),
        "Is this when the appointment was booked? It is never after the visit.",
    )


def _choose_stages(draft: Draft, start: _Times, found: list[_Times]) -> None:
    """Choose the columns for the slot's end, and for the times stamped during the visit."""
    offsets = {each: each.after(draft.starts) for each in found}
    near = [
        each
        for each in found
        if each.role not in ("cancelled", "updated")
        and offsets[each]
        and (share(abs(m) < _NEAR_MINUTES for m in offsets[each]) > 0.9 or not start.has_clock)
    ]
    near.sort(key=lambda each: median(offsets[each]))
    if end := next((each for each in near if _is_booked_end(each, offsets[each])), None):
        draft.choose("end", end.column)
        near.remove(end)
    for each in near:
        name = "consult_end" if each.role == "end" else _STAGES.get(each.role or "")
        if name and name not in draft.chosen:
            draft.choose(name, each.column)
    unnamed = [each for each in near if each.role is None]
    is_early = bool(unnamed) and median(offsets[unnamed[0]]) < 0
    stages = ["arrived_at"] * (is_early or len(unnamed) > 2) + ["consult_start", "consult_end"]
    open_stages = [name for name in stages if name not in draft.chosen]
    for name, each in zip(open_stages, unnamed if start.has_clock else (), strict=False):
        what = {"arrived_at": "the patient arrived", "consult_start": "the consultation began"}
        question = f"Is this when {what.get(name, 'the consultation ended')}?"
        draft.choose(name, each.column, question=f"{question} Its times suggest so.")
    _complete_consultation(draft, start, near)


def _is_booked_end(times: _Times, lengths: list[float]) -> bool:
    is_round = share(minutes % 5 == 0 for minutes in lengths) > 0.9
    is_set = is_round or (times.on_grid and len(set(lengths)) * 20 < len(lengths))
    may_be = times.role in (None, "end", "requested") and not times.column.says("seen")
    return is_set and may_be and times.column.filled > 0.9 and median(lengths) > 0


def _complete_consultation(draft: Draft, start: _Times, near: list[_Times]) -> None:
    departures = [each.column for each in near if each.role == "departed"]
    if "consult_start" in draft.chosen and "consult_end" not in draft.chosen and departures:
        question = "Do patients leave as the consultation ends? If not, visits seem too long."
        draft.choose("consult_end", departures[0], question=question)
    if "consult_end" in draft.chosen and "consult_start" not in draft.chosen:
        if start.on_grid or not start.has_clock:
            del draft.chosen["consult_end"]
        else:  # the start is itself a stamp
            draft.choose("consult_start", *draft.chosen["start"])
