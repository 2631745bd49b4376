"""Stays to episodes: each patient's way from the desk to an exam room."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from math import inf
from statistics import median

from ingest.presence.censoring import GOING, EdgeEvidence
from ingest.presence.consultations import BRIEF, time_in_room, time_together
from ingest.presence.occupancy import displaced_at, unlisted_staff, was_shadowed
from ingest.presence.results import Episode, Length, ZoneUptime
from ingest.presence.site import Site
from ingest.presence.spans import Span, union
from ingest.presence.stays import Stay, Track

_CHECK_IN = 120.0  # before that, a badge at the desk was lying in its drawer
_LONGEST_PAUSE = 1800.0  # between two stays of one patient
_SHORTEST_WAIT = 60.0
_LONGEST_STAY = 4 * 3600.0
_LONG_STAY = 2700.0
_ON_DUTY = 5400.0  # a provider heard this near was wearing the badge
_HANDED_BACK = 600.0


class Rooms:
    """The stays in each exam room, in order of time."""

    def __init__(
        self, tracks: Mapping[str, Track], site: Site, listening: Mapping[str, ZoneUptime]
    ):
        self.site = site
        self.providers = self._by_room(
            stay for tag in site.staff if tag in tracks for stay in tracks[tag].stays
        )
        shifts: dict[str, list[Span]] = defaultdict(list)
        for stay in chain(*self.providers.values()):
            shifts[site.staff[stay.tag]].append((stay.first - _ON_DUTY, stay.last + _ON_DUTY))
        self._shifts = [(name, *span) for name in sorted(shifts) for span in union(shifts[name])]
        routes = {tag: track.stays for tag, track in tracks.items() if tag not in site.staff}
        routes = {tag: self._without_passing(stays) for tag, stays in routes.items()}
        self.unlisted = unlisted_staff(self._by_room(chain(*routes.values())))
        self.routes = {tag: stays for tag, stays in routes.items() if tag not in self.unlisted}
        self.patients = self._by_room(chain(*self.routes.values()))
        self.routes = {tag: self._mended(stays, listening) for tag, stays in self.routes.items()}
        self.patients = self._by_room(chain(*self.routes.values()))
        self.roomed = list(chain(*self.patients.values()))

    def kind(self, stay: Stay) -> str:
        return self.site.zones[stay.zone].kind

    def attended(self, room: str) -> list[Span]:
        return [span for stay in self.providers[room] for span in stay.heard]

    def on_duty(self, moment: float) -> list[str]:
        return [calendar for calendar, start, end in self._shifts if start < moment < end]

    def _by_room(self, stays: Iterable[Stay]) -> dict[str, list[Stay]]:
        rooms: dict[str, list[Stay]] = defaultdict(list)
        for stay in sorted(stays, key=lambda stay: (stay.first, stay.tag)):
            if self.kind(stay) == "exam_room":
                rooms[stay.zone].append(stay)
        return rooms

    def _without_passing(self, stays: list[Stay]) -> list[Stay]:
        """Drop the moments in an exam room, unless nothing else is known of the badge."""
        return [
            stay
            for stay in stays
            if self.kind(stay) != "exam_room" or stay.end - stay.start >= BRIEF or len(stays) == 1
        ]

    def _mended(self, stays: list[Stay], listening: Mapping[str, ZoneUptime]) -> list[Stay]:
        mended = stays[:1]
        for stay in stays[1:]:
            room = stay.zone
            if self.kind(stay) == "exam_room" and was_shadowed(
                mended[-1], stay, self.patients[room], self.attended(room), listening[room].down
            ):
                mended[-1].absorb(stay)
            else:
                mended.append(stay)
        return mended


def find_episodes(
    rooms: Rooms, tracks: Mapping[str, Track], evidence: EdgeEvidence, newest: float = inf
) -> list[Episode]:
    """Find the patients' episodes. A wait that lasts to the `newest` read counts, however short."""
    usual = median([stay.end - stay.start for stay in rooms.roomed] or [0.0])
    episodes = []
    for tag, route in rooms.routes.items():
        exits = [stay.first for stay in tracks[tag].glimpses if rooms.kind(stay) == "exit"]
        for stay, lead_up, fresh in _destinations(route, exits, rooms, newest):
            episode = Episode(
                tag=tag,
                start=stay.start,
                end=stay.end,
                arrived=_arrival([*lead_up, stay], rooms),
                roomed=rooms.kind(stay) == "exam_room",
                fresh=fresh,
                reads=stay.reads,
                calendar=rooms.site.zones[stay.zone].calendar,
                in_room=None,
                with_staff={},
                staffed=rooms.on_duty(stay.first),
            )
            if episode.roomed:
                episode = _measured(episode, stay, rooms, evidence, usual)
            episodes.append(episode)
    return sorted(episodes, key=lambda episode: (episode.start, episode.tag))


