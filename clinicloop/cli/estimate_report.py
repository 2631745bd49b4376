"""A calendar's estimates as tables for the terminal."""

from typing import TYPE_CHECKING

from clinicloop.common.terminal import counted, say, say_table

if TYPE_CHECKING:
    from estimation import CalendarEstimate, ComplaintEstimate
    from estimation.results import Figure, Stages

_ASSUMED = "assumed"
_NOTABLE_PACE = 0.03
_DAYS_SHOWN = (0, 1, 2, 7, 28)


def say_estimate(calendar: str, estimate: "CalendarEstimate") -> None:
    window = estimate.window
    say(
        f"{calendar}: {counted(window.appointments, 'appointment')} from {window.first_day} to "
        f"{window.last_day}. Brackets hold 90% intervals; n is the effective sample size."
    )
    _say_complaints(estimate)
    _say_pace(estimate)
    _say_stages(estimate.stages)
    _say_no_shows(estimate)
    _say_demand(estimate)
    _say_diary(estimate)
    _say_diagnoses(estimate)
    if estimate.shifts or estimate.notes:
        say()
    for shift in estimate.shifts:
        say(f"shift: {shift.message}")
    for text in estimate.notes:
        say(f"note: {text}")


def _say_complaints(estimate: "CalendarEstimate") -> None:
    say()
    earns = any(found.revenue for found in estimate.complaints.values())
    say_table(
        ["Complaint", "Share", "No-shows", "n", "Minutes", "n", *["Revenue"] * earns],
        (_complaint_row(name, found) for name, found in estimate.complaints.items()),
    )


def _complaint_row(name: str, found: "ComplaintEstimate") -> list[str]:
    no_show = _ranged(found.no_show, *found.no_show_interval, ".1%")
    minutes = _ranged(found.mean_minutes, *found.mean_minutes_interval, ".1f")
    if "no_show" in found.assumed:
        no_show = f"{found.no_show:.1%} {_ASSUMED}"
    if "lengths" in found.assumed:
        minutes = f"{found.mean_minutes:.1f} {_ASSUMED}"
    return [
        name,
        f"{found.share.value:.1%}",
        no_show,
        f"{found.no_show_sample_size:,.0f}",
        minutes,
        f"{found.length_sample_size:,.0f}",
        *([f"{found.revenue.value:,.2f}"] if found.revenue else []),
    ]


def _say_pace(estimate: "CalendarEstimate") -> None:
    hours = {f"{hour:02}:00": pace for hour, pace in enumerate(estimate.pace_by_hour)}
    notable = [
        f"{when} {pace - 1:+.0%}"
        for when, pace in (estimate.pace_by_weekday | hours).items()
        if abs(pace - 1) >= _NOTABLE_PACE
    ]
    if notable:
        say(f"Lengths against the usual: {', '.join(notable)}.")


def _say_stages(stages: "Stages") -> None:
    if stages.minutes:
        hours = [(f"at {hour:02}:00", row) for hour, row in stages.by_hour().items()]
        rows = [("all visits", stages.overall()), *stages.by_complaint().items(), *hours]
        say()
        say_table(
            ["Minutes", *stages.titles().values(), "In all"],
            (
                [name, *(f"{minutes:.1f}" for minutes in (*row.values(), sum(row.values())))]
                for name, row in rows
            ),
        )
    if late := stages.lateness:
        say(
            f"Patients check in {abs(late.mean.value):.1f} minutes "
            f"{'late' if late.mean.value > 0 else 'early'} on average, with a standard "
            f"deviation of {late.deviation:.1f}."
        )
    if turnaround := stages.turnaround:
        say(
            f"Turnaround between visits takes {_figure(turnaround.mean, '.1f')} minutes. With "
            f"stepping out, plans add {stages.added_minutes:.1f} to each visit's length."
        )


