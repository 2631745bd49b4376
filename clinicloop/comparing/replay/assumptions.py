"""What a replay had to assume, in a manager's words."""

import numpy as np

from clinicloop.common.terminal import counted
from clinicloop.comparing.assumptions import names_of
from clinicloop.comparing.replay.past import MOST_DAYS_LATER, MOSTLY, KnownShares, PastRequests
from clinicloop.comparing.replay.period import Period
from clinicloop.comparing.replay.placing import Placing
from clinicloop.comparing.replay.practices import Surroundings
from clinicloop.comparing.replay.simulated_period import SimulatedPeriod
from estimation import CalendarEstimate
from solver.simulation.requests import DECLINED


def assumptions_of(
    period: Period, past: PastRequests, known: KnownShares, estimate: CalendarEstimate
) -> list[str]:
    booking = period.settings.booking
    providers, first = period.settings.calendars[period.calendar].providers, period.group_days[0]

    sentences = {
        f"The advice and the template were learnt only from records before {first.day} "
        f"{first:%B %Y}. No desk knows who will miss, cancel or run long, and every desk meets the "
        "same luck.": True,
        _windows(known): True,
        f"Patients can make the half-day that they really took, at any time in it, and "
        f"{booking.can_make_share:.0%} of the other half-days. Whoever really cancelled still "
        "cancels.": True,
        "Callers whom the desk turned away are not in the records, so no desk gets credit for "
        "seeing them.": past.booked.all(),
        "No visit was timed, so visits are taken to last about as long as they are booked for, or "
        "as clinic.toml says, with the usual spread. Waits and overtime rest on that.": "lengths"
        in estimate.assumed,
        "A visit that was booked for longer or shorter than its type usually is lasts longer or "
        "shorter in proportion.": _varies_within_types(past),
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
    }
    return [sentence for sentence, holds in sentences.items() if holds]


def group_assumptions(simulated: SimulatedPeriod, surroundings: Surroundings) -> list[str]:
    """What holds for all the calendars that were booked again together."""
    past, settings = simulated.past, simulated.period.settings
    names = names_of(settings, simulated.simulator.practice.calendars)
    is_group, shares = simulated.simulator.days.calendars > 1, surroundings.group.shares_patients
    # The day of a cancellation may be a guess, so whoever took the freed slot broke no rule.
    kept = past.given._replace(day=np.where(past.due, past.given.day, DECLINED))
    due, placing = past.due & simulated.counted, Placing(simulated, kept)
    real = np.flatnonzero(due).tolist()
    broken = sum(not placing.allowed(each, past.day[each])[past.slot[each]] for each in real)
    sentences = {
        f"{names} were replayed together. The template and the advice may give a patient another "
        "of them, at the cost in clinic.toml. Where the records name no usual provider, it is the "
        "one who was booked. Desk changes move nobody to another provider.": is_group and shares,
        f"{names} were replayed together, because they share a resource. Each keeps their own "
        "patients.": is_group and not shares,
        "Blocked time takes no patient, and is not counted among the hours.": any(
            any(each.blocked) for each in simulated.simulator.practice.calendars.values()
        ),
        f"{counted(int((past.is_fixed & due).sum()), 'visit')} stayed in place, as part of a "
        "series, a group session, a visit with two providers or of a type that is not `movable`. "
        "The other patients were booked around them.": (past.is_fixed & due).any(),
        f"{counted(broken, 'real booking')} went against a rule in clinic.toml, or into blocked "
        "time. They stand as booked, but no other way of booking may do the same, even if a "
        "patient then gets no slot.": broken,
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
