"""What a replay had to assume, in a manager's words."""

from clinicloop.common.terminal import counted
from clinicloop.comparing.replay.past import MOST_DAYS_LATER, MOSTLY, KnownShares, PastRequests
from clinicloop.comparing.replay.period import Period
from estimation import CalendarEstimate


def assumptions_of(
    period: Period, past: PastRequests, known: KnownShares, estimate: CalendarEstimate
) -> list[str]:
    booking, money = period.settings.booking, period.settings.money
    providers = period.settings.calendars[period.calendar].providers

    def price(value: float) -> str:
        return money.amount(value, decimals=0 if value == round(value) else 2)

    sentences = {
        f"The advice and the template were learnt only from records before {period.first.day} "
        f"{period.first:%B %Y}. No desk knows who will miss, cancel or run long, and every desk "
        "meets the same luck.": True,
        _windows(known): True,
        f"Patients can make the half-day that they really took, at any time in it, and "
        f"{booking.can_make_share:.0%} of the other half-days. Whoever really cancelled still "
        "cancels.": True,
        "Callers whom the desk turned away are not in the records, so no desk gets credit for "
        "seeing them.": past.booked.all(),
        "No visit was timed, so visits are taken to last about as long as they are booked for, or "
        "as clinic.toml says, with the usual spread. Waits and overtime rest on that.": "lengths"
        in estimate.assumed,
        "A visit's length depends on its type alone. The desk gave some patients of one type more "
        "time than others, and gets no credit for judging that.": _varies_within_types(past),
        "No-shows follow each visit type's rate for the days between asking and the visit, so an "
        "earlier day is missed less often.": known.day_of_asking >= MOSTLY,
        "The records have no times of day, so the real bookings are spread evenly over the "
        "hours.": not period.has_times,
        f"{1 - known.on_the_grid:.0%} of the real bookings began between two slots, and are put on "
        "the nearer.": period.has_times and known.on_the_grid < MOSTLY,
        f"Any of the {providers} providers can see any patient, and all of them worked in every "
        "session that had a booking.": providers > 1,
        f"On {counted(period.days_staffed_up, 'day')} more visits ran at once than {providers} "
        "providers could hold. The queues would have been too long to believe, so those days are "
        "taken to have had more providers.": period.days_staffed_up,
        "A session in which nobody was booked is taken for leave, and no desk may use it.": True,
        f"The replay leaves out {counted(period.outside_hours, 'appointment')} outside the opening "
        "hours.": period.outside_hours,
        "Profit is revenue less the prices in clinic.toml: "
        f"{price(money.overtime_cost_per_minute)} for a minute of overtime, "
        f"{price(money.wait_cost_per_minute)} for a minute of waiting, "
        f"{price(money.delay_cost_per_day)} for a day's delay, {price(money.decline_cost)} for a "
        f"patient given no slot and {price(money.turn_away_cost)} for one left unseen. It leaves "
        "out wages and other fixed costs.": True,
    }
    return [sentence for sentence, holds in sentences.items() if holds]


def _windows(known: KnownShares) -> str:
    later = f"at most {MOST_DAYS_LATER} days later"
    if known.day_of_asking < MOSTLY:
        return (
            "The records do not say when patients asked, so they ask in a random order. Nobody is "
            f"moved to an earlier day, and a patient may be put {later}. An export with the date "
            "of booking would show whether patients could be seen sooner."
        )
    if known.window >= MOSTLY:
        return "Patients are moved only within the days that the records or clinic.toml give them."
    return (
        "The records do not say which days patients wanted. So a patient is moved earlier only to "
        f"days that were full when they asked, and {later}. One who came on the day of asking "
        "keeps that day, and one who is offered nothing is squeezed in at their real time. A visit "
        "type's `not_before_days` and `within_days` can state the real days."
    )


def _varies_within_types(past: PastRequests) -> bool:
    usual = 0
    for name in set(past.complaint):
        spans = past.span[past.complaint == name].tolist()
        usual += max(map(spans.count, set(spans)))
    return usual < MOSTLY * len(past.span)
