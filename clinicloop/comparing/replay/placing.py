"""Where a period's requests stand, and whether the clinic's rules let one go elsewhere."""

import numpy as np

from clinicloop.comparing.replay.simulated_period import SimulatedPeriod
from solver.compiled import Flags, Ints
from solver.diary.limits import WITHIN_LIMITS, Placed, Room, book_all, check_each
from solver.diary.pages import Assignments
from solver.simulation.requests import DECLINED

_START = Placed._fields.index("start")


class Placing:
    """The room that some bookings take of the rules.

    A request meets every other that is not cancelled by its day of asking, even one that is made
    later. So a move never pushes a later booking against a rule.
    """

    def __init__(
        self, simulated: SimulatedPeriod, given: Assignments, added_minutes: int | Ints = 0
    ) -> None:
        self._simulated, self._limits = simulated, simulated.simulator.rules.limits
        is_taken = self._limits.takes.any(axis=(0, 1))
        # By calendar and class.
        self._meets_others = np.asarray(self._limits.needs[:, :, is_taken].any(axis=2))
        self._day, everyone = given.day.copy(), np.arange(len(given.day))
        self._rows = self._placed(everyone, given.day, given.slot, given.calendar, added_minutes)
        # A real booking may begin between two slots.
        self._rows[:, _START] += simulated.past.off_grid * simulated.stays(given)

    def allowed(self, request: int, day: int, added_minutes: int = 0) -> list[bool]:
        """Whether a request may have each slot of its real calendar, booked for so much longer."""
        simulated, past = self._simulated, self._simulated.past
        calendar, room = past.calendar[request], simulated.room[day % len(simulated.room)]
        if self._meets_others[calendar, simulated.visit_class[request]]:
            others = (self._day == day) & (past.cancelled_on > past.asked[request])
            others[request], room = False, room.copy()
            book_all(self._limits, room, self._rows[others])
        slots = np.arange(simulated.simulator.days.starts.shape[1])
        proposed = self._placed(request, day, slots, calendar, added_minutes)
        broken = np.empty_like(slots)
        check_each(self._limits, room, proposed, day - past.asked[request], broken)
        return [each == WITHIN_LIMITS for each in broken.tolist()]

    def move(self, request: int, day: int, slot: int, added_minutes: int = 0) -> None:
        calendar, self._day[request] = self._simulated.past.calendar[request], day
        self._rows[request] = self._placed(request, day, slot, calendar, added_minutes)

    def taken(self, requests: Flags) -> Room:
        """What some requests take on each of the period's dates, or on its copy in a margin."""
        most = np.zeros_like(self._simulated.room)
        for day in np.unique(self._day[requests & (self._day != DECLINED)]):
            left = np.zeros_like(most[0])
            book_all(self._limits, left, self._rows[requests & (self._day == day)])
            most[day % len(most)] = np.maximum(most[day % len(most)], -left)
        return most

    def _placed(
        self, request: int | Ints, day: int | Ints, slot: int | Ints, calendar: int | Ints,
        added_minutes: int | Ints,
    ) -> Ints:  # fmt: skip
        """The fields of `Placed`, with a row for each request or slot if there are several."""
        simulated, days = self._simulated, self._simulated.simulator.days
        row, visit_class = simulated.row(day, calendar), simulated.visit_class[request]
        usual = simulated.simulator.rules.minutes[calendar, visit_class]
        minutes = usual * simulated.requests.scale[request] + 0.5 + added_minutes
        fields = calendar, visit_class, days.starts[row, slot], minutes, days.sessions[row, slot]
        rows = np.empty((*np.shape(slot), len(fields)), dtype=np.int64)
        for column, values in enumerate(fields):
            rows[..., column] = values
        return rows
