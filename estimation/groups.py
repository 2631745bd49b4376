"""What calendars tell of each other: whose patients ask, who sees what, and what one may borrow."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from estimation.arrays import Floats, ratio, tally
from estimation.results import (
    OTHER,
    CalendarEstimate,
    ComplaintEstimate,
    Figure,
    GroupEstimate,
)
from estimation.ticks import on_ticks

_HALF_LIFE = 120.0
# The group's figure counts for so many of a complaint's requests, or of a calendar's visits.
_LIST_REQUESTS, _LENGTH_VISITS, _NO_SHOW_VISITS, _REVENUE_VISITS = 20.0, 4.0, 30.0, 2.0
# Where so many visits are expected, none come one time in 20,000. A few may be slips.
_CLEARLY_EXPECTED, _SLIPS = 10, 0.02
_NO_RECORDS = "The calendar has no records yet, so its group's lengths and no-shows stand in."


def usual_shares(
    visits: pd.DataFrame, calendars: Sequence[str], pooled: CalendarEstimate, through: date
) -> dict[str, dict[str, float]]:
    """By complaint, the share of requests whose `usual_calendar` each calendar is.

    Requests made before the first that names one are passed over: the scheduler did not say then.
    """
    usual = pd.Index(calendars).get_indexer(pd.Index(visits["usual_calendar"]))
    asked = visits["requested_on"].fillna(visits["day"])
    age = (pd.Timestamp(through) - asked).dt.days.to_numpy()
    if not (is_named := (usual >= 0) & (age >= 0)).any():
        return {}
    weights = np.where((age >= 0) & (age <= age[is_named].max()), 0.5 ** (age / _HALF_LIFE), 0)
    names = list(pooled.complaints)
    complaint = pd.Index(names).get_indexer(pd.Index(visits["complaint"])) % len(names)
    counts = tally(
        (complaint, usual % (len(calendars) + 1)), (len(names), len(calendars) + 1), weights
    )
    named, lists = counts[:, :-1].sum(axis=1, keepdims=True), counts[:, :-1].sum(axis=0)
    shares = (counts[:, :-1] + _LIST_REQUESTS * lists / lists.sum()) / (named + _LIST_REQUESTS)
    shares *= ratio(named, counts.sum(axis=1, keepdims=True), lists.sum() / counts.sum())
    return {
        name: dict(zip(calendars, own, strict=True))
        for name, own in zip(names, shares.round(4).tolist(), strict=True)
    }


def never_seen(counts: Mapping[tuple[str, str], int]) -> dict[str, list[str]]:
    """By calendar, the complaints that it would have seen many of, had it the others' case mix.

    `counts` has the bookings by (calendar, complaint).
    """
    if not counts:
        return {}
    table = pd.Series(counts).unstack(fill_value=0)
    own = table.to_numpy(dtype=float)
    others = own.sum(axis=0) - own
    expected = own.sum(axis=1, keepdims=True) * ratio(others, others.sum(axis=1, keepdims=True))
    # A few bookings elsewhere may be a complaint that has only just been given its name.
    is_never = (np.minimum(expected, others) >= _CLEARLY_EXPECTED) & (own <= _SLIPS * expected)
    is_never &= own <= _SLIPS * others
    return {
        name: [each for each in table.columns[row] if each != OTHER]
        for name, row in zip(table.index, is_never, strict=True)
    }


def in_group(own: CalendarEstimate, group: GroupEstimate) -> CalendarEstimate:
    """A calendar's estimate with its group's, from which it borrows where it has few visits."""
    pooled = group.pooled
    names = [name for name in {**own.complaints, **pooled.complaints} if name != OTHER]
    complaints = {name: _borrowing(own, pooled, name) for name in [*names, OTHER]}
    borrowed = {"no_show", "lengths", "no_show_by_days"} - set(pooled.assumed)
    return own.model_copy(
        update={
            "complaints": complaints,
            "assumed": [each for each in own.assumed if each not in borrowed],
            "stages": pooled.stages
            if not own.window.measured_lengths and not own.stages.minutes
            else own.stages,
            "group": group,
            "notes": [*(own.notes if own.window.appointments else [_NO_RECORDS]), *_notes(group)],
        }
    )


def _notes(group: GroupEstimate) -> list[str]:
    if not group.shares_patients:
        return [
            "The calendars of this group share only a resource, so each request is assumed to stay "
            "with the calendar that it is made of."
        ]
    if not group.usual:
        return [
            "No record has a usual_calendar, so patients are assumed to have no usual provider, "
            "and to go to any calendar of the group that may see them."
        ]
    return []


def _borrowing(calendar: CalendarEstimate, pool: CalendarEstimate, name: str) -> ComplaintEstimate:
    if name not in pool.complaints:
        return calendar.complaints[name]
    pooled = pool.complaints[name]
    own = calendar.complaints.get(name) or _never_asked(pooled)
    found = _no_shows(own, pooled) | _lengths(own, pooled)
    in_slots = on_ticks(found.get("minutes", own.minutes), calendar.slot_minutes)
    found["q"] = [found["no_show"], *((1 - found["no_show"]) * share for share in in_slots)]
    found["assumed"] = [each for each in own.assumed if each in pooled.assumed]
    if own.revenue and pooled.revenue:
        weight = own.revenue.sample_size / (own.revenue.sample_size + _REVENUE_VISITS)
        found["revenue"] = _mixed_figure(own.revenue, pooled.revenue, weight)
    else:
        found["revenue"] = own.revenue or pooled.revenue
    if not own.appointments:
        found["patients"] = pooled.patients
    if not own.appointments and own.booked_minutes is None:
        found |= {"booked_minutes": pooled.booked_minutes, "booked_scales": pooled.booked_scales}
    return own.model_copy(update=found)


def _never_asked(pooled: ComplaintEstimate) -> ComplaintEstimate:
    """The estimate of a complaint that only the calendar's partners have records of."""
    return pooled.model_copy(
        update={
            "appointments": 0,
            "no_show_sample_size": 0.0,
            "length_sample_size": 0.0,
            "observed_minutes": [],
            "share": Figure(value=0, low=0, high=0, sample_size=0),
            "daily_demand": {},
            "asked": dict.fromkeys(pooled.asked, 0.0),
        }
    )


