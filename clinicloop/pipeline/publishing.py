"""Making a night's policies live, in one transaction for each calendar."""

from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import NamedTuple

from clinicloop.clinic import Clinic
from clinicloop.common.messages import Message
from clinicloop.pipeline.gate.sense_checks import is_absurd
from clinicloop.pipeline.gating import open_candidates
from clinicloop.planning.horizon import horizon
from clinicloop.policies.limits import faults_by_day, live_breaches, stored_breaches
from clinicloop.policies.stand_ins import fits, stand_in
from clinicloop.settings.clinic import Settings
from clinicloop.warehouse.database import Connection
from clinicloop.warehouse.policies.audit import NIGHTLY_RUN, add_audit_entry, operator
from clinicloop.warehouse.policies.candidates import Candidate, night_candidates
from clinicloop.warehouse.policies.nights import (
    PublishedDate,
    State,
    find_night,
    latest_night,
    record_night,
)
from clinicloop.warehouse.policies.versions import (
    Origin,
    PolicyVersion,
    add_version,
    carry_forward,
    publishing_lock,
    select_versions,
    set_live,
    withdraw,
)


@dataclass
class Publication:
    days: dict[str, list[date]] = field(default_factory=dict)
    """The days, grouped by what happened to them."""
    held: list[Message] = field(default_factory=list)

    def add(self, outcome: str, day: date) -> None:
        self.days.setdefault(outcome, []).append(day)


# Outcomes that leave the warehouse as it was need no audit entry.
_QUIET = ("past", "unchanged", "newer_kept", "kept", "uncovered")


class _Verdict(NamedTuple):
    """What the gate's objections are about."""

    data_is_suspect: bool
    is_absurd: bool


def publish_calendar(
    clinic: Clinic, calendar: str, through: date, force_reason: str | None = None
) -> Publication:
    """Publish a calendar's night. A `force_reason` overrules the gate's objections."""
    settings, publication, force = clinic.settings, Publication(), bool(force_reason)
    with clinic.warehouse.write(publishing_lock(calendar)) as connection:
        night = find_night(connection, calendar, through)
        stored = night_candidates(connection, calendar, through)
        checked = [each for each in stored if each.objections is not None]
        candidates = open_candidates(settings, calendar, through, checked, "checked")
        objections = (candidates[0].objections if candidates else None) or []
        upheld = [each for each in night.findings if each.message in objections] if night else []
        verdict = _Verdict(bool(upheld), any(map(is_absurd, upheld)))
        first = _first_coming_day(connection, calendar, through)
        coming = [each for each in candidates if each.day >= first]
        for candidate in candidates:
            outcome = "past"
            if candidate.day >= first:
                outcome = _publish_day(connection, settings, candidate, verdict, force)
            publication.add(outcome, candidate.day)
        _withdraw_closed_days(connection, settings, calendar, through, first, publication)
        if not force:
            publication.held += objections if _objections_matter(connection, coming) else []
            live = select_versions(connection, calendar, first, date.max, live=True)
            publication.held += _live_breaches(
                connection, settings, live, through, publication.held
            )
        state: State = "held" if publication.held else "published"
        is_accepted = force or not verdict.data_is_suspect
        accepted = {"accepted_estimate": night.estimate} if night and is_accepted else {}
        dates = _dates(connection, calendar, through, publication)
        record_night(
            connection, calendar, through, state, reasons=publication.held, dates=dates, **accepted
        )
        _audit(connection, calendar, through, publication, force_reason)
    return publication


def _first_coming_day(connection: Connection, calendar: str, through: date) -> date:
    """Days up to the newest night's are over, and stay as they were served, whatever is rerun."""
    newest = latest_night(connection, calendar)
    return max(through, newest.through if newest else through) + timedelta(days=1)


def _dates(
    connection: Connection, calendar: str, through: date, publication: Publication
) -> list[PublishedDate]:
    live = select_versions(connection, calendar, through, date.max, live=True)
    numbers = {each.day: each.version for each in live}
    return sorted(
        PublishedDate(day, outcome, numbers.get(day))
        for outcome, days in publication.days.items()
        for day in days
    )


def _objections_matter(connection: Connection, candidates: list[Candidate]) -> bool:
    """Do the objections still matter: is some day neither forced through nor on newer data?"""
    for candidate in (each for each in candidates if each.objections):
        known = select_versions(connection, candidate.calendar, candidate.day, candidate.day)
        if not any(
            each.through > candidate.through
            or (each.origin == "forced" and _is_version_of(each, candidate))
            for each in known
        ):
            return True
    return False


