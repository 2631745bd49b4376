"""What a day that is being watched means for one more request on it."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from clinicloop.booking.beliefs import Floats
from clinicloop.booking.bookings import Booking, booking_from
from clinicloop.booking.day_state import VisitState
from clinicloop.booking.forecast import WAITING, RestOfDay
from ingest.records import Channel

_NEW_PATIENT = "\0new"


class Remainder(NamedTuple):
    """What is left of a watched day from the start of its next slot."""

    bookings: list[Booking]  # from that slot on, without those already seen
    have_come: list[bool]
    backlogs: Floats  # (draws, providers) minutes of work left over from all the earlier ones


class Prospect(NamedTuple):
    """When a new patient would be seen, if given a certain slot."""

    expected_start: datetime
    wait_minutes: float  # past the slot's start


class Watch(RestOfDay):
    display_name: str | None = None  # the provider's, for the note on how the day is running

    def remainder(self, next_start: datetime) -> Remainder:
        edge = self.minutes_to(next_start)
        later = [turn.visit for turn in self.turns if turn.booked >= edge]
        # Whoever is late for an earlier slot is work to be done, not time for which to be idle.
        earlier = [
            turn._replace(ready=np.minimum(turn.ready, edge))
            for turn in self.turns
            if turn.booked < edge
        ]
        _, free = self.play(earlier)
        return Remainder(
            [booking_from(visit._asdict()) for visit in later],
            [visit.stage in WAITING for visit in later],
            np.maximum(free.T - edge, 0),
        )

    def prospects(
        self, starts: Sequence[datetime], complaint: str, channel: Channel
    ) -> tuple[list[Prospect], int | None]:
        """A new patient's prospect at each of `starts`, and how many minutes behind the day is."""
        arrived = self.state.at if channel == "walk_in" else None
        visit = VisitState(_NEW_PATIENT, self.state.at, complaint, "expected", arrived=arrived)
        tried = [self.turn(visit._replace(start=start)) for start in starts]
        # With no length they do not meet each other, so one play answers for all the slots.
        tried = [
            turn._replace(length=0 * turn.length, turnaround=0 * turn.length) for turn in tried
        ]
        played, _ = self.play([*self.turns, *tried])
        seen = played[len(self.turns) :]
        waits = np.maximum(seen - np.reshape([turn.due for turn in tried], seen.shape), 0)
        expected = map(self.moment, np.median(seen, axis=1).tolist())
        prospects = list(map(Prospect, expected, waits.mean(axis=1).tolist()))
        return prospects, self.behind(played)