def _no_shows(own: ComplaintEstimate, pooled: ComplaintEstimate) -> dict[str, Any]:
    weight = own.no_show_sample_size / (own.no_show_sample_size + _NO_SHOW_VISITS)
    rate, *interval = _mixed(
        [own.no_show, *own.no_show_interval], [pooled.no_show, *pooled.no_show_interval], weight
    )
    return {
        "no_show": rate,
        "no_show_interval": tuple(interval),
        "no_show_by_channel": {
            channel: _mixed_figure(figure, pooled.no_show_by_channel[channel], weight)
            for channel, figure in own.no_show_by_channel.items()
        },
        "no_show_by_days": _mixed(own.no_show_by_days, pooled.no_show_by_days, weight, "edge"),
    }


def _lengths(own: ComplaintEstimate, pooled: ComplaintEstimate) -> dict[str, Any]:
    if "lengths" in pooled.assumed and (own.appointments or not pooled.appointments):
        return {}  # A calendar's own booked or default length is the better guess.
    weight = own.length_sample_size / (own.length_sample_size + _LENGTH_VISITS)
    mean, *interval = _mixed(
        [own.mean_minutes, *own.mean_minutes_interval],
        [pooled.mean_minutes, *pooled.mean_minutes_interval],
        weight,
    )
    minutes = _mixed(own.minutes, pooled.minutes, weight)
    return {"mean_minutes": mean, "mean_minutes_interval": tuple(interval), "minutes": minutes}


def _mixed(
    own: Sequence[float], pooled: Sequence[float], weight: float, beyond: Any = "constant"
) -> list[float]:
    """`weight` is that of `own`. `beyond` is how NumPy is to pad the shorter list."""
    size = max(len(own), len(pooled))
    both: Floats = np.array([np.pad(each, (0, size - len(each)), beyond) for each in (own, pooled)])
    return [round(float(each), 9) for each in np.array([weight, 1 - weight]) @ both]


def _mixed_figure(own: Figure, pooled: Figure, weight: float) -> Figure:
    value, low, high = _mixed(
        [own.value, own.low, own.high], [pooled.value, pooled.low, pooled.high], weight
    )
    return Figure(value=value, low=low, high=high, sample_size=own.sample_size)
