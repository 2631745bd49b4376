"""Could a clinic be like this at all? These checks need no earlier night to compare with.

Their bounds lie far from any working practice, so that they catch a wrong unit, column or
setting and never a busy clinic.
"""

from collections.abc import Iterator
from datetime import timedelta

import pandas as pd

from clinicloop.common.messages import Message
from clinicloop.policies.limits import turn_away_share
from clinicloop.settings.clinic import Settings
from clinicloop.settings.hours import WEEKDAYS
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

_Faults = Iterator[tuple[str, Message]]  # each with the name by which it is known on later nights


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
    """Finds what is absurd in a policy's simulated `figures`."""
    if "demand" in estimate.assumed or estimate.window.appointments < MIN_APPOINTMENTS:
        return []
    faults, cause = {}, _likely_cause(settings, calendar, estimate)
    declined, recorded = figures["declined_share"] or 0.0, estimate.demand.declined_share
    # A clinic that is merely full declines as many already.
    if 1 - declined < MIN_BOOKED_RATIO * (1 - recorded):
        faults["declines"] = Message("absurd_declines", share=declined, recorded=recorded, **cause)
    if (left := turn_away_share(figures)) > MAX_TURN_AWAY:
        faults["turn_aways"] = Message("absurd_turn_aways", share=left, **cause)
    return [Finding(f"{OF_POLICY} {what}", fault, blocking=True) for what, fault in faults.items()]


def _lengths(settings: Settings, calendar: str, visits: pd.DataFrame) -> _Faults:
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
            cause, meant = "in_seconds", typical / 60
        elif what == "visit" and too_short[each.index].mean() > 0.5:
            cause, meant = "in_hours", typical * 60
        else:
            continue
        facts = {"visit": what, "verb": verb, "minutes": typical, "cause": cause, "meant": meant}
        yield f"length of a {what}", Message("absurd_length", "correct_lengths", **facts)
        return


def _outcomes(visits: pd.DataFrame, estimate: CalendarEstimate) -> _Faults:
    missed = estimate.no_shows.overall
    if missed.value > MAX_NO_SHOW and missed.low > 0.5:
        yield "no_shows", Message("absurd_no_shows", "check_statuses", share=missed.value)
    counts = visits["outcome"].value_counts()
    for outcome, among, most in (
        ("left", ["left", "fulfilled"], MAX_LEFT),
        ("cancelled", counts.index, MAX_CANCELLED),
        ("declined", counts.index, MAX_CANCELLED),
    ):
        total = counts.reindex(among).sum()
        if total >= MIN_OUTCOMES and (share := counts.get(outcome, 0) / total) > most:
            message = Message("absurd_outcomes", "check_statuses", outcome=outcome, share=share)
            yield outcome, message


def _likely_cause(settings: Settings, calendar: str, estimate: CalendarEstimate) -> Document:
    """The facts that say why a policy is absurd: too much work for the hours, or else its costs."""
    own = settings.calendars[calendar]
    staffed = own.providers * sum(end - start for d in WEEKDAYS for start, end in own.sessions(d))
    work = sum(
        sum(each.asked.values()) * (1 - each.no_show) * each.mean_minutes
        for each in estimate.complaints.values()
    )
    lengths = "default_visit_minutes" if "lengths" in estimate.assumed else "the visits' lengths"
    cause = "wrong_costs" if work <= _OVERLOAD * staffed else "overloaded"
    return {"cause": cause, "asked": work / 60, "staffed": staffed / 60, "lengths": lengths}
