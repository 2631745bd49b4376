"""A group's replay from start to end. A calendar that shares nothing is a group of one."""

from collections.abc import Sequence

from clinicloop.clinic import Clinic
from clinicloop.common.background import Progress
from clinicloop.comparing.assumptions import with_grounds
from clinicloop.comparing.outcomes import compare
from clinicloop.comparing.replay.advice import advice_before
from clinicloop.comparing.replay.alternatives import against_ordinary, if_shorter
from clinicloop.comparing.replay.as_booked import AsBooked, as_booked, group_periods, together
from clinicloop.comparing.replay.assumptions import assumptions_of, group_assumptions
from clinicloop.comparing.replay.candidates import candidates
from clinicloop.comparing.replay.changes import (
    REMINDED_ONE_IN,
    TriedChange,
    best_changes,
    hold_room_for,
    with_reminders,
)
from clinicloop.comparing.replay.practices import Surroundings
from clinicloop.comparing.replay.report import (
    AS_BOOKED,
    CHANGED,
    REMINDED,
    ClinicReplay,
    DeskChange,
    Gains,
    Replay,
)
from clinicloop.comparing.replay.simulated_period import SimulatedPeriod, with_no_shows_scaled
from clinicloop.comparing.totals import Totals
from clinicloop.planning.groups import Group
from clinicloop.policies.catalog import live_versions
from estimation import CalendarEstimate


def replay(clinic: Clinic, group: Group, progress: Progress) -> ClinicReplay:
    """Replay a group. Patients behave as its latest estimates say, which no desk is told.

    The result has each calendar's gains, and no total. A calendar that cannot be replayed keeps
    its real bookings, which still take their share of the resources.
    """
    progress(0, "Reading the past appointments")
    periods, left_out = group_periods(clinic, group)
    if not periods:
        return ClinicReplay(replays=[], gains=None, left_out=left_out)
    progress(0.05, "Simulating the weeks as they were booked")
    surroundings = Surroundings.read(clinic, group, periods[0].dates[0], periods[0].dates[-1])
    calendars = [as_booked(each, surroundings) for each in periods]
    found = [_report(clinic, each, group.estimates[each.period.calendar]) for each in calendars]
    if sound := [each for each in calendars if not each.obstacle]:
        reports = [each for each in found if not each.obstacle]
        _book_again(clinic, sound, surroundings, reports, progress)
    return ClinicReplay(replays=found, gains=None, left_out=left_out)


def _report(clinic: Clinic, own: AsBooked, estimate: CalendarEstimate) -> Replay:
    period = own.period
    live = live_versions(clinic, period.calendar, period.first, period.last)
    return Replay(
        calendar=period.calendar,
        first=period.first,
        last=period.last,
        requests=len(own.past.day),
        booked_share=own.booked_share,
        has_times=period.has_times,
        has_declines=not own.past.booked.all(),
        has_windows=own.has_windows,
        days_with_plans=len({each.day for each in live} & {*period.days}),
        checks=own.checks,
        obstacle=own.obstacle,
        assumptions=assumptions_of(period, own.past, own.known, estimate),
    )


def _book_again(
    clinic: Clinic,
    calendars: list[AsBooked],
    surroundings: Surroundings,
    reports: list[Replay],
    progress: Progress,
) -> None:
    """Fill in each report's gains, from booking all the calendars' requests together."""
    group, periods = surroundings.group, [each.period for each in calendars]
    advice = advice_before(
        clinic, periods, surroundings, lambda share, doing: progress(0.1 + 0.5 * share, doing)
    )
    progress(0.6, "Booking the same requests again")
    simulated = together(calendars, surroundings)
    bookings = advice.bookings(simulated)
    real = simulated.by_calendar([simulated.past.given])
    advised = {title: simulated.by_calendar(each) for title, each in bookings.items()}
    progress(0.7, "Testing the assumptions")
    is_timed = ["lengths" not in group.estimates[each.calendar].assumed for each in periods]
    alternatives = [] if any(is_timed) else [if_shorter(simulated, bookings)]
    alternatives.append(against_ordinary(simulated, advice, advised))
    assumptions = group_assumptions(simulated, surroundings)
    for number, (own, report) in enumerate(zip(calendars, reports, strict=True)):
        progress(
            0.8 + 0.2 * number / len(reports), "Trying changes that the desk could make by itself"
        )
        totals = {AS_BOOKED: real[number]} | {
            title: each[number] for title, each in advised.items()
        }
        report.gains = _gains(own, totals, is_timed[number], calendars[number + 1 :])
        estimate = group.estimates[report.calendar]
        comparison = with_grounds(report.gains.comparison, clinic.settings, group, estimate)
        comparison.titles["days_to_visit"] = own.title_of_days
        report.gains.comparison = comparison
        report.partners = [each.calendar for each in reports if each is not report]
        report.alternatives = [each[number] for each in alternatives]
        report.assumptions[1:1] = assumptions


def _gains(
    own: AsBooked, in_group: dict[str, Totals], is_timed: bool, later: Sequence[AsBooked]
) -> Gains:
    """A calendar's gains: `in_group`, its part of the group's, and its own desk changes."""
    simulated, calendar, real = own.simulated, own.period.calendar, in_group[AS_BOOKED]

    def change(tried: TriedChange) -> DeskChange:
        _, action, finding, _ = tried.candidate
        effect, moved = tried.effect, tried.moved
        return DeskChange(
            calendar=calendar, action=action, finding=finding, effect=effect, moved=moved
        )

    rules = candidates(simulated, is_timed)
    chosen, ruled_out = best_changes(simulated, rules, own.totals, is_timed)
    hold_room_for(simulated, chosen, [each.simulated for each in later])
    changed = {CHANGED: (real + (chosen[-1].totals - own.totals)).floored()} if chosen else {}
    totals = {AS_BOOKED: real} | changed | in_group
    comparison, changes = compare(totals), list(map(change, chosen))
    for name in ("declined", "turned_away"):
        if not any(each.mean(name) for each in totals.values()):
            del comparison.titles[name]
    fewer = simulated.simulator.practice.changed(
        lambda diary: with_no_shows_scaled(diary, 1 - 1 / REMINDED_ONE_IN)
    )
    bookings = chosen[-1].bookings if chosen else [simulated.past.given]
    reminded = SimulatedPeriod(own.period, own.past, fewer).totals(bookings)
    totals[REMINDED] = (real + (reminded - own.totals)).floored()
    return Gains(
        comparison=comparison,
        changes=with_reminders(changes, totals, calendar),
        ruled_out=list(map(change, ruled_out)),
        rules_tried=len(rules),
        totals={title: each.to_lists() for title, each in totals.items()},
    )