def _destinations(
    route: Sequence[Stay], exits: Sequence[float], rooms: Rooms, newest: float
) -> Iterator[tuple[Stay, list[Stay], bool]]:
    """Yield each exam room or last wait, the stays before, and if the badge changed hands."""
    fresh = False
    for outing, handed_back in _outings(route, exits, rooms):
        fresh |= handed_back
        exams = [at for at, stay in enumerate(outing) if rooms.kind(stay) == "exam_room"]
        waits = [
            at
            for at, stay in enumerate(outing)
            if rooms.kind(stay) == "waiting_room"
            and stay.last - stay.first <= _LONGEST_STAY
            and (
                stay.last - stay.first >= _SHORTEST_WAIT
                or (stay is route[-1] and newest - stay.last <= stay.rhythm.patience + BRIEF)
            )
        ]
        since = 0  # An exit may go unheard, so what came before the last room may be another's.
        for position in exams or waits[-1:]:
            yield outing[position], outing[since:position], fresh
            fresh, since = False, position + 1


def _outings(
    route: Sequence[Stay], exits: Sequence[float], rooms: Rooms
) -> Iterator[tuple[list[Stay], bool]]:
    """The route, cut where the badge left or fell silent, with whether it was handed in before."""
    has_exit = any(zone.kind == "exit" for zone in rooms.site.zones.values())
    outing: list[Stay] = []
    handed_back = False
    for stay in route:
        kind = rooms.kind(stay)
        since = outing[-1].last if outing else stay.first
        left = kind == "exit" or (kind == "desk" and any(since < t < stay.first for t in exits))
        if kind == "desk" and not has_exit:
            exams = [earlier for earlier in outing if rooms.kind(earlier) == "exam_room"]
            left = bool(exams) and stay.last - exams[-1].last > _HANDED_BACK
        if left or stay.first - since > _LONGEST_PAUSE:
            yield outing, handed_back
            outing, handed_back = [], left
        if kind != "exit":
            outing.append(stay)
    yield outing, handed_back


def _arrival(stays: Sequence[Stay], rooms: Rooms) -> float | None:
    first = stays[0]
    if rooms.kind(first) == "desk":
        return max(first.start, first.end - _CHECK_IN)
    return first.start if rooms.kind(first) == "waiting_room" else None


def _measured(
    episode: Episode, stay: Stay, rooms: Rooms, evidence: EdgeEvidence, usual: float
) -> Episode:
    others = [other for other in rooms.patients[stay.zone] if other is not stay]
    displaced = displaced_at(stay, others, rooms.attended(stay.zone))
    # A badge that is seldom read may have been there for longer, but not in another's time.
    neighbours = others + [other for other in rooms.routes[stay.tag] if other is not stay]
    free = (
        max((other.last for other in neighbours if other.last <= stay.first), default=-inf),
        displaced
        or min((other.first for other in neighbours if other.first >= stay.last), default=inf),
    )
    seconds = stay.end - stay.start
    forgotten = seconds > _LONGEST_STAY or (
        seconds > max(_LONG_STAY, 3 * usual) and not evidence.followed(stay, GOING)
    )
    if forgotten and displaced is None:
        free = (free[0], stay.last - _CHECK_IN)
    left_behind = forgotten or displaced is not None

    by_calendar: dict[str, list[Stay]] = defaultdict(list)
    for provider in rooms.providers[stay.zone]:
        by_calendar[rooms.site.staff[provider.tag]].append(provider)
    with_staff: dict[str, Length] = {
        calendar: length
        for calendar, providers in by_calendar.items()
        if (length := time_together(stay, providers, evidence, free, left_behind))
    }
    return episode._replace(
        end=displaced or episode.end,
        in_room=None if left_behind else time_in_room(stay, evidence),
        with_staff=with_staff,
    )
