"""How far a visit has come, by its badge."""

from typing import NamedTuple

from clinicloop.common.time_spans import MINUTE
from clinicloop.visits.evidence import Case
from ingest.presence.results import Episode
from ingest.presence.site import Site
from ingest.presence.spans import within
from ingest.presence.stays import LONGEST_SILENCE, Stay
from ingest.presence.tracking import Survey

_STEPPING_OUT = 3 * MINUTE  # for which a provider who is heard nowhere may still come back
_UNHEARD_WAIT = 30 * MINUTE


class Whereabouts(NamedTuple):
    zone: str
    left: float | None  # when the badge went from there for good
    gone: float | None  # and from the clinic
    provider: str | None  # the staff badge that is with it, or was last
    attended: bool  # that provider has not finished with it


def whereabouts(case: Case, survey: Survey, site: Site, moment: float) -> Whereabouts:
    """Of a case that has episodes."""
    episode = next((each for each in case.episodes[::-1] if each.roomed), case.episodes[-1])
    stay = min(survey.routes[episode.tag], key=lambda each: abs(each.start - episode.start))
    left, gone = _departure(episode, stay, survey, site, moment)
    calls = [
        call
        for tag in site.staff.keys() & survey.tracks.keys()
        for call in survey.tracks[tag].stays
        if call.zone == stay.zone
        and any(
            call.first < met.end and call.last > met.start for met in episode.with_staff.values()
        )
    ]
    if not calls:
        return Whereabouts(stay.zone, left, gone, None, attended=False)
    call = max(calls, key=lambda each: (each.last, each.tag))
    moved_on = any(_is_move(call, other) for other in survey.tracks[call.tag].stays)
    patience = max(_STEPPING_OUT, call.rhythm.patience)
    attended = left is None and not moved_on and not _unheard(call, patience, survey, moment)
    return Whereabouts(stay.zone, left, gone, call.tag, attended)


def _departure(
    episode: Episode, stay: Stay, survey: Survey, site: Site, moment: float
) -> tuple[float | None, float | None]:
    if episode.end < stay.end:  # the badge stayed behind, and the room has its next patient
        return episode.end, episode.end
    track = survey.tracks[stay.tag]
    later = [other for other in track.stays if _is_move(stay, other)]
    exits = [
        other.first
        for other in later + [each for each in track.glimpses if each.first > stay.last]
        if site.zones[other.zone].kind == "exit"
        and (other in later or _unheard(stay, stay.rhythm.patience, survey, moment))
    ]
    if exits:
        return stay.end, stay.end
    last = max([stay, *later], key=lambda each: each.last)
    if episode.roomed and any(site.zones[other.zone].kind != "exam_room" for other in later):
        silent = _unheard(last, LONGEST_SILENCE, survey, moment)
        return stay.end, stay.end if silent or site.zones[last.zone].kind == "desk" else None
    patience = max(LONGEST_SILENCE, last.rhythm.patience) if episode.roomed else _UNHEARD_WAIT
    return (stay.end, stay.end) if _unheard(last, patience, survey, moment) else (None, None)


def _is_move(stay: Stay, other: Stay) -> bool:
    return other.zone != stay.zone and other.last > stay.last and other.reads > 1


def _unheard(stay: Stay, seconds: float, survey: Survey, moment: float) -> bool:
    """For that long, in a zone that is not known to have been deaf."""
    deaf = within(survey.presence.zones[stay.zone].down, stay.last, moment)
    return moment - (deaf[-1][1] if deaf else stay.last) > seconds
