"""Where a period's requests stand, and whether the clinic's rules let one go elsewhere."""

import numpy as np

from clinicloop.comparing.replay.simulated_period import SimulatedPeriod
from solver.compiled import Flags, Ints
from solver.diary.limits import WITHIN_LIMITS, Placed, Room, book_all, check_each
from solver.diary.pages import Assignments
from solver.simulation.requests import DECLINED


class Placing:
    """The room that some bookings take of the rules.

    A request meets every other that is not cancelled by its day of asking, even one that is made
    later. So a move never pushes a later booking against a rule.
    """

    def __init__(
        self, simulated: SimulatedPeriod, given: Assignments, added_minutes: int | Ints = 0
    ) -> None:
        self._simulated, self._limits = simulated, simulated.simulator.rules.limits
        self._is_ever_taken, past = bool(self._limits.takes.any()), simulated.past
        self._day, everyone = given.day.copy(), np.arange(len(given.day))
        self._rows = self._placed(everyone, given.day, given.slot, given.calendar, added_minutes)
        # A real booking may begin between two slots.
        self._rows[:, Placed._fields.index("start")] += past.off_grid * simulated.stays(given)

    def allows(self, request: int, day: int, slot: int, added_minutes: int = 0) -> bool:
        """Whether a request may have this slot of its real calendar, booked for so much longer."""
        past, broken = self._simulated.past, np.empty(1, dtype=np.int64)
        room = self._simulated.room[day % len(self._simulated.room)]
        if self._is_ever_taken:
            others = (self._day == day) & (past.cancelled_on > past.asked[request])
            others[request], room = False, room.copy()
            book_all(self._limits, room, self._rows[others])
        proposed = self._placed(request, day, slot, past.calendar[request], added_minutes)
        check_each(self._limits, room, proposed[None], day - past.asked[request], broken)
        return bool(broken[0] == WITHIN_LIMITS)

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
        """The fields of `Placed`, for one request or with a row for each of several."""
        simulated, days = self._simulated, self._simulated.simulator.days
        row, visit_class = simulated.row(day, calendar), simulated.visit_class[request]
        usual = simulated.simulator.rules.minutes[calendar, visit_class]
        minutes = np.maximum(usual * simulated.requests.scale[request] + 0.5 + added_minutes, 1)
        fields = calendar, visit_class, days.starts[row, slot], minutes, days.sessions[row, slot]
        return np.ascontiguousarray(np.array(fields, dtype=np.int64).T)
