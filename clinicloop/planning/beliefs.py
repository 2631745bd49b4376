"""Settings and estimates to what the forecast of a day rests on."""

from collections.abc import Sequence
from datetime import date, datetime, time, timedelta

import numpy as np
from scipy.special import logit, ndtri

from clinicloop.booking.beliefs import Beliefs, Minutes
from clinicloop.settings.clinic import Settings
from clinicloop.settings.hours import weekday_of
from estimation import OTHER, CalendarEstimate, Defaults
from estimation.results import Stages

_QUANTILE_LEVELS = (np.arange(200) + 0.5) / 200
# Until they are measured: most patients come a little early, and one in five is late.
_USUAL_LATENESS = (-6 + 4.5 * logit(_QUANTILE_LEVELS)).tolist()
_MOST_MINUTES_EARLY = 15.0
_READY_MINUTES = 1.0
# Past both the stated patience and the waits on record, half of the rest leave in so many minutes.
_PATIENCE_HALF_LIFE = 20.0
_MOST_GIVEN_UP = 0.98  # however long the wait, somebody may sit it out


def day_beliefs(
    settings: Settings, calendar: str, day: date, estimate: CalendarEstimate | None
) -> Beliefs:
    """The hours and timings that a date's forecast uses. With no estimate, the settings' own."""
    sessions, providers = settings.opening(calendar, day)
    midnight, usual = datetime.combine(day, time(), settings.zone), settings.calendars[calendar]
    stated = {name: each.minutes for name, each in settings.complaints.items() if each.minutes}
    stated.setdefault(OTHER, usual.default_visit_minutes or usual.slot_minutes)
    lengths = {name: _assumed_length(minutes) for name, minutes in stated.items()}
    booked = {
        name: _in_whole_slots(minutes, usual.slot_minutes) for name, minutes in stated.items()
    }
    no_shows, pace = {OTHER: [usual.default_no_show]}, [1.0] * 24
    stages = estimate.stages if estimate else Stages()
    turnarounds = stages.turnaround.quantiles if stages.turnaround else [0.0]
    if estimate:
        for name, each in estimate.complaints.items():
            lengths[name] = Minutes.of_whole_minutes(each.minutes)
            booked[name] = each.booked_minutes or _in_whole_slots(
                each.mean_minutes, usual.slot_minutes
            )
            no_shows[name] = each.no_show_by_days or [each.no_show]
        pace = [estimate.pace(weekday_of(day), 60 * hour) for hour in range(24)]
    return Beliefs(
        sessions=tuple(
            (midnight + timedelta(minutes=opens), midnight + timedelta(minutes=closes))
            for opens, closes in sessions
        ),
        providers=max(providers, 1),
        lengths=lengths,
        no_shows=no_shows,
        lateness=Minutes.of_quantiles(
            stages.lateness.quantiles if stages.lateness else _USUAL_LATENESS
        ),
        turnaround=Minutes.of_quantiles(
            [each + stages.stepped_out_minutes for each in turnarounds]
        ),
        ready_minutes=_measured_or(stages.ready_minutes, _READY_MINUTES),
        most_minutes_early=_measured_or(stages.most_minutes_early, _MOST_MINUTES_EARLY),
        pace_by_hour=pace,
        patience=_patience(stages.given_up, settings.booking.patience_minutes),
        calls_in_order_booked=stages.calls_in_order_booked,
        usual_minutes=booked,
    )


def _measured_or(measured: float | None, assumed: float) -> float:
    return assumed if measured is None else measured


def _in_whole_slots(minutes: float, slot_minutes: int) -> int:
    """What a desk books for a visit of this length, where no record says."""
    return slot_minutes * max(int(minutes / slot_minutes + 0.5), 1)


def _patience(given_up: Sequence[float], stated: float) -> Minutes:
    """Patience as measured by the minute. The setting speaks only for longer waits than those."""
    measured = np.minimum([0.0, *given_up[1:]], _MOST_GIVEN_UP)
    halvings = np.arange(0, 8, 0.25)
    later = max(len(measured), stated) + _PATIENCE_HALF_LIFE * halvings
    shares = 1 - (1 - measured[-1]) * 0.5**halvings
    return Minutes([*range(len(measured)), *later], [*measured, *shares])


def _assumed_length(mean: float) -> Minutes:
    """A lognormal length of visit with this mean."""
    spread = np.sqrt(np.log1p(Defaults.length_variation**2))
    return Minutes.of_quantiles(
        (mean * np.exp(spread * ndtri(_QUANTILE_LEVELS) - spread**2 / 2)).tolist()
    )
