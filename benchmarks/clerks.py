"""Desks with habits, and the same desks after a clerk has read one sentence of What would change.

They work in `clinicloop.simulation` from the sentence alone, and share no code with the replay.
"""

import re
from collections.abc import Callable, Iterator
from heapq import merge
from itertools import groupby
from random import Random

from clinicloop.simulation.desks import Desk, FirstAvailable, Standing
from clinicloop.simulation.requests import NOON, Offer, Request
from clinicloop.simulation.scenario import Scenario

Allows = Callable[[Request, Offer, Standing], bool]


def scattering(desk: Desk) -> Desk:
    """Patients choose any time of the earliest day, even one that is then double booked."""

    def offers(request: Request, standing: Standing) -> Iterator[Offer]:
        for _, same_day in groupby(desk(request, standing), lambda offer: offer.day):
            choices = list(dict.fromkeys(same_day))
            yield from Random(request.appointment_id).sample(choices, len(choices))

    return offers


def booking_for(minutes: int, desk: Desk, complaint: str | None = None) -> Desk:
    """Visits of a type, or all, get so long, unless a desk around this one has said otherwise."""

    def offers(request: Request, standing: Standing) -> Iterator[Offer]:
        is_meant = complaint in (None, request.complaint) and not request.minutes
        return desk(request._replace(minutes=minutes) if is_meant else request, standing)

    return offers


HABITS: dict[str, Callable[[Scenario], Desk]] = {
    "holds and doubles": FirstAvailable,
    "doubles freely": lambda scenario: scattering(FirstAvailable(scenario, 0.15, 0.35)),
    "one slot for all": lambda scenario: booking_for(
        15, scattering(FirstAvailable(scenario, 0, 0))
    ),
    "two slots for all": lambda scenario: booking_for(30, FirstAvailable(scenario, 0.15, 0)),
    "never doubles": lambda scenario: FirstAvailable(scenario, 0.15, 0),
    "takes everyone": lambda scenario: scattering(FirstAvailable(scenario, 0, 1)),
}


class Clerk:
    """Gives the desk that follows a sentence, and otherwise books as `desk` does."""

    def __init__(self, scenario: Scenario, desk: Desk) -> None:
        self._scenario, self._desk = scenario, desk
        self._step, self._staff = scenario.calendar.slot_minutes, scenario.calendar.providers

    def following(self, sentence: str) -> tuple[str, Desk]:
        """The kind of change, and the desk."""
        kinds: dict[str, tuple[str, Callable[..., Desk]]] = {
            "Stop double booking": (r"Stop double booking(.*)\.", self._no_overlaps),
            "Book longer": (r"Book (.+) for (\d+) minutes instead of \d+\.", self._longer),
            "Book shorter": (r"Book (.+) for (\d+) minutes instead of \d+, and", self._shorter),
            "Keep the end free": (r"Keep the last (\d+) minutes (.+) free", self._end_free),
            "Leave a gap": (r"Leave a slot empty at (.+) to", self._gaps),
            "Hold slots for the day": (r"Keep a slot at (.+) for", self._holding),
            "Double book some slots": (r"Double book (the first|one slot)", self._doubling),
        }
        for kind, (pattern, desk) in kinds.items():
            if match := re.match(pattern, sentence):
                return kind, desk(*match.groups())
        raise ValueError(f"No clerk here can follow {sentence!r}")

    def _only(self, allows: Allows) -> Desk:
        return lambda request, standing: (
            offer for offer in self._desk(request, standing) if allows(request, offer, standing)
        )

    def _has_room(
        self, offer: Offer, standing: Standing, places: int, where: Callable[[int], bool]
    ) -> bool:
        booked = standing.get(offer.day, {}).values()
        return all(
            sum(each.start <= at < each.start + each.minutes for each in booked) < places
            for at in filter(
                where, range(offer.start, offer.start + int(offer.minutes), self._step)
            )
        )

    def _session(self, offer: Offer) -> tuple[int, int]:
        return max(each for each in self._scenario.sessions(offer.day) if each[0] <= offer.start)

    def _runs_into_last(self, minutes: int, offer: Offer, when: str) -> bool:
        session = self._session(offer)
        is_last = session == self._scenario.sessions(offer.day)[-1]
        is_meant = {"before closing": is_last, "before the break": not is_last}.get(when, True)
        return is_meant and offer.start + offer.minutes > session[1] - minutes

    def _no_overlaps(self, when: str) -> Desk:
        def where(at: int) -> bool:
            return not when or (at < NOON) == ("before" in when)

        return self._only(lambda _, o, standing: self._has_room(o, standing, self._staff, where))

    def _longer(self, visits: str, minutes: str) -> Desk:
        return booking_for(int(minutes), self._desk, _named(visits))

    def _shorter(self, visits: str, minutes: str) -> Desk:
        return booking_for(int(minutes), self._filling(), _named(visits))

    def _end_free(self, minutes: str, when: str) -> Desk:
        return self._only(lambda _, offer, __: not self._runs_into_last(int(minutes), offer, when))

    def _gaps(self, times: str, *, on_the_day: bool = True) -> Desk:
        minutes = {60 * int(h) + int(m) for h, m in re.findall(r"(\d\d):(\d\d)", times)}
        return self._only(
            lambda request, offer, standing: (
                (offer.day == request.asked_on and not on_the_day)
                or self._has_room(offer, standing, self._staff - 1, minutes.__contains__)
            )
        )

    def _holding(self, times: str) -> Desk:
        return self._gaps(times, on_the_day=False)

    def _also(self, other: Desk, allows: Callable[[Offer], bool] = bool) -> Desk:
        """The other desk's offers come before a later day."""

        def offers(request: Request, standing: Standing) -> Iterator[Offer]:
            if (usual := next(self._desk(request, {}), None)) is None:
                return iter(())
            more = filter(allows, other(request._replace(minutes=int(usual.minutes)), standing))
            return merge(self._desk(request, standing), more, key=lambda offer: offer.day)

        return offers

    def _filling(self) -> Desk:
        return self._also(FirstAvailable(self._scenario, held=0, doubled=0))

    def _doubling(self, which: str) -> Desk:
        def is_meant(offer: Offer) -> bool:
            opens, closes = self._session(offer)
            is_hourly = (offer.start - opens) % 60 == 0 and closes - offer.start > 60
            return offer.start == opens if which == "the first" else is_hourly

        return self._also(FirstAvailable(self._scenario, held=0, doubled=1 / self._staff), is_meant)


def _named(visits: str) -> str | None:
    return match[1] if (match := re.search("\u201c(.+)\u201d", visits)) else None
