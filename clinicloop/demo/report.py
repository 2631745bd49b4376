"""What the loop learned and earns, beside the truth that only a simulation has."""

from collections.abc import Mapping
from datetime import date, timedelta

import numpy as np

from clinicloop.advice.recommending import stored_bookings
from clinicloop.clinic import Clinic
from clinicloop.common.terminal import say, say_table
from clinicloop.policies.catalog import live_version, load_policy
from clinicloop.simulation.booking import BookingRule, first_free_slot
from clinicloop.simulation.day import ClinicDay, run_day
from clinicloop.simulation.requests import draw_patients
from clinicloop.simulation.rules import PolicyRule
from clinicloop.simulation.scenario import Scenario
from estimation import WEEKDAYS, CalendarEstimate

COMPARED_WEEKS = 60
POLICY = "clinicloop policy"
BASELINES = {"first fit": "first_fit", "Bailey-Welch": "bailey_welch"}

_SAMPLE_COMPLAINT = "back pain"
_SAMPLE_SLOTS = 3


def say_estimates(estimate: CalendarEstimate, scenario: Scenario) -> None:
    window = estimate.window
    say(
        f"Estimates from {window.appointments:,} simulated appointments "
        f"({window.measured_lengths:,} timed by badge reads), with 90% intervals"
    )
    rows = []
    for true in scenario.complaints:
        found = estimate.complaint(true.name)
        rows.append(
            [
                true.name,
                "{:.1f} ({:.1f}-{:.1f})".format(found.mean_minutes, *found.mean_minutes_interval),
                f"{true.mean_minutes:.1f}",
                "{:.0%} ({:.0%}-{:.0%})".format(found.no_show, *found.no_show_interval),
                f"{scenario.no_show(true):.0%}",
                f"{found.expected_revenue or 0:.0f}",
                f"{true.revenue:.0f}",
            ]
        )
    say_table(["Complaint", "Minutes", "true", "No-shows", "true", "Revenue", "true"], rows)
    weekly = [
        f"{channel} {sum(day[channel] for day in estimate.daily_demand.values()):.0f} "
        f"({sum(scenario.expected_requests(day, channel) for day in range(len(WEEKDAYS))):.0f})"
        for channel in scenario.daily_requests
    ]
    say(f"Requests a week (true): {', '.join(weekly)}")


def say_shifts(estimate: CalendarEstimate) -> None:
    for message in [shift.message for shift in estimate.shifts] or ["no change yet."]:
        say(f"Detected: {message}")


def compare_rules(
    policies: Mapping[int, PolicyRule], scenario: Scenario, days: list[date]
) -> dict[str, list[ClinicDay]]:
    """The same patients under the policy of each weekday, and under each baseline."""
    contenders: dict[str, Mapping[int, BookingRule]] = {POLICY: policies}
    for label, name in BASELINES.items():
        contenders[label] = {weekday: policy.baseline(name) for weekday, policy in policies.items()}
    contenders["one patient a slot"] = dict.fromkeys(policies, first_free_slot(scenario))
    patients = {day: draw_patients(scenario, day) for day in days}
    return {
        label: [run_day(scenario, day, patients[day], rules[day.weekday()]) for day in days]
        for label, rules in contenders.items()
    }


def say_profits(policies: Mapping[int, PolicyRule], scenario: Scenario, through: date) -> None:
    coming = scenario.open_days(
        through + timedelta(days=1), through + timedelta(weeks=COMPARED_WEEKS)
    )
    results = compare_rules(policies, scenario, coming)
    policy_profits = np.array([day.profit for day in results[POLICY]])
    rows = []
    for label, days in results.items():
        profits = np.array([day.profit for day in days])
        behind = profits - policy_profits
        error = behind.std(ddof=1) / np.sqrt(len(days))
        waits = [visit.wait_minutes for day in days for visit in day.with_outcome("seen")]
        rows.append(
            [
                label,
                f"{profits.mean():,.0f}",
                f"{behind.mean():+.0f} ({error:.0f})" if label != POLICY else "",
                f"{len(waits) / len(days):.1f}",
                f"{np.mean([len(day.with_outcome('declined')) for day in days]):.1f}",
                f"{np.mean(waits):.1f}",
                f"{np.mean([day.overtime_minutes for day in days]):.1f}",
            ]
        )
    say(f"Daily profit over {len(coming)} new simulated days, the same patients for each rule")
    headers = ["Rule", "Profit", "Gap (s.e.)", "Seen", "Declined", "Wait min", "Overtime min"]
    say_table(headers, rows)


def say_recommendation(clinic: Clinic, scenario: Scenario) -> None:
    first = clinic.settings.today() + timedelta(days=1)
    day = scenario.open_days(first, first + timedelta(weeks=1))[0]
    calendar = scenario.calendar_name
    bookings = stored_bookings(clinic, calendar, day, day)
    policy = load_policy(clinic, live_version(clinic, calendar, day))
    answer = policy.recommend(_SAMPLE_COMPLAINT, "advance", bookings)
    say(
        f"Recommendation for {_SAMPLE_COMPLAINT} on {day:%a %Y-%m-%d}, with {len(bookings)} "
        f"booked. {answer.note}"
    )
    rows = [
        [f"{s.start:%H:%M}", s.reason, f"{s.gain:+.0f}", f"{s.expected_wait_minutes:.0f}"]
        for s in answer.slots[:_SAMPLE_SLOTS]
    ]
    say_table(["Time", "Why", "Gain", "Wait min"], rows, left=2)