def _live_breaches(
    connection: Connection,
    settings: Settings,
    live: list[PolicyVersion],
    through: date,
    held: list[Message],
) -> list[Message]:
    """The limits that live policies break, be they pinned, forced or older than the limit."""
    faults = faults_by_day(connection, [v for v in live if v.through <= through], settings.gate)
    told = [reason.facts for reason in held]
    return live_breaches(
        {day: said for day, said in faults.items() if any(each.facts not in told for each in said)},
        [each.day for each in live],
    )


def cover_open_days(clinic: Clinic, calendar: str, through: date) -> Publication:
    """After a failed night, gives days that entered the horizon last week's policy."""
    settings, publication = clinic.settings, Publication()
    with clinic.warehouse.write(publishing_lock(calendar)) as connection:
        first = _first_coming_day(connection, calendar, through)
        for day in settings.open_days(calendar, *horizon(settings, through)):
            if day >= first and not select_versions(connection, calendar, day, day, live=True):
                publication.add(_cover(connection, settings, calendar, day, through), day)
        _audit(connection, calendar, through, publication, None)
    return publication


def _publish_day(
    connection: Connection, settings: Settings, candidate: Candidate, verdict: _Verdict, force: bool
) -> str:
    day = candidate.day
    known = select_versions(connection, candidate.calendar, day, day)
    live = next((version for version in known if version.live), None)
    if live and any(version.through > candidate.through for version in known):
        return "newer_kept"
    same = [version for version in known if _is_version_of(version, candidate)]
    accepted = [version for version in same if version.origin in ("solved", "forced")]
    # Running a night again must not undo a rollback of it. But if other settings or data were
    # published for the same night since, going back to these is a change.
    overrules = force and candidate.objections and all(v.origin != "forced" for v in same)
    if live and accepted and not overrules and not _rerun_differently(known, accepted[-1]):
        return "unchanged"
    if force or not candidate.objections:
        origin: Origin = "forced" if candidate.objections else "solved"
        number = add_version(connection, candidate, day, origin)
        if live and live.pinned:
            return "pinned"
        set_live(connection, candidate.calendar, day, number)
        return "forced" if candidate.objections else "published"
    # On sound data, the policy that breaks the limits less is the lesser evil. If it has been
    # live and was rolled back, an operator has judged otherwise.
    was_undone = same and not _rerun_differently(known, same[-1])
    may_replace = not (verdict.data_is_suspect or was_undone)

    def is_no_worse(other: PolicyVersion) -> bool:
        own, others = (
            sum(breach.excess for breach in stored_breaches(connection, each, settings.gate))
            for each in (candidate, other)
        )
        is_older = other.through < candidate.through
        return not may_replace or others < own or (others == own and not (own and is_older))

    if live and (live.pinned or (fits(connection, settings, live, day) and is_no_worse(live))):
        return "kept"
    source = stand_in(connection, settings, candidate.calendar, day, candidate.through)
    if source and is_no_worse(source):
        carry_forward(connection, source, day)
        return "carried"
    if verdict.is_absurd:
        if live:  # it offers hours that the day no longer has
            withdraw(connection, candidate.calendar, day)
        return "withheld"
    number = add_version(connection, candidate, day, "provisional")
    set_live(connection, candidate.calendar, day, number)
    return "provisional"


def _is_version_of(version: PolicyVersion, candidate: Candidate) -> bool:
    same_policy = version.solution == candidate.solution and version.context == candidate.context
    return same_policy and version.through == candidate.through


def _rerun_differently(known: list[PolicyVersion], accepted: PolicyVersion) -> bool:
    return any(later.origin != "carried" for later in known[known.index(accepted) + 1 :])


def _cover(
    connection: Connection, settings: Settings, calendar: str, day: date, through: date
) -> str:
    source = stand_in(connection, settings, calendar, day, through)
    if source is None:
        return "uncovered"
    carry_forward(connection, source, day)
    return "carried"


def _withdraw_closed_days(
    connection: Connection,
    settings: Settings,
    calendar: str,
    through: date,
    first: date,
    publication: Publication,
) -> None:
    for live in select_versions(connection, calendar, first, date.max, live=True):
        if live.through <= through and not settings.sessions(calendar, live.day):
            withdraw(connection, calendar, live.day)
            publication.add("withdrawn", live.day)


def _audit(
    connection: Connection,
    calendar: str,
    through: date,
    publication: Publication,
    force_reason: str | None,
) -> None:
    for outcome, days in publication.days.items():
        if outcome in _QUIET:
            continue
        detail = f"data through {through}, for {', '.join(map(str, sorted(days)))}"
        actor, reason = NIGHTLY_RUN, ""
        if outcome == "forced":
            actor, reason = operator(), force_reason or ""
        elif outcome in ("carried", "provisional", "withheld"):
            reason = " ".join(map(str, publication.held)) or "The night failed."
        action = "stored behind a pin" if outcome == "pinned" else outcome
        add_audit_entry(connection, actor, action, calendar, detail, reason)
