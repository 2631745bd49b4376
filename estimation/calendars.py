"""Estimate everything about one calendar."""

from collections.abc import Collection
from datetime import date

import numpy as np
import pandas as pd

from estimation import timing
from estimation.complaints import complaint_estimate
from estimation.counted_days import count_days
from estimation.defaults import Defaults
from estimation.diary.fitting import DiaryFit, fit_diary
from estimation.families import RATE
from estimation.fitting import Fit, fit
from estimation.history import OUTCOMES, History, read_history
from estimation.no_shows import tells_of_no_shows
from estimation.results import (
    CHANNELS,
    WEEKDAYS,
    Assumption,
    CalendarEstimate,
    DataWindow,
    DemandSummary,
    Shift,
    Tuning,
)
from estimation.shrinkage import Posterior
from estimation.stages import estimate_stages
from estimation.survival import rounded_shares
from estimation.wording import describe_shifts, write_notes

_MOST_SHIFTS = 20
_ASSUMED_DEMAND_VARIATION = 0.5


def estimate(
    visits: pd.DataFrame,
    *,
    through: date,
    open_days: Collection[date],
    slot_minutes: int,
    defaults: Defaults | None = None,
    open_weekdays: Collection[str] | None = None,
    ignored_days: Collection[date] = (),
    providers: int = 1,
) -> CalendarEstimate:
    """Estimate a calendar's no-shows, lengths and demand from its visits up to `through`.

    Args:
        visits: One row for each appointment, as described in docs/background/estimation.md.
        through: The last clinic day used. A later row counts only as a request, and only if its
            `requested_on` is no later.
        open_days: The days on which the calendar was open and its feed was up.
        slot_minutes: The unit of each complaint's `q`.
        defaults: What to assume where the data says nothing.
        open_weekdays: "mon" to "sun"; by default those of `open_days`, or all if it is empty.
        ignored_days: The days whose appointments were left out of `visits`.
        providers: How many consultations can be under way at once, for the turnaround.
    """
    if slot_minutes < 1:
        raise ValueError(f"slot_minutes must be at least 1, not {slot_minutes}")
    if providers < 1:
        raise ValueError(f"providers must be at least 1, not {providers}")
    defaults = defaults or Defaults()
    weekdays = _weekday_codes(open_weekdays, [day for day in open_days if day <= through])
    history = read_history(visits, through, defaults.complaints)
    fitted = fit(history, count_days(history, open_days, ignored_days), slot_minutes, defaults)
    requests = _assumed_requests(defaults) if fitted.demand is None else fitted.demand.requests
    demand = _demand_summary(fitted, requests, weekdays, defaults)
    split = requests.mean * fitted.case_mix.shares
    diary = fit_diary(fitted, weekdays, split, demand.days_ahead, defaults)
    rush_share = diary.asking.rush_share
    demand = demand.model_copy(
        update={"cancel_hazard": diary.cancellations.hazard}
        | ({} if rush_share is None else {"rush_share": rush_share, "rush_assumed": False})
    )
    assumed = _assumptions(fitted, diary, demand)
    pace = fitted.lengths.pace
    found = CalendarEstimate(
        through=through,
        slot_minutes=slot_minutes,
        complaints={
            name: complaint_estimate(
                fitted,
                diary,
                code,
                slot_minutes,
                {WEEKDAYS[w]: split[code, w] for w in weekdays},
                assumed,
            )
            for code, name in enumerate(history.complaints)
        },
        daily_demand={
            weekday: {
                channel: demand.by_weekday[weekday][channel].value if code in weekdays else 0.0
                for channel in CHANNELS
            }
            for code, weekday in enumerate(WEEKDAYS)
        },
        no_shows=fitted.no_shows.summary,
        demand=demand,
        shifts=_shifts(fitted),
        window=_window(fitted),
        tuning=_tuning(fitted),
        assumed=assumed,
        notes=[],
        pace_by_weekday=dict(zip(WEEKDAYS, pace.by_weekday.round(4).tolist(), strict=True)),
        pace_by_hour=pace.by_hour.round(4).tolist(),
        stages=estimate_stages(history, providers, fitted.lengths.memory.lasting_weights),
    )
    on_closed_days = int((~fitted.days.counted[history.day]).sum()) if fitted.demand else 0
    return found.model_copy(update={"notes": write_notes(found, defaults, on_closed_days)})


def _weekday_codes(names: Collection[str] | None, open_days: Collection[date]) -> list[int]:
    if names is None:
        return sorted({day.weekday() for day in open_days}) or list(range(7))
    if wrong := set(names) - set(WEEKDAYS):
        raise ValueError(f"open_weekdays takes {', '.join(WEEKDAYS)}, not {min(wrong)!r}")
    return [code for code, name in enumerate(WEEKDAYS) if name in names]


