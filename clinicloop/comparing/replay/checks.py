"""How well the simulator, given the real bookings, reproduces what really happened."""

from typing import Literal

from clinicloop.comparing.replay.past import MOSTLY, KnownShares
from clinicloop.comparing.replay.period import Period
from clinicloop.comparing.replay.report import DAYS, SEEN, WAIT, Check
from clinicloop.comparing.totals import Totals
from clinicloop.settings.calendars import MOST_PROVIDERS
from clinicloop.visits.outcomes import measured_overtime, recorded_visits

_LEAST_TIMED_SHARE = 0.3
_MOST_SEEN_GAP, _MOST_WAIT_GAP_MINUTES = 0.1, 10
_LEAST_IN_HOURS = 0.7


def checks_of(period: Period, known: KnownShares, lived: Totals) -> list[Check]:
    real, weeks = recorded_visits(period.visits).summary(), len(period.weeks)
    seen, missed, left, unknown = (
        real.total[name] for name in ("seen", "no_shows", "turned_away", "unknown")
    )
    # Appointments with no outcome are taken to have gone as the others did.
    told = seen + missed + left
    scale = (told + unknown) / told / weeks if told > unknown and seen else None
    is_timed = real.total["timed"] > _LEAST_TIMED_SHARE * seen
    due = lived.mean("seen") + lived.mean("no_shows") + lived.mean("turned_away")
    days = lived.mean("days_to_visit") / lived.mean("booked")
    no_outcomes, no_times = "Most records have no outcome.", "The records do not time the visits."
    return [
        _check(SEEN, "", scale and seen * scale, lived.mean("seen"), (1, 0.04), no_outcomes),
        _check(
            "No-shows", "%", scale and 100 * missed / told, 100 * lived.mean("no_shows") / due,
            (2, 0.15), no_outcomes,
        ),
        _days_check(days if known.day_of_asking >= MOSTLY else None),
        _check(
            WAIT, " min", real.mean_wait if is_timed else None,
            lived.mean("wait_minutes") / max(lived.mean("seen"), 1e-9), (2, 0.25), no_times,
        ),
        _check(
            "Overtime a week", " min", _overtime(period), lived.mean("overtime_minutes"),
            (20, 0.3), no_times,
        ),
        _check(
            "Left unseen a week", "", left / weeks if left else None, lived.mean("turned_away"),
            (1, 0.5), "None is on record, so in the replay everyone waits to be seen.",
        ),
    ]  # fmt: skip


def _check(
    title: str,
    unit: Literal["", "%", " min"],
    measured: float | None,
    simulated: float,
    tolerance: tuple[float, float],
    why_not: str,
) -> Check:
    """Compare two figures. `tolerance` is an amount and a share, of which either will do."""
    check = Check(title=title, unit=unit, measured=measured, simulated=simulated, verdict="close")
    if measured is None:
        return check.model_copy(update={"verdict": "unchecked", "note": why_not})
    if abs(simulated - measured) > max(tolerance[0], tolerance[1] * measured):
        return check.model_copy(update={"verdict": "apart"})
    return check


def _days_check(days: float | None) -> Check:
    return Check(
        title=DAYS,
        unit=" days",
        measured=days,
        simulated=days,
        verdict="unchecked" if days is None else "copied",
        note="The records do not say when patients asked."
        if days is None
        else "The replay takes each real day from the records.",
    )


def _overtime(period: Period) -> float | None:
    """The real overtime a week, if it was measured on at least half of the days."""
    measured = (
        measured_overtime(period.opening(day), own)
        for day, own in period.visits.groupby(period.visits["day"].dt.date)
    )
    by_day = [minutes for minutes in measured if minutes is not None]
    if 2 * len(by_day) < len(period.days):
        return None
    return sum(by_day) / len(by_day) * len(period.days) / len(period.weeks)


def seems_short_of_providers(period: Period, checks: list[Check]) -> bool:
    """Whether a pool has long queues that nobody measured, which points to uncounted providers."""
    settings, wait = period.settings, next(each for each in checks if each.title == WAIT)
    is_pool = settings.calendars[period.calendar].providers > 1
    is_long = (wait.simulated or 0) > settings.booking.patience_minutes / 2
    return is_pool and period.has_times and wait.measured is None and is_long


def obstacle_of(period: Period, checks: list[Check], booked_share: float) -> str | None:
    """Why the simulator cannot be trusted with a period, if so. Its fault would pass for a gain."""
    seen, wait = (next(each for each in checks if each.title == title) for title in (SEEN, WAIT))
    remedy = (
        "Check the calendar's `providers`, `hours` and `slot_minutes` in clinic.toml, and each "
        "visit type's `minutes`; then run `clinicloop nightly`."
    )
    if period.settings.calendars[period.calendar].providers == MOST_PROVIDERS:
        remedy = (
            f"A calendar holds {MOST_PROVIDERS} providers at most. Export each clinic alone, or "
            "with a column for the provider, and start again with `clinicloop init --from FILE`."
        )
    simulated_wait, outside = wait.simulated or 0.0, period.outside_hours
    if len(period.visits) < _LEAST_IN_HOURS * (len(period.visits) + outside):
        return f"{outside:,} of the period's appointments lie outside the opening hours. {remedy}"
    if wait.measured is None and simulated_wait > period.settings.booking.patience_minutes:
        return (
            f"The real bookings fill {booked_share:.0%} of the opening hours, and in the simulator "
            f"patients would wait {simulated_wait:,.0f} minutes on average. So the clinic probably "
            f"has more providers, longer hours or shorter visits than the settings say. {remedy}"
        )
    if wait.measured is not None:
        shorter, longer = sorted([wait.measured, simulated_wait])
        if longer - shorter > max(_MOST_WAIT_GAP_MINUTES, shorter):
            return (
                f"Patients really waited {wait.measured:.0f} minutes on average, but with the same "
                f"bookings the simulator has them wait {simulated_wait:.0f}. Check that the "
                f"records give the booked time of each visit, and not its real start. {remedy}"
            )
    if seen.measured and abs((seen.simulated or 0) / seen.measured - 1) > _MOST_SEEN_GAP:
        return (
            f"{seen.measured:,.0f} patients a week were really seen, but with the same bookings "
            f"the simulator sees {seen.simulated:,.0f}. {remedy}"
        )
    return None
