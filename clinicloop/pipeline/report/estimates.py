"""A night's demand, visit lengths and no-shows, beside those of the night before."""

from datetime import timedelta
from math import hypot
from typing import NamedTuple

from clinicloop.common.chance import Gap, Level
from clinicloop.common.terminal import counted
from clinicloop.pipeline.report.parts import MARK, Cell, Section
from estimation import CalendarEstimate, ComplaintEstimate
from estimation.results import OTHER, Assumption, Shift

_ALL = "all visits"
_RECENT = timedelta(days=56)
# The day of a shift is itself an estimate, which moves as more days come in.
_SAME_SHIFT = timedelta(days=14)


class _Measure(NamedTuple):
    title: str
    style: str
    assumption: Assumption


_MEASURES = {
    "demand": _Measure("Requests a week", ",.1f", "demand"),
    "length": _Measure("Mean minutes", ".1f", "lengths"),
    "no_show": _Measure("No-shows", ".1%", "no_show"),
}


class _Figures(NamedTuple):
    by_measure: dict[str, Gap]
    """Each estimate, with the margin of its interval."""
    assumed: list[Assumption]


def estimates_section(now: CalendarEstimate, before: CalendarEstimate | None) -> Section:
    recent = [each for each in now.shifts if each.since > now.through - _RECENT]
    new = [each for each in recent if before and not _is_among(each, before.shifts)]
    tonight, earlier = _figures(now), _figures(before) if before else {}
    rows = [
        (name or _ALL, [_cell(kind, name, own, earlier.get(name), new) for kind in _MEASURES])
        for name, own in tonight.items()
        if not name or _is_asked_for(own) or _is_asked_for(earlier.get(name))
    ]
    lines = []
    if any(cell.has_shifted for _, cells in rows for cell in cells):
        lines.append(f"{MARK} marks a real shift, which is more than chance.")
    lines += [f"{'New' if each in new else 'Recent'}: {each.message}" for each in recent]
    if gone := [name for name in earlier if name not in tonight]:
        lines.append(f"Now counted as {OTHER}: {', '.join(gone)}.")
    beside = (
        f", with the night of {before.through} in brackets" if before else " of the first night"
    )
    return Section(f"Estimates{beside}", lines, [each.title for each in _MEASURES.values()], rows)


def _is_asked_for(figures: _Figures | None) -> bool:
    """A calendar's estimate also has the visit types that only its partners see."""
    return figures is not None and round(figures.by_measure["demand"].value, 1) > 0


def summary_of(estimates: Section) -> str:
    """The last row of the section in words, with the number of visit types that have shifted."""
    *types, (_, whole) = estimates.rows
    requests, minutes, missed = (cell.now + " (assumed)" * cell.is_assumed for cell in whole)
    shifted = sum(any(cell.has_shifted for cell in cells) for _, cells in types)
    verdict = f"; real shifts in {counted(shifted, 'visit type')}" if shifted else ""
    if not shifted and any(cell.has_shifted for cell in whole):
        verdict = "; a real shift overall"
    return f"{requests} requests a week, {minutes} min a visit, {missed} no-shows{verdict}"


def _cell(kind: str, name: str, now: _Figures, before: _Figures | None, new: list[Shift]) -> Cell:
    """A figure's cell, marked if the estimator found a shift or it leapt beyond chance."""
    measure, own = _MEASURES[kind], now.by_measure[kind]
    old = before.by_measure[kind] if before else None
    cell = Cell.of(own.value, old.value if old else None, measure.style)
    if measure.assumption in now.assumed:
        return cell._replace(is_assumed=True)
    if not (before and old) or cell.now == cell.before or measure.assumption in before.assumed:
        return cell
    leap = Gap(own.value - old.value, hypot(own.margin, old.margin))
    is_found = any(_bears_on(each, kind, name) for each in new)
    return cell._replace(has_shifted=is_found or leap.is_beyond_chance(Level.STRICT))


def _bears_on(shift: Shift, kind: str, name: str) -> bool:
    if shift.kind == "share":
        return kind == "demand" and shift.subject == name
    # The subject of a shift in demand is a channel or a weekday, which all visit types share.
    return shift.kind == kind and (kind == "demand" or shift.subject in (None, name))


def _is_among(shift: Shift, known: list[Shift]) -> bool:
    return any(
        (each.kind, each.after > each.before) == (shift.kind, shift.after > shift.before)
        and each.subject in (None, shift.subject)
        and abs(each.since - shift.since) <= _SAME_SHIFT
        for each in known
    )


def _figures(estimate: CalendarEstimate) -> dict[str, _Figures]:
    """Each visit type's figures, and last, under an empty name, those of all visits."""
    days = [list(day.values()) for day in estimate.demand.by_weekday.values()]
    # Weekdays share one level, so their errors add up.
    margin = sum(hypot(*((each.high - each.low) / 2 for each in day)) for day in days)
    vagueness = margin / (sum(each.value for day in days for each in day) or 1)
    types = {
        name: _of_type(own, vagueness, estimate.assumed)
        for name, own in estimate.complaints.items()
        if name != OTHER or own.appointments
    }
    requests = sum(map(_weekly, estimate.complaints.values()))
    shares = [(each.share.value, each) for each in estimate.complaints.values()]
    missed = estimate.no_shows.overall
    whole = {
        "demand": Gap(requests, requests * vagueness),
        "length": Gap(
            sum(share * each.mean_minutes for share, each in shares),
            sum(share * _margin(each.mean_minutes_interval) for share, each in shares),
        ),
        "no_show": Gap(missed.value, _margin((missed.low, missed.high))),
    }
    if estimate.group:  # The visit types borrow from the partners', and so must their total.
        borrowing = sum(share * each.no_show for share, each in shares)
        whole["no_show"] = Gap(borrowing or missed.value, whole["no_show"].margin)
    return types | {"": _Figures(whole, estimate.assumed)}


def _of_type(own: ComplaintEstimate, vagueness: float, of_all: list[Assumption]) -> _Figures:
    requests, share = _weekly(own), own.share
    of_share = _margin((share.low, share.high)) / (share.value or 1)
    by_measure = {
        "demand": Gap(requests, requests * hypot(vagueness, of_share)),
        "length": Gap(own.mean_minutes, _margin(own.mean_minutes_interval)),
        "no_show": Gap(own.no_show, _margin(own.no_show_interval)),
    }
    return _Figures(by_measure, [*own.assumed, *(each for each in of_all if each == "demand")])


def _weekly(own: ComplaintEstimate) -> float:
    """A visit type's requests a week. An early release stored them only by the visit's day."""
    return sum(own.asked.values()) or sum(sum(day.values()) for day in own.daily_demand.values())


def _margin(interval: tuple[float, float]) -> float:
    return (interval[1] - interval[0]) / 2
