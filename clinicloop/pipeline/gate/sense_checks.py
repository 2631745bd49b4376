"""Could a clinic be like this at all? These checks need no earlier night to compare with.

Their bounds lie far from any working practice, so that they catch a wrong unit, column or
setting and never a busy clinic.
"""

from collections.abc import Iterator
from datetime import timedelta

import pandas as pd

from clinicloop.policies.limits import turn_away_share
from clinicloop.settings.calendars import WEEKDAYS
from clinicloop.settings.clinic import Settings
from clinicloop.warehouse.policies.documents import Document
from clinicloop.warehouse.policies.nights import Finding, Night
from estimation import CalendarEstimate

LOOKBACK = timedelta(days=90)
OF_RECORDS, OF_POLICY = "absurd_records", "absurd_policy"
MIN_LENGTHS = 8
MIN_OUTCOMES = 20
MIN_APPOINTMENTS = 30
# A typical visit may pass these only where the settings expect about as much.
SHORTEST_MINUTES, LONGEST_MINUTES, MAX_LENGTH_RATIO = 1, 240, 4
MAX_NO_SHOW, MAX_LEFT, MAX_CANCELLED = 0.6, 0.6, 0.9
MAX_TURN_AWAY = 1 / 3
MIN_BOOKED_RATIO = 0.4
_OVERLOAD = 1.5


def is_absurd(finding: Finding) -> bool:
    return finding.check.startswith((OF_RECORDS, OF_POLICY))


def unless_accepted(findings: list[Finding], accepted: Night | None) -> list[Finding]:
    """What an operator has forced through only warns, for as long as it lasts."""
    # A rerun that was held since has replaced the findings that were accepted.
    is_intact = accepted and accepted.estimate == accepted.accepted_estimate
    known = {found.check for found in accepted.findings} if accepted and is_intact else set()
    return [found._replace(blocking=found.check not in known) for found in findings]


def check_records(
    settings: Settings, calendar: str, visits: pd.DataFrame, estimate: CalendarEstimate
) -> list[Finding]:
    found = [*_lengths(settings, calendar, visits), *_outcomes(visits, estimate)]
    return [Finding(f"{OF_RECORDS} {what}", message, blocking=True) for what, message in found]


def check_policy(
    settings: Settings, calendar: str, figures: Document, estimate: CalendarEstimate
) -> list[Finding]:
    """`figures` are the policy's simulated ones."""
    if "demand" in estimate.assumed or estimate.window.appointments < MIN_APPOINTMENTS:
        return []
    faults = {}
    declined, recorded = figures["declined_share"] or 0.0, estimate.demand.declined_share
    # A clinic that is merely full declines as many already.
    if 1 - declined < MIN_BOOKED_RATIO * (1 - recorded):
        faults["declines"] = (
            f"The policy would decline {declined:.0%} of requests, where the records show "
            f"{recorded:.0%}."
        )
    if (left := turn_away_share(figures)) > MAX_TURN_AWAY:
        faults["turn_aways"] = f"Under the policy {left:.0%} of those who come would leave unseen."
    return [
        Finding(f"{OF_POLICY} {what}", f"{fault} {_cause(settings, calendar, estimate)}", True)
        for what, fault in faults.items()
    ]


def _lengths(settings: Settings, calendar: str, visits: pd.DataFrame) -> Iterator[tuple[str, str]]:
    own = settings.calendars[calendar]
    stated = {name: each.minutes for name, each in settings.complaints.items() if each.minutes}
    lengths, verb = visits["minutes"].where(~visits["censored"]), "took"
    if lengths.count() < MIN_LENGTHS:  # booked lengths stand in, where none is stated
        lengths, verb = visits["booked_minutes"].mask(visits["complaint"].isin(stated)), "is booked"
    usual = own.default_visit_minutes or own.slot_minutes
    expected = visits["complaint"].map(lambda name: stated.get(name, usual)).astype(float)
    too_long = (lengths >= LONGEST_MINUTES) & (lengths > MAX_LENGTH_RATIO * expected)
    too_short = (lengths <= SHORTEST_MINUTES) & (lengths < expected / MAX_LENGTH_RATIO)
    groups = [("visit", lengths.dropna())] + [
        (f"visit for {name}", each) for name, each in lengths.dropna().groupby(visits["complaint"])
    ]
    for what, each in groups:
        if len(each) < MIN_LENGTHS:
            continue
        typical = each.median()
        if too_long[each.index].mean() > 0.5:
            cause = f"in seconds ({typical / 60:.3g} min), or a visit's end is on another clock"
        elif what == "visit" and too_short[each.index].mean() > 0.5:
            cause = f"in hours ({typical * 60:.3g} min), or start and end are entered together"
        else:
            continue
        yield (
            f"length of a {what}",
            f"The typical {what} {verb} {typical:.4g} min. Most likely lengths are {cause}. "
            "Correct the records and import them again, or state the true length as the "
            "complaint's `minutes`.",
        )
        return


def _outcomes(visits: pd.DataFrame, estimate: CalendarEstimate) -> Iterator[tuple[str, str]]:
    advice = "Check the status column and its mapping, then import the records again."
    missed = estimate.no_shows.overall
    if missed.value > MAX_NO_SHOW and missed.low > 0.5:
        cause = "arrivals are not recorded, or the values for came and missed are swapped"
        yield (
            "no_shows",
            f"{missed.value:.0%} of patients are no-shows. Most likely {cause}. {advice}",
        )
    counts = visits["outcome"].value_counts()
    for outcome, among, most, what in (
        ("left", ["left", "fulfilled"], MAX_LEFT, "patients who came left unseen"),
        ("cancelled", counts.index, MAX_CANCELLED, "requests were cancelled"),
        ("declined", counts.index, MAX_CANCELLED, "requests were declined"),
    ):
        total = counts.reindex(among).sum()
        if total >= MIN_OUTCOMES and (share := counts.get(outcome, 0) / total) > most:
            cause = "the export leaves out finished visits, or their status is read wrongly"
            yield outcome, f"{share:.0%} of {what}. Most likely {cause}. {advice}"


def _cause(settings: Settings, calendar: str, estimate: CalendarEstimate) -> str:
    own = settings.calendars[calendar]
    staffed = own.providers * sum(end - start for d in WEEKDAYS for start, end in own.sessions(d))
    work = sum(
        sum(each.asked.values()) * (1 - each.no_show) * each.mean_minutes
        for each in estimate.complaints.values()
    )
    if work <= _OVERLOAD * staffed:
        return (
            "The hours would hold the visits, so most likely revenue and the costs in [money] "
            "are in different units, or `booking_limit` or `slot_minutes` leaves too few places."
        )
    lengths = "default_visit_minutes" if "lengths" in estimate.assumed else "the visits' lengths"
    return (
        f"The records ask for {work / 60:,.0f} hours of visits a week and the settings staff "
        f"{staffed / 60:,.0f}. Most likely `providers`, `hours` or {lengths} are wrong, or several "
        "calendars' records are in this one."
    )
