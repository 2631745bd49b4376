"""A calendar's replay from start to end."""

from clinicloop.clinic import Clinic
from clinicloop.common.background import Progress
from clinicloop.comparing.assumptions import assumed_measures
from clinicloop.comparing.outcomes import compare, outcome_of
from clinicloop.comparing.replay.advice import Advice, advice_before
from clinicloop.comparing.replay.assumptions import assumptions_of
from clinicloop.comparing.replay.candidates import candidates
from clinicloop.comparing.replay.changes import REMINDED_ONE_IN, Tried, best_changes, with_reminders
from clinicloop.comparing.replay.checks import checks_of, obstacle_of, seems_short_of_providers
from clinicloop.comparing.replay.model import (
    Model,
    period_diary,
    with_everyone_waiting,
    with_lengths_scaled,
    with_no_shows_scaled,
)
from clinicloop.comparing.replay.past import MOSTLY, Known, Past, past_requests
from clinicloop.comparing.replay.period import Period, choose_period, staffed_as_booked
from clinicloop.comparing.replay.report import (
    AS_BOOKED,
    CHANGED,
    REMINDED,
    Alternative,
    Change,
    Gains,
    Replay,
)
from clinicloop.comparing.replay.unrecorded import unrecorded_callers
from clinicloop.comparing.totals import Totals
from clinicloop.pipeline.estimates import calendar_history
from clinicloop.policies.catalog import live_versions
from estimation import CalendarEstimate
from solver.diary.booking import Given

DAYS_LATER = "Days later than booked"
_SHORTER = 0.8
_LEAST_CALLERS_A_WEEK = 0.5


def replay(clinic: Clinic, calendar: str, estimate: CalendarEstimate, progress: Progress) -> Replay:
    """`estimate` is the latest. It says how patients behave, but no desk is told it."""
    progress(0, "Reading the past appointments")
    visits, trusted = calendar_history(clinic, calendar, estimate.through)
    period = choose_period(clinic.settings, calendar, visits, trusted)
    progress(0.05, "Simulating the weeks as they were booked")
    past, known, world, as_booked = _as_booked(period, estimate)
    checks = checks_of(period, known, as_booked)
    if seems_short_of_providers(period, checks):
        period = staffed_as_booked(period)
        past, known, world, as_booked = _as_booked(period, estimate)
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
    advised = {title: world.totals(each) for title, each in bookings.items()}
    progress(0.8, "Trying changes that the desk could make by itself")
    is_timed = "lengths" not in estimate.assumed
    found.gains = _gains(world, past, as_booked, advised, is_timed)
    comparison = found.gains.comparison
    comparison.assumed = assumed_measures(clinic.settings, estimate)
    if known.day_of_asking < MOSTLY:
        comparison.titles["days_to_visit"] = DAYS_LATER
    progress(0.9, "Testing the assumptions")
    alternatives = [
        None if is_timed else _if_shorter(world, past, bookings),
        _with_callers(world, past, advice) if known.day_of_asking >= MOSTLY else None,
        _against_ordinary(world, past, advice, advised),
    ]
    found.alternatives = [each for each in alternatives if each]
    return found


def _as_booked(period: Period, estimate: CalendarEstimate) -> tuple[Past, Known, Model, Totals]:
    past, known = past_requests(period, estimate)
    diary = period_diary(period, estimate)
    # Otherwise a desk would be paid for keeping patients whom the clinic never lost.
    if not (period.visits["outcome"] == "left").any():
        diary = with_everyone_waiting(diary, period.layout(period.first).tick_minutes)
    world = Model(period, past, diary)
    return past, known, world, world.totals([world.past.given])


def _gains(
    world: Model, past: Past, as_booked: Totals, advised: dict[str, Totals], is_timed: bool
) -> Gains:
    def change(tried: Tried) -> Change:
        _, action, finding, _ = tried.candidate
        calendar, effect, moved = world.period.calendar, tried.effect, tried.moved
        return Change(calendar=calendar, action=action, finding=finding, effect=effect, moved=moved)

    rules = candidates(world, is_timed)
    chosen, ruled_out = best_changes(world, rules, as_booked)
    totals = {AS_BOOKED: as_booked} | ({CHANGED: chosen[-1].totals} if chosen else {}) | advised
    comparison, changes = compare(totals), list(map(change, chosen))
    for name in ("declined", "turned_away"):
        if not any(each.mean(name) for each in totals.values()):
            del comparison.titles[name]
    fewer = with_no_shows_scaled(world.simulator.diary, 1 - 1 / REMINDED_ONE_IN)
    bookings = chosen[-1].bookings if chosen else [world.past.given]
    totals[REMINDED] = Model(world.period, past, fewer).totals(bookings)
    return Gains(
        comparison=comparison,
        changes=with_reminders(changes, totals, world.period.calendar),
        ruled_out=list(map(change, ruled_out)),
        rules_tried=len(rules),
        totals={title: each.to_lists() for title, each in totals.items()},
    )


def _alternative(title: str, note: str, advised: dict[str, Totals], base: Totals) -> Alternative:
    gains = {name: outcome_of(name, own, base).figures["profit"] for name, own in advised.items()}
    return Alternative(title=title, note=note, gains=gains)


def _in_another_world(
    title: str, note: str, world: Model, bookings: dict[str, list[Given]]
) -> Alternative:
    advised = {name: world.totals(each) for name, each in bookings.items()}
    return _alternative(title, note, advised, world.totals([world.past.given]))


def _if_shorter(world: Model, past: Past, bookings: dict[str, list[Given]]) -> Alternative:
    return _in_another_world(
        f"If visits are {1 - _SHORTER:.0%} shorter than assumed",
        "No visit was timed. The bookings stay the same.",
        Model(world.period, past, with_lengths_scaled(world.simulator.diary, _SHORTER)),
        bookings,
    )


def _with_callers(world: Model, past: Past, advice: Advice) -> Alternative | None:
    if not past.booked.all():
        return None
    callers = unrecorded_callers(world, past)
    if (weekly := len(callers.day) / len(world.period.weeks)) < _LEAST_CALLERS_A_WEEK:
        return None
    everyone = past.joined(callers)
    return _in_another_world(
        f"If about {weekly:,.0f} more a week asked and found no room",
        "That is estimated from how often the diary had no free slot.",
        Model(world.period, everyone, world.simulator.diary),
        advice.bookings(everyone),
    )


def _against_ordinary(
    world: Model, past: Past, advice: Advice, advised: dict[str, Totals]
) -> Alternative:
    return _alternative(
        "Against a desk that always gives the first free slot",
        "The real bookings have a head start, since every patient on record could make their slot. "
        "This desk books them again, as the advice must.",
        advised,
        world.totals(advice.ordinary_bookings(past)),
    )
