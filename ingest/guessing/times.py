"""Which columns hold the start and the dates of an appointment, and how they are written."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import cached_property
from statistics import median
from zoneinfo import ZoneInfo

from ingest.files.errors import FileError
from ingest.guessing.columns import Column, share
from ingest.guessing.draft import Candidate, Draft
from ingest.mapping import Clock
from ingest.rows.cells import Notation, read_time
from ingest.rows.local_times import NUMBER_OF_HOURS, LocalTimes
from ingest.values.fields import FieldError
from ingest.values.times import iso_time, shows_day_first

_NO_DAY = date(1900, 1, 2)  # on which a time of day alone is put
_MOST_MIDDLE_HALF = timedelta(days=6 * 365)  # dates spread wider are those of birth
_NEAR_MINUTES = 300
_DOTTED_DAY = re.compile(r"\d\d?\.\d\d?\.(?!00)\d+")
_BARE_NUMBER = re.compile(r"\d+(?:[.,]\d+)?")
_Moments = Sequence[datetime | None]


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
        return share(each.time() != time() for each in self.known) > 0.1

    @cached_property
    def on_grid(self) -> bool:
        """Whether the times are round or recurring, as a desk books, and not as a clock stamps."""
        is_round = (each.minute % 5 == 0 and each.second == 0 for each in self.known)
        usual = len({each.time() for each in self.known}) * 8 < len(self.known) < 10**4
        return self.has_clock and (share(is_round) > 0.7 or (usual and self.column.filled > 0.99))

    def after(self, starts: _Moments, local: LocalTimes) -> list[float | None]:
        """Minutes from each start. A time of day alone is on its day, and midnight is no stamp."""

        def minutes(own: datetime, start: datetime) -> float:
            own = own if self.has_day else datetime.combine(start, own.time())
            own = local.by_day(own, near=start) if local.first_hour else own
            return (own - start) / timedelta(minutes=1)

        pairs = zip(self.moments, starts, strict=True)
        return [minutes(a, b) if a and b and a.time() != time() else None for a, b in pairs]

    def days_before(self, starts: _Moments) -> list[int]:
        pairs = zip(self.moments, starts, strict=True)
        return [start.toordinal() - own.toordinal() for own, start in pairs if own and start]

    def leads_to(self, starts: _Moments) -> bool:
        """Whether these days precede the `starts` as a day of asking precedes its visit."""
        leads = self.days_before(starts)
        is_earlier = share(lead >= 0 for lead in leads) > 0.97 and share(leads) > 0.1
        return self.has_day and is_earlier and median(leads) <= 180


def guess_start(draft: Draft, zone: ZoneInfo) -> None:
    """Find the columns of times, and the start among them. Rows with no date are then left out."""
    dated = [column for column in draft.all_columns if _holds_times(column, zone)]
    draft.moments = {column: [] for column in dated}
    dated = [column for column in dated if not column.says("other_time", "not_length")]
    day_first = _settle_order(draft, dated, zone)
    draft.moments |= {each: _moments(each, each.cells, zone, day_first) for each in dated}
    best = draft.judge(_starts(_plausible(draft)))
    if not best:
        raise FileError(_why_no_start(draft, zone))
    day, clock = best.fields["start"][0], best.fields["start"][-1]
    if share(draft.moments[day]) < 0.98:  # such as headings that name a patient
        rows = [row for row, moment in enumerate(draft.moments[day]) if moment]
        draft.all_columns = [column.only(rows) for column in draft.all_columns]
        draft.questions.pop("columns.start", None)
        return guess_start(draft, zone)
    pairs = zip(draft.moments[day], draft.moments[clock], strict=True)
    draft.starts = [one and other and datetime.combine(one, other.time()) for one, other in pairs]
    if written := _clock_of(clock):
        draft.notation["clock"] = written
    if written == "decimal":
        draft.questions["clock"] = 'Is 10.5 half past ten? If it is 10:50, write "dotted".'
    hours = Counter(start.hour for start in draft.starts if start)
    is_half_day = 0 < min(hours, default=0) < 6 and max(hours) <= 12
    if is_half_day and not re.search(r"(?i)\dz|\+|\d ?[ap]\.?m", str(clock.sample[0])):
        first = draft.notation["first_hour"] = next((h for h in (7, 6, 8, 5) if not hours[h]), 7)
        draft.questions["first_hour"] = "Is 1:00 in the afternoon? No time has AM or PM."
        draft.starts = [s and LocalTimes(zone, None, first).by_day(s) for s in draft.starts]
    starts, ends = (_moments(clock, clock.sample, zone, day_first, f) for f in ("start", "end"))
    if ends != starts and all(ends):
        draft.choose("end", clock)  # written as 09:15-09:30
    return None


def with_offsets(draft: Draft) -> list[datetime]:
    """Some starts that have an offset. Where starts are dates, the times of asking serve."""
    for name in ("start", "requested_at"):
        cells = draft.chosen[name][-1].sample if name in draft.chosen else []
        moments = list(filter(None, map(iso_time, cells)))
        if share(each.time() != time() for each in moments) > 0.5:
            return [each for each in moments if each.tzinfo]
    return []


def _moments(
    column: Column, cells: Sequence[object], zone: ZoneInfo, order: bool | None, side: str = "start"
) -> list[datetime | None]:
    notation, local = Notation(order), LocalTimes(zone, _clock_of(column))

    def moment(cell: object) -> datetime | None:
        # 02.03.2026 would pass for a time of day too.
        day = None if isinstance(cell, str) and _DOTTED_DAY.fullmatch(cell.strip()) else _NO_DAY
        with suppress(FieldError):
            if written := read_time(side, local.plain(side, cell), notation, day):
                clock = written.time() if isinstance(written, datetime) else time()
                return datetime.combine(written, clock)
        return None

    known = {cell: moment(cell) for cell in set(cells)}
    return [known[cell] for cell in cells]


def _clock_of(column: Column) -> Clock | None:
    """How a column writes times of day as numbers: 10:30 as 10.3 or as 10.5."""
    if share(NUMBER_OF_HOURS.fullmatch(str(cell).strip()) for cell in column.sample) < 0.8:
        return None
    numbers = filter(None, map(NUMBER_OF_HOURS.fullmatch, column.counts))
    parts = {float(f"0.{number[2] or 0}") for number in numbers} or {0}
    return "decimal" if max(parts) >= 0.6 or {0.5} <= parts <= {0, 0.25, 0.5} else "dotted"


def _holds_times(column: Column, zone: ZoneInfo) -> bool:
    one, other = (_moments(column, column.sample, zone, order) for order in (True, False))
    moments = [found for a, b in zip(one, other, strict=True) if (found := a or b)]
    hours = [each.hour for each in moments if each.date() == _NO_DAY]
    is_length = len(hours) == len(moments) and min(hours, default=1) == 0 and max(hours) < 4
    if is_length or column.says("length") or len(moments) <= 0.45 * len(column.sample):
        return False
    texts = [str(cell).strip() for cell in column.sample]
    if share(map(_BARE_NUMBER.fullmatch, texts)) < 0.5:
        return True
    # An id can pass for a spreadsheet's day, and a fee for 09.30.
    if column.says("id", "money", "private", "patient") or len(column.counts) < 3:
        return False
    if len(moments) < 0.8 * len(texts) or column.says("time") or column.role:
        return len(moments) >= 0.8 * len(texts)
    if hours:
        is_by_day = share(6 <= hour < 22 for hour in hours) > 0.9
        return is_by_day and len(column.counts) > 8 and share(len(t) > 2 for t in texts) > 0.3
    return share(len(text) in (8, 12, 14) and text[:2] == "20" for text in texts) > 0.9


def _plausible(draft: Draft) -> list[_Times]:
    """The columns of times, without dates of birth and those that a database writes for none."""

    def is_real(moment: datetime) -> bool:
        return moment.year >= 2000 or (moment.date() == _NO_DAY and moment.time() != time())

    found = []
    for column, moments in draft.moments.items():
        moments[:] = [m if m and is_real(m) else None for m in moments]
        known = sorted(filter(None, moments))
        if known and known[-1 - len(known) // 4] - known[len(known) // 4] < _MOST_MIDDLE_HALF:
            found.append(_Times(column, moments))
    return found


def _settle_order(draft: Draft, columns: list[Column], zone: ZoneInfo) -> bool | None:
    def read(order: bool | None) -> list[list[datetime]]:
        return [list(filter(None, _moments(each, each.sample, zone, order))) for each in columns]

    if given := draft.notation.get("date_order"):
        return bool(given == "day-first")
    shown = Counter(shows_day_first(key) for column in columns for key in column.counts)
    if shown[True] and shown[False]:
        return shown[True] > shown[False]  # reading the file names the lines at odds
    is_day_first = bool(shown[True])
    if not (shown[True] or shown[False]):
        if read(None) == read(True):
            return None
        spans = [sum((max(m) - min(m)).days for m in read(order) if m) for order in (True, False)]
        is_day_first = spans[0] <= spans[1]
        draft.questions["date_order"] = (
            f"Is 01/02 the {'first of February' if is_day_first else 'second of January'}? No "
            "date settles it, and this order puts the appointments closest together."
        )
    draft.notation["date_order"] = "day-first" if is_day_first else "month-first"
    return is_day_first


def _starts(found: list[_Times]) -> list[Candidate]:
    """Each date as the start, alone or with each time of day that falls on it."""
    whole = [e for e in found if e.column.filled > 0.8 and share(e.moments) > 0.45]
    whole = [each for each in whole if each.column.role not in ("cancelled", "updated")]
    days = [each for each in whole if each.has_day]

    def score(times: _Times) -> float:
        roles = {None: 1, "start": 2, "requested": -1, "arrived": -2 * times.on_grid}
        named = roles.get(times.column.role, -2) - 5 * times.column.says("other_step")
        named += times.column.says("appointment") + 2 * (times.column.header == "start")
        shape = 3 if times.on_grid else -1 if times.has_clock else 2
        is_request = any(times.leads_to(other.moments) for other in days if other is not times)
        return 10 + named + shape - 3 * is_request + share(times.moments)

    scores, candidates = {each: score(each) for each in whole}, []
    for day in days:
        clocks = [
            each
            for each in whole
            if (each is day if day.has_clock else each.has_clock)
            and (each is day or each.on_grid or each.column.role != "requested" or len(days) < 2)
            and not (each.has_day and share(each.days_before(day.moments)) > 0.05)
        ]
        for clock in clocks or [day]:
            minutes = [60 * each.hour + each.minute for each in clock.known]
            # A slot's end scores as its start does, so the earlier of two equals wins.
            own = scores[clock] - max(map(scores.__getitem__, clocks or [day]))
            own -= sum(minutes) / len(minutes) / 10**5
            first, last = min(day.known).date(), max(day.known).date()
            gives = f"starts from {first} to {last}, the earliest at {min(minutes) // 60}:"
            columns = tuple(dict.fromkeys((day.column, clock.column)))
            candidates.append(
                Candidate(scores[day] + own, {"start": columns}, f"{gives}{min(minutes) % 60:02}")
            )
    return candidates


def _why_no_start(draft: Draft, zone: ZoneInfo) -> str:
    fault = ""
    for column in (each for each in draft.all_columns if each.counts and each not in draft.moments):
        place = f" (column {column.header!r} on line {column.line_of(column.counts)}"
        dated = [f"{column.sample[0]}{mark}2024" for mark in " /."]
        if any(any(_moments(column, dated, zone, order)) for order in (True, False)):
            fault = f"{place} has no year)"
        elif column.says("time") and not fault:
            fault = f"{place} is neither a date nor a time)"
    return (
        f"no column has a date for every appointment{fault}; export the day and time of each, "
        "written like 2026-03-02 09:15 or 02/03/2026"
    )


def guess_dates(draft: Draft, zone: ZoneInfo) -> None:
    """Choose when a visit was asked for, cancelled, changed and due to end. The rest are stamps."""
    found = [each for each in _plausible(draft) if each.column in draft.unread()]

    def candidate(name: str, role: str, day: _Times) -> Candidate:
        leads, own = day.days_before(draft.starts) or [-1], day.column.role
        is_named = own == role and (role != "requested" or share(n >= 0 for n in leads) > 0.9)
        is_likely = role == "requested" and not own and day.column.filled > 0.7
        clocks = [
            each.column
            for each in found
            if not (each.has_day or day.has_clock)
            and each.column.role == own
            and (own or each.column.position == day.column.position + 1)
        ]
        fits = 4 if is_named else is_likely and day.leads_to(draft.starts)
        score = fits and fits + day.has_clock + day.column.filled
        gives = f"a median of {median(leads):.0f} days before the visit"
        doubt = None if own else "Is this when it was booked? It is never after the visit."
        return Candidate(score, {name: (day.column, *clocks[:1])}, gives, doubt)

    for role in ("cancelled", "updated", "requested"):
        days = [each for each in found if each.has_day and each.column in draft.unread()]
        if f"{role}_at" not in draft.chosen:
            draft.judge(candidate(f"{role}_at", role, day) for day in days)
    local = LocalTimes(zone, None, draft.notation.get("first_hour"))
    is_timed = _Times(draft.chosen["start"][0], draft.starts).has_clock
    for each in (each for each in found if each.has_clock and each.column in draft.unread()):
        column, offsets = each.column, each.after(draft.starts, local)
        known = [minutes for minutes in offsets if minutes is not None]
        is_near = share(abs(minutes) < _NEAR_MINUTES for minutes in known) > 0.9 or not is_timed
        if not known or not is_near or column.role in ("cancelled", "updated"):
            continue
        is_round = share(minutes % 5 == 0 for minutes in known) > 0.9
        is_set = is_round or (each.on_grid and len(set(known)) * 20 < len(known))
        may_end = column.role in (None, "end", "requested") and not column.says("seen")
        if is_set and may_end and len(known) > 0.9 * len(offsets) and median(known) > 0:
            draft.chosen.setdefault("end", (column,))
        else:
            draft.stamps[column] = offsets
    if is_timed and not _Times(draft.chosen["start"][-1], draft.starts).on_grid:
        draft.stamps[draft.chosen["start"][-1]] = [0.0 if at else None for at in draft.starts]
