"""Which zones are being heard at a moment. An empty room is quiet too, but it is not silent."""

from typing import NamedTuple

from clinicloop.common.time_spans import MINUTE, at, wall_time
from clinicloop.settings.clinic import Settings
from ingest.presence.spans import covers
from ingest.presence.stays import LONGEST_SILENCE, Stay
from ingest.presence.tracking import Survey


class ZoneStatus(NamedTuple):
    last: float | None  # the last sign of life today from any of the zone's readers
    has_heartbeat: bool  # one of them sends a regular one
    silent: bool  # it should be heard, and is not


def hearing_by_zone(survey: Survey, settings: Settings, moment: float) -> dict[str, ZoneStatus]:
    midnight = wall_time(at(moment, settings.zone).date(), 0, settings.zone)
    found = {}
    for name, watch in survey.presence.zones.items():
        own = [
            survey.uptimes[each] for each in settings.zones[name].readers & survey.uptimes.keys()
        ]
        last = max((uptime.last for uptime in own if uptime.last >= midnight), default=None)
        lapse = max((uptime.lapse for uptime in own if uptime.lapse), default=None)
        quiet = last is not None and moment - last > (lapse or LONGEST_SILENCE)
        silent = covers(watch.down, moment, moment) or (
            quiet and (lapse is not None or _lost_someone(name, survey))
        )
        found[name] = ZoneStatus(last, lapse is not None, silent)
    return found


def _lost_someone(zone: str, survey: Survey) -> bool:
    """Whether the zone fell quiet on a badge that has not turned up where it should."""
    kinds = {name: watch.kind for name, watch in survey.presence.zones.items()}
    last = survey.last_reads.get(zone)
    if last is None or kinds[zone] not in ("waiting_room", "exam_room"):
        return False
    # The way out is short and a badge may pass it unread, so all else must be quiet too.
    others_heard = max(survey.last_reads.values()) > last + MINUTE
    if kinds[zone] == "exam_room" and (others_heard or "exit" not in kinds.values()):
        return False

    def left(stay: Stay) -> bool:
        glimpses = survey.tracks[stay.tag].glimpses
        return any(each.first > stay.last and kinds[each.zone] == "exit" for each in glimpses)

    return any(
        stay.zone == zone and last - stay.last <= stay.rhythm.patience and not left(stay)
        for route in survey.routes.values()
        for stay in route[-1:]
    )
