"""What the loop learned and earns, beside the truth that only a simulation has."""

import textwrap
from collections.abc import Callable, Mapping
from datetime import timedelta

from clinicloop.advice.recommending import advise
from clinicloop.booking.ranking import SlotOption
from clinicloop.clinic import Clinic
from clinicloop.common.chance import Gap
from clinicloop.common.terminal import say, say_table
from clinicloop.planning.gains import OWN_UNITS, gain_in_words, score_note
from clinicloop.settings.policy import MoneySettings
from clinicloop.simulation.desks import FirstAvailable
from clinicloop.simulation.results import Results
from clinicloop.simulation.scenario import Scenario
from estimation import CalendarEstimate

_SHOWN_LEAD_DAYS = 7
_SAMPLE_COMPLAINT = "back pain"
_SAMPLE_DAYS = 3
_REASON_WIDTH = 76
_FIGURES: dict[str, Callable[[Results], str]] = {
    "Patients seen a day": lambda desk: f"{desk.seen:.1f}",
    "Revenue a day": lambda desk: desk.days[0].scenario.money.amount(desk.revenue),
    "Minutes of overtime a day, lunch included": lambda desk: f"{desk.overtime_minutes:.1f}",
    "Minutes in the waiting room": lambda desk: f"{desk.wait_minutes:.1f}",
    "Seen by their usual provider": lambda desk: f"{desk.continuity:.1%}",
    "Days booked ahead, mean": lambda desk: f"{desk.days_ahead:.0f}",
    "Days to visit, median": lambda desk: f"{desk.access().days_to_visit_median}",
    "Days to visit, 90th percentile": lambda desk: f"{desk.access().days_to_visit_p90}",
    "Booked within target": lambda desk: f"{desk.access().within_target:.1%}",
    "Declined, of all requests": lambda desk: f"{desk.access().declined_share:.1%}",
    "Declined, of those that could take another day": lambda desk: (
        f"{desk.access(could_wait=True).declined_share:.1%}"
    ),
    "Requests offered a slot that breaks a rule": lambda desk: f"{desk.rules_broken}",
}


def say_estimates(estimates: Mapping[str, CalendarEstimate], scenario: Scenario) -> None:
    """The first calendar's estimates, and the whole practice's demand."""
    name = scenario.calendar_name
    estimate = estimates[name]
    window = estimate.window
    say(
        f"Estimates for {name} from {window.appointments:,} simulated appointments "
        f"({window.measured_lengths:,} timed by badge reads), with 90% intervals"
    )
    rows = []
    for true in (each for each in scenario.complaints if each.may_be_seen_by(name)):
        found = estimate.complaint(true.name)
        rows.append(
            [
                true.name,
                "{:.1f} ({:.1f}-{:.1f})".format(found.mean_minutes, *found.mean_minutes_interval),
                f"{true.mean_minutes:.1f}",
                f"{found.no_show_by_days[_SHOWN_LEAD_DAYS]:.0%}",
                f"{scenario.no_show(true, _SHOWN_LEAD_DAYS):.0%}",
                f"{found.expected_revenue or 0:.0f}",
                f"{true.revenue:.0f}",
            ]
        )
    no_shows = f"No-show at {_SHOWN_LEAD_DAYS} days"
    say_table(["Complaint", "Minutes", "true", no_shows, "true", "Revenue", "true"], rows)
    if turnaround := estimate.stages.turnaround:
        say(
            f"Turnaround between visits: {turnaround.mean.value:.1f} minutes; "
            f"true {scenario.turnaround_minutes:.1f}."
        )
    weekly = sum(
        sum(each.asked.values()) for own in estimates.values() for each in own.complaints.values()
    )
    true_weekly = sum(map(scenario.expected_requests, range(7)))
    say(f"Requests a week, for all providers: {weekly:.0f} (true: {true_weekly:.0f})")


def say_shifts(estimates: Mapping[str, CalendarEstimate]) -> None:
    found = [f"{name}: {shift.message}" for name, own in estimates.items() for shift in own.shifts]
    for message in found or ["no change yet."]:
        say(f"Detected: {message}")


def say_comparison(
    advised: Results, ordinary: Results, desk: FirstAvailable, money: MoneySettings
) -> None:
    say(f"The same patients at two desks, over {advised.dates} new simulated days")
    rows = [[name, figure(advised), figure(ordinary)] for name, figure in _FIGURES.items()]
    say_table(["", "clinicloop", "First available"], rows)
    lead, error = advised.lead_over(ordinary)
    chance = "" if Gap.of(lead, error).is_beyond_chance() else ", which is within chance"
    changes = {name: getattr(advised, name) - getattr(ordinary, name) for name in OWN_UNITS}
    for paragraph in (
        f"The advice means {gain_in_words(changes, money, 'a day') or 'no change'}.",
        f"Its score a day is {money.amount(advised.profit)} against "
        f"{money.amount(ordinary.profit)}: a gap of {money.amount(lead, signed=True)} "
        f"(standard error {error:.0f}), or {lead / ordinary.profit:+.1%}{chance}. "
        + score_note(money, shares_patients=True),
    ):
        say(textwrap.fill(paragraph, _REASON_WIDTH))
    say(
        f"First available is tuned: it holds {desk.held:.0%} of slots for the day, "
        f"doubles {desk.doubled:.0%},"
    )
    say(f"and waits up to {desk.usual_days} days for the usual provider.")
    say("Days to visit count from the first day that the patient wants.")


def say_complaints(advised: Results, ordinary: Results, scenario: Scenario) -> None:
    say("By complaint: clinicloop, and first available in brackets")
    rows = []
    for complaint in scenario.complaints:
        own, other = advised.access(complaint.name), ordinary.access(complaint.name)
        rows.append(
            [
                complaint.name,
                f"{complaint.target_days}",
                f"{scenario.delay_cost_per_day(complaint):g}",
                f"{own.days_to_visit_p90} ({other.days_to_visit_p90})",
                f"{own.within_target:.0%} ({other.within_target:.0%})",
                f"{own.declined_share:.1%} ({other.declined_share:.1%})",
            ]
        )
    say_table(["Complaint", "Target", "Late cost", "90% within", "Within target", "Declined"], rows)
    say("Each target, in days, and the cost of a day past it are set in clinic.toml.")


def say_recommendation(clinic: Clinic, scenario: Scenario) -> None:
    first = clinic.settings.today() + timedelta(days=1)
    last = first + timedelta(days=6)
    usual = scenario.calendar_name
    advice = advise(clinic, None, first, last, complaint=_SAMPLE_COMPLAINT, usual_calendar=usual)
    best: dict[str, SlotOption] = {}
    for slot in advice.answer.slots:
        best.setdefault(f"{slot.start:%a %d %b}", slot)
    say(
        f"A patient of {usual} with {_SAMPLE_COMPLAINT} can come "
        f"from {first:%a %d %b} to {last:%a %d %b}."
    )
    say("The best slot of each of the best days:")
    for day, slot in list(best.items())[:_SAMPLE_DAYS]:
        say(f"  {day} {slot.start:%H:%M} with {slot.calendar}, score {slot.gain:+.0f}")
        say(textwrap.indent(textwrap.fill(slot.reason, _REASON_WIDTH), "    "))
    say(advice.answer.note)
