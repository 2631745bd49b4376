"""A calendar's day at one moment, from the same cases as the night's visits."""

from datetime import UTC, datetime
from functools import cache

from clinicloop.booking.bookings import OFF_THE_DIARY
from clinicloop.booking.day_state import DayState, Room, Stage, VisitState
from clinicloop.booking.groups import group_types
from clinicloop.clinic import Clinic
from clinicloop.common.complaints import complaint_name
from clinicloop.common.time_spans import MINUTE, at, wall_time
from clinicloop.flow.badges import Badges
from clinicloop.flow.evidence import calendars_of, evidence_of
from clinicloop.flow.hearing import hearing_by_zone
from clinicloop.flow.liveness import Liveness
from clinicloop.flow.progress import VisitProgress, limit_to_providers, progress_of
from clinicloop.settings.clinic import Settings
from clinicloop.visits.assemble import is_visit, zones_of
from clinicloop.visits.evidence import Case
from clinicloop.visits.lengths import CalendarOf, best_length


def day_state(clinic: Clinic, calendar: str, moment: datetime | None = None) -> DayState:
    """The day by the evidence stamped up to the moment, by default now. A bare time is local."""
    settings = clinic.settings
    moment = moment or datetime.now(UTC)
    moment = (
        moment.astimezone(settings.zone) if moment.tzinfo else moment.replace(tzinfo=settings.zone)
    )
    day, zone = moment.date(), settings.zone
    kept = evidence_of(clinic, day)
    evidence, settings = kept.until(moment.timestamp()), kept.settings
    calendar_of: CalendarOf = cache(settings.calendar_of_record)

    hearing = hearing_by_zone(evidence.survey, settings, evidence.moment)
    badges = Badges(evidence.survey, hearing, settings.rfid.staff, evidence.moment)
    visits = [
        progress_of(
            case,
            badges.whereabouts(case),
            best_length(case, [*calendars_of(case, settings), calendar][0], calendar_of),
            evidence.moment,
        )
        for case in evidence.cases.get(calendar, [])
        if case.status not in OFF_THE_DIARY
    ]
    badged = calendar in map(calendar_of, settings.rfid.staff.values())
    providers = max(settings.opening(calendar, day).providers, 1)
    limit_to_providers(_by_visit(visits, settings), providers, evidence.moment, badged=badged)
    midnight = wall_time(day, 0, settings.zone)
    visits = [visit for visit in visits if visit.case.start >= midnight or visit.is_inside]
    zones = {n: hearing[n] for n in zones_of(calendar, evidence.survey.presence, calendar_of)}
    liveness = Liveness(evidence, settings, calendar, zones, visits)
    last, trouble = liveness.verdict()
    return DayState(
        moment,
        None if last is None else at(last, settings.zone),
        trouble is None,
        tuple(
            _visit_state(visit, calendar, settings, evidence.moment, live=trouble is None)
            for visit in visits
            if _is_listed(visit, evidence.moment, calendar_of)
        ),
        trouble,
        tuple(
            Room(name, settings.zones[name].kind, heard.silent, heard.last is not None)
            for name, heard in zones.items()
        ),
        liveness.sees_arrivals(),
        tuple(
            (at(wall_time(day, first, zone), zone), at(wall_time(day, end, zone), zone))
            for first, end in evidence.blocked.get(calendar, ())
        ),
    )


def may_be_live(clinic: Clinic, moment: datetime) -> bool:
    """Whether the clinic has readers, or any stage was reported by this local time. It is quick."""
    if clinic.settings.zones:
        return True
    return bool(evidence_of(clinic, moment.date()).until(moment.timestamp()).events)


def _by_visit(patients: list[VisitProgress], settings: Settings) -> list[list[VisitProgress]]:
    """Patients by the visit that they share: a group session's together, and others alone."""
    found: dict[object, list[VisitProgress]] = {}
    groups = group_types(settings)
    for each in patients:
        complaint = _complaint(each.case, settings) if groups else None
        key = (complaint, each.case.start) if complaint in groups else each
        found.setdefault(key, []).append(each)
    return list(found.values())


def _complaint(case: Case, settings: Settings) -> str:
    text = case.scheduled.record.complaint if case.scheduled else None
    return complaint_name(text, settings.complaint_spellings)


def _is_listed(visit: VisitProgress, moment: float, calendar_of: CalendarOf) -> bool:
    case = visit.case
    if case.scheduled is None:
        waited = visit.is_inside and moment - case.start >= MINUTE
        return waited or is_visit(case, calendar_of)
    if case.status not in ("noshow", "left"):
        return True
    # An outcome holds from its stamp, or with none from the start, until the patient turns up.
    stamp = case.scheduled.record.updated_at
    if stamp is None:
        return visit.is_inside if visit.times else moment < case.start
    return visit.is_inside and max(visit.times.values()) > stamp.timestamp()


def _visit_state(
    visit: VisitProgress, calendar: str, settings: Settings, moment: float, *, live: bool
) -> VisitState:
    case, badge, zone = visit.case, visit.badge, settings.zone
    record = case.scheduled.record if case.scheduled else None
    times = {stage: at(time, zone) for stage, time in visit.times.items()}
    stage: Stage = visit.stage or ("overdue" if live and case.start < moment else "expected")
    began = times.get("consult_start")
    asked = record.requested_at if record else None
    complaint = _complaint(case, settings)
    return VisitState(
        case.appointment_id,
        at(case.start if record else min(visit.times.values(), default=case.start), zone),
        complaint,
        stage,
        since=times.get(stage),
        channel=case.scheduled.channel(settings) if case.scheduled else "walk_in",
        requested_at=asked and asked.astimezone(zone),
        arrived=min(times.values(), default=None),
        place=badge.zone if badge and badge.left is None and stage != "check_out" else None,
        provider=badge.provider if badge else None,
        began=began,
        ended=times.get("consult_end") or (began and times.get("check_out")),
        booked_minutes=record.booked_minutes if record else None,
        in_group=settings.complaint(complaint).group_size > 1,
        partners=tuple(name for name in calendars_of(case, settings) if name != calendar),
    )