def _say_no_shows(estimate: "CalendarEstimate") -> None:
    summary = estimate.no_shows
    rows = {name: rate for name, rate in summary.by_channel.items() if rate.sample_size}
    for lead, rate in summary.by_lead_time.items():
        rows["the same day" if lead == "same_day" else f"{lead} days ahead"] = rate
    if len(rows) > 1:
        say()
        say_table(
            ["Booked", "No-shows", "n"],
            (
                [name, _figure(rate, ".1%"), f"{rate.sample_size:,.0f}"]
                for name, rate in rows.items()
            ),
        )


def _say_demand(estimate: "CalendarEstimate") -> None:
    demand = estimate.demand
    channels = [
        channel
        for channel in demand.cancelled_share
        if any(day[channel].value for day in demand.by_weekday.values())
    ]
    say()
    say_table(
        ["Requests a day" + f", {_ASSUMED}" * ("demand" in estimate.assumed), *channels, "n"],
        (
            [
                weekday,
                *(_figure(day[channel], ".1f") for channel in channels),
                f"{max(figure.sample_size for figure in day.values()):,.0f}",
            ]
            for weekday, day in demand.by_weekday.items()
        ),
    )
    say(
        f"Variance over mean {demand.overdispersion:.1f}; {demand.declined_share:.1%} of requests "
        f"declined; {demand.late_cancelled_share:.1%} of bookings cancelled within a day."
    )


def _say_diary(estimate: "CalendarEstimate") -> None:
    days = ", ".join(map(str, _DAYS_SHOWN))
    curve = f", {_ASSUMED}" * ("no_show_by_days" in estimate.assumed)
    say()
    say_table(
        ["Complaint", "Days most wanted", "Asked a week", f"No-shows at {days} days{curve}"],
        (
            [
                name,
                _most_wanted(found),
                f"{sum(found.asked.values()):,.1f}",
                _by_days(found.no_show_by_days),
            ]
            for name, found in estimate.complaints.items()
        ),
        left=2,
    )
    demand = estimate.demand
    say(
        f"Bookings cancelled a day, with {days} days to go: {_by_days(demand.cancel_hazard)}"
        + f", {_ASSUMED}" * ("cancel_dates" in estimate.assumed)
        + "."
    )
    say(
        f"Of a holiday's requests, {demand.rush_share:.0%} "
        f"{'are assumed to come' if demand.rush_assumed else 'come'} on the next open day."
    )


def _most_wanted(found: "ComplaintEstimate") -> str:
    window = max(found.windows, key=lambda each: each.share)
    days = "walk-in" if window.walk_in else f"{window.first} to {window.last}"
    return f"{days} ({window.share:.0%})" + f" {_ASSUMED}" * found.windows_assumed


def _by_days(chances: list[float]) -> str:
    return " ".join(f"{chances[min(days, len(chances) - 1)]:5.1%}" for days in _DAYS_SHOWN)


def _say_diagnoses(estimate: "CalendarEstimate") -> None:
    earns = any(found.revenue for found in estimate.complaints.values())
    rows = [
        [
            "" if position else complaint,
            name,
            _figure(row.probability, ".0%"),
            f"{row.mean_minutes:.1f}",
            *([] if row.revenue is None else [f"{row.revenue:,.2f}"]),
        ]
        for complaint, found in estimate.complaints.items()
        if found.appointments
        for position, (name, row) in enumerate(
            pair for pair in found.diagnoses.items() if pair[1].probability.value >= 0.005
        )
    ]
    if rows:
        say()
        headers = ["Complaint", "Diagnosis", "Probability", "Minutes", *["Revenue"] * earns]
        say_table(headers, rows, left=2)


def _figure(figure: "Figure", style: str) -> str:
    return _ranged(figure.value, figure.low, figure.high, style)


def _ranged(value: float, low: float, high: float, style: str) -> str:
    return f"{value:{style}} [{format(low, style).rstrip('%')}-{format(high, style).rstrip('%')}]"