def _assumed_requests(defaults: Defaults) -> Posterior:
    mean = np.tile([float(defaults.daily_demand.get(name, 0)) for name in CHANNELS], (7, 1))
    return Posterior(mean, (_ASSUMED_DEMAND_VARIATION * mean) ** 2, np.zeros_like(mean), RATE)


def _demand_summary(
    fitted: Fit, requests: Posterior, weekdays: list[int], defaults: Defaults
) -> DemandSummary:
    history = fitted.history
    times = {name: timing.estimate_time_of_day(history, code) for code, name in enumerate(CHANNELS)}
    evenly = rounded_shares(np.append(0.0, np.ones(defaults.days_ahead)))
    days_ahead, mean_days_ahead = timing.estimate_days_ahead(history) or (evenly, None)
    return DemandSummary(
        by_weekday={
            WEEKDAYS[day]: {name: requests.figure(day, code) for code, name in enumerate(CHANNELS)}
            for day in weekdays
        },
        overdispersion=1.0 if fitted.demand is None else round(fitted.demand.overdispersion, 3),
        time_of_day={
            WEEKDAYS[day]: {name: profile.by_weekday[day] for name, profile in times.items()}
            for day in weekdays
        },
        time_of_day_sample_size={name: round(time.sample_size, 1) for name, time in times.items()},
        days_ahead=days_ahead,
        mean_days_ahead=mean_days_ahead,
        cancelled_share=timing.cancelled_shares(history),
        late_cancelled_share=timing.late_cancelled_share(history),
        declined_share=timing.declined_share(history),
    )


def _assumptions(fitted: Fit, diary: DiaryFit, demand: DemandSummary) -> list[Assumption]:
    history = fitted.history
    books_ahead = any(day["advance"].value > 0 for day in demand.by_weekday.values())
    applies: dict[Assumption, bool] = {
        "no_show": not tells_of_no_shows(history).any(),
        "lengths": fitted.lengths.whole + fitted.lengths.censored == 0,
        "demand": fitted.demand is None,
        "channels": 2 * history.channel_assumed.sum() > len(history.day),
        "request_times": timing.lacks_request_times(history),
        "days_ahead": books_ahead and demand.mean_days_ahead is None,
        "windows": bool(
            diary.windows_assumed[np.unique(history.requests.complaint)].any()
            or not len(history.day)
        ),
        "no_show_by_days": not (tells_of_no_shows(history) & (history.lead_days > 0)).any(),
        "cancel_dates": diary.cancellations.mostly_undated,
    }
    return [name for name, holds in applies.items() if holds]


def _shifts(fitted: Fit) -> list[Shift]:
    history: History = fitted.history
    names = history.complaints
    shifts = [
        *describe_shifts("no_show", fitted.no_shows.memory.cuts, names, history),
        *describe_shifts("length", fitted.lengths.memory.cuts, names, history),
        *describe_shifts("share", fitted.case_mix.memory.cuts, names, history),
    ]
    if fitted.demand is not None:
        shifts += describe_shifts("demand", fitted.demand.cuts, CHANNELS, history)
        shifts += describe_shifts("demand", fitted.demand.weekday_cuts, WEEKDAYS, history)
    if fitted.revenue is not None:
        shifts += describe_shifts("revenue", fitted.revenue.memory.cuts, names, history)
    return sorted(shifts, key=lambda shift: shift.since, reverse=True)[:_MOST_SHIFTS]


def _window(fitted: Fit) -> DataWindow:
    history = fitted.history
    any_records = len(history.day) > 0
    return DataWindow(
        first_day=history.first_day if any_records else None,
        last_day=history.date_of(int(history.day.max())) if any_records else None,
        open_days=int(fitted.days.counted.sum()),
        missing_days=int(fitted.days.missing.sum()),
        appointments=len(history.day),
        outcomes={outcome: int(history.ended(outcome).sum()) for outcome in OUTCOMES},
        measured_lengths=fitted.lengths.whole,
        censored_lengths=fitted.lengths.censored,
        implausible_lengths=fitted.lengths.implausible,
        implausible_revenues=fitted.revenue.implausible if fitted.revenue else 0,
        distinct_complaints=history.distinct_complaints,
    )


def _tuning(fitted: Fit) -> dict[str, Tuning]:
    tuning = {
        "no_show": fitted.no_shows.memory.tuning(fitted.no_shows.by_complaint.prior_weight),
        "length": fitted.lengths.memory.tuning(fitted.lengths.means.by_complaint.prior_weight),
        "share": fitted.case_mix.memory.tuning(),
    }
    if fitted.demand is not None:
        tuning["demand"] = fitted.demand.tuning
    if fitted.diagnoses is not None:
        tuning["diagnosis"] = fitted.diagnoses.memory.tuning(fitted.diagnoses.chances.prior_weight)
    if fitted.revenue is not None:
        tuning["revenue"] = fitted.revenue.memory.tuning(
            fitted.revenue.means.by_complaint.prior_weight
        )
    return tuning
