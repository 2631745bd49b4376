"""How soon the clinic's own patients were seen, by the rules that its simulated diary follows."""

from collections.abc import Iterator, Mapping
from datetime import date, timedelta

import numpy as np
import pandas as pd

from clinicloop.booking.rules import Blocked
from clinicloop.common.complaints import OTHER
from clinicloop.planning.practices import blocked_slots
from clinicloop.planning.problems import day_layout
from clinicloop.settings.clinic import Settings
from clinicloop.visits.outcomes import recorded_visits
from clinicloop.warehouse.policies.nights import AccessFigures, MeasuredAccess
from estimation import CalendarEstimate

PERIOD = timedelta(days=28)
DAYS_SEARCHED = 366


def as_requests(
    settings: Settings, visits: pd.DataFrame, estimate: CalendarEstimate
) -> pd.DataFrame:
    """The visits with `days` since the first day wanted, and the day that each `counts_on`.

    As in simulation, a booking counts on its own day and a decline on the first day wanted.
    """
    lead = (visits["day"] - visits["requested_on"]).dt.days
    lead = lead.mask(lead.isna() & (visits["channel"] != "advance"), 0)
    recorded = (visits["day"] - visits["wanted_from"]).dt.days
    pairs = list(zip(visits["complaint"], lead.fillna(-1), strict=True))
    usual = {pair: _usual_first_day(settings, estimate, *pair) for pair in set(pairs)}
    guessed = lead - np.array([usual[pair] for pair in pairs], dtype=float)
    days = recorded.fillna(guessed).clip(lower=0, upper=lead)
    declined = visits["outcome"] == "declined"
    earlier = pd.to_timedelta(days.where(declined & recorded.notna(), 0), unit="D")
    return visits.assign(
        days=days.mask(declined),
        first_day_assumed=recorded.isna() & (lead > 0),
        counts_on=visits["day"] - earlier,
    )


def _usual_first_day(
    settings: Settings, estimate: CalendarEstimate, complaint: str, lead: float
) -> int:
    """The first day wanted, in days from asking: as set, else of the usual window for `lead`."""
    stated, _ = settings.complaint(complaint).days_wanted
    if stated is not None:
        return stated
    begun = [each for each in estimate.complaint(complaint).windows if each.first <= lead]
    holding = [each for each in begun if lead <= each.last]
    if holding:
        return max(holding, key=lambda each: each.share).first
    return max((each.first for each in begun), default=max(int(lead), 0))


def measure_access(
    settings: Settings,
    calendar: str,
    requests: pd.DataFrame,
    estimate: CalendarEstimate,
    blocked: Mapping[date, Blocked],
) -> MeasuredAccess | None:
    """`requests` come from `as_requests`, with the bookings for later days."""
    last = estimate.through
    first = last - PERIOD + timedelta(days=1)
    known = requests["complaint"].isin(estimate.complaints)
    requests = requests.assign(group=requests["complaint"].where(known, OTHER))
    usual = requests["usual_calendar"]
    requests["with_usual_provider"] = (usual == calendar).astype(float).where(usual.notna())
    counted = requests["counts_on"].between(pd.Timestamp(first), pd.Timestamp(last))
    ignored = requests["day"].isin(pd.to_datetime(list(settings.ignored_days(first, last))))
    past = requests[counted & ~ignored & requests["recorded"]]
    if past.empty:
        return None
    third_next = _third_next(settings, calendar, requests, estimate, blocked)
    groups = dict(list(past.groupby("group")))
    by_complaint = {
        name: _figures(settings, groups[name], third_next.get(name))
        for name in estimate.complaints
        if name in groups
    }
    waits = past["group"].map(third_next).astype(float)
    mean = None if waits.isna().any() else round(float(waits.mean()), 1)
    return MeasuredAccess(first, last, _figures(settings, past, mean), by_complaint)


def _figures(settings: Settings, requests: pd.DataFrame, third_next: float | None) -> AccessFigures:
    stated = {name: each.target_days for name, each in settings.complaints.items()}
    targets = [stated.get(name, 0) for name in requests["complaint"]]
    total, access, *_ = recorded_visits(requests.assign(target_days=targets)).summary()
    have_one = total["has_usual_provider"]
    return AccessFigures(
        requests=len(requests),
        declined=int(total["declined"]),
        dated=int(total["dated"]),
        first_day_assumed=int((requests["first_day_assumed"] & requests["days"].notna()).sum()),
        days_to_visit_median=access.days_to_visit_median,
        days_to_visit_p90=access.days_to_visit_p90,
        within_target=access.within_target and round(access.within_target, 4),
        declined_share=round(access.declined_share or 0.0, 4),
        third_next_available=third_next,
        continuity=round(total["with_usual_provider"] / have_one, 4) if have_one else None,
    )


def _third_next(
    settings: Settings,
    calendar: str,
    requests: pd.DataFrame,
    estimate: CalendarEstimate,
    blocked: Mapping[date, Blocked],
) -> dict[str, int | None]:
    """Each complaint's days to its third next available slot, on the morning after `through`.

    The result is empty where the records hold only the past.
    """
    from solver.diary.access import third_next_available
    from solver.simulation.counting_rules import nominal_slots
    from solver.simulation.requests import coverage

    through = pd.Timestamp(estimate.through)
    coming = requests[(requests["day"] > through) & ~(requests["requested_on"] > through)]
    is_off = (coming["outcome"] == "cancelled") & ~(coming["cancelled_on"] > through)
    booked = coming[~is_off & (coming["outcome"] != "declined")]
    if booked.empty:
        return {}
    slot_minutes = settings.calendars[calendar].slot_minutes
    minutes = {
        name: each.booked_minutes or each.mean_minutes for name, each in estimate.complaints.items()
    }
    lengths = booked["booked_minutes"].fillna(booked["group"].map(minutes))
    spans = nominal_slots(lengths.to_numpy(float) / slot_minutes)
    days, starts = booked["day"].dt.date.to_numpy(), booked["start_minute"].to_numpy()

    def free_on(day: date) -> np.ndarray:
        layout = day_layout(settings, calendar, settings.opening(calendar, day))
        staffed = np.full(len(layout.slot_starts), layout.providers)
        if not len(staffed):
            return staffed
        taken = blocked_slots(layout, blocked.get(day, {}).get(calendar, ()))
        staffed[[slot - 1 for slot in (*layout.closed_slots, *taken)]] = 0
        own = days == day
        slots = np.array([layout.slot_of(start) - 1 for start in starts[own]], dtype=np.int64)
        return np.asarray(staffed - coverage(slots, spans[own], len(staffed)))

    def pages() -> Iterator[np.ndarray]:
        return (free_on(estimate.through + timedelta(days=n + 1)) for n in range(DAYS_SEARCHED))

    needed = nominal_slots(np.array(list(minutes.values())) / slot_minutes).tolist()
    found = {span: third_next_available(pages(), span) for span in set(needed)}
    return {name: found[span] for name, span in zip(minutes, needed, strict=True)}
