"""A calendar's replay from start to end."""

from clinicloop.clinic import Clinic
from clinicloop.common.background import Progress
from clinicloop.comparing.assumptions import assumed_measures
from clinicloop.comparing.outcomes import compare
from clinicloop.comparing.replay.advice import advice_before
from clinicloop.comparing.replay.alternatives import against_ordinary, if_shorter
from clinicloop.comparing.replay.assumptions import assumptions_of
from clinicloop.comparing.replay.candidates import candidates
from clinicloop.comparing.replay.changes import (
    REMINDED_ONE_IN,
    TriedChange,
    best_changes,
    with_reminders,
)
from clinicloop.comparing.replay.checks import checks_of, obstacle_of, seems_short_of_providers
from clinicloop.comparing.replay.past import MOSTLY, KnownShares, PastRequests, past_requests
from clinicloop.comparing.replay.period import Period, choose_period, staffed_as_booked
from clinicloop.comparing.replay.report import (
    AS_BOOKED,
    CHANGED,
    DAYS,
    REMINDED,
    DeskChange,
    Gains,
    Replay,
)
from clinicloop.comparing.replay.simulated_period import (
    SimulatedPeriod,
    period_diary,
    with_everyone_waiting,
    with_no_shows_scaled,
)
from clinicloop.comparing.totals import Totals
from clinicloop.pipeline.estimates import calendar_history
from clinicloop.policies.catalog import live_versions
from estimation import CalendarEstimate

DAYS_LATER = "Days later than booked"


def replay(clinic: Clinic, calendar: str, estimate: CalendarEstimate, progress: Progress) -> Replay:
    """Replay a calendar. Patients behave as the latest `estimate` says, which no desk is told."""
    progress(0, "Reading the past appointments")
    visits, trusted = calendar_history(clinic, calendar, estimate.through)
    period = choose_period(clinic.settings, calendar, visits, trusted)
    progress(0.05, "Simulating the weeks as they were booked")
    past, known, simulated, as_booked = _as_booked(period, estimate)
    checks = checks_of(period, known, as_booked)
    if seems_short_of_providers(period, checks):
        period = staffed_as_booked(period)
        past, known, simulated, as_booked = _as_booked(period, estimate)
        checks = checks_of(period, known, as_booked)
    booked_share = float(past.span[past.due].sum()) / sum(map(period.places, period.days))
    planned = {each.day for each in live_versions(clinic, calendar, period.first, period.last)}
    found = Replay(
        calendar=calendar,
        first=period.first,
        last=period.last,
        requests=len(past.day),
        booked_share=booked_share,
        has_times=period.has_times,
        has_declines=not past.booked.all(),
        has_windows=known.window >= MOSTLY,
        days_with_plans=len(planned & {*period.days}),
        checks=checks,
        obstacle=obstacle_of(period, checks, booked_share),
        assumptions=assumptions_of(period, past, known, estimate),
    )
    if found.obstacle:
        return found

    advice = advice_before(clinic, period, lambda share, doing: progress(0.1 + 0.6 * share, doing))
    progress(0.7, "Booking the same requests again")
    bookings = advice.bookings(past)
    advised = {title: simulated.totals(each) for title, each in bookings.items()}
    progress(0.8, "Trying changes that the desk could make by itself")
    is_timed = "lengths" not in estimate.assumed
    found.gains = _gains(simulated, past, as_booked, advised, is_timed)
    comparison = found.gains.comparison
    comparison.assumed = assumed_measures(clinic.settings, estimate)
    comparison.titles["days_to_visit"] = DAYS if known.day_of_asking >= MOSTLY else DAYS_LATER
    progress(0.9, "Testing the assumptions")
    if not is_timed:
        found.alternatives.append(if_shorter(simulated, bookings))
    found.alternatives.append(against_ordinary(simulated, past, advice, advised))
    return found


def _as_booked(
    period: Period, estimate: CalendarEstimate
) -> tuple[PastRequests, KnownShares, SimulatedPeriod, Totals]:
    past, known = past_requests(period, estimate)
    diary = period_diary(period, estimate)
    # Otherwise a desk would be paid for keeping patients whom the clinic never lost.
    if not (period.visits["outcome"] == "left").any():
        diary = with_everyone_waiting(diary, period.layout(period.first).tick_minutes)
    simulated = SimulatedPeriod(period, past, diary)
    return past, known, simulated, simulated.totals([simulated.past.given])


def _gains(
    simulated: SimulatedPeriod,
    past: PastRequests,
    as_booked: Totals,
    advised: dict[str, Totals],
    is_timed: bool,
) -> Gains:
    def change(tried: TriedChange) -> DeskChange:
        _, action, finding, _ = tried.candidate
        calendar, effect, moved = simulated.period.calendar, tried.effect, tried.moved
        return DeskChange(
            calendar=calendar, action=action, finding=finding, effect=effect, moved=moved
        )

    rules = candidates(simulated, is_timed)
    chosen, ruled_out = best_changes(simulated, rules, as_booked)
    totals = {AS_BOOKED: as_booked} | ({CHANGED: chosen[-1].totals} if chosen else {}) | advised
    comparison, changes = compare(totals), list(map(change, chosen))
    for name in ("declined", "turned_away"):
        if not any(each.mean(name) for each in totals.values()):
            del comparison.titles[name]
    fewer = with_no_shows_scaled(simulated.simulator.diary, 1 - 1 / REMINDED_ONE_IN)
    bookings = chosen[-1].bookings if chosen else [simulated.past.given]
    totals[REMINDED] = SimulatedPeriod(simulated.period, past, fewer).totals(bookings)
    return Gains(
        comparison=comparison,
        changes=with_reminders(changes, totals, simulated.period.calendar),
        ruled_out=list(map(change, ruled_out)),
        rules_tried=len(rules),
        totals={title: each.to_lists() for title, each in totals.items()},
    )
