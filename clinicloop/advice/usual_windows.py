"""The days that a complaint's patients want, where a request or a booking does not say."""

from collections.abc import Sequence
from typing import NamedTuple

from clinicloop.booking.requests import MAX_WINDOW_DAYS
from clinicloop.clinic import Clinic
from clinicloop.common.complaints import OTHER, complaint_name
from clinicloop.warehouse.policies.documents import get_document
from clinicloop.warehouse.policies.nights import last_estimated_night

_ASSUMED_DAYS = 14
# A booking this far past every usual window was put there on purpose, not for lack of room.
_LONGEST_OVERRUN_DAYS = 28


class _Wanted(NamedTuple):
    first: int
    last: int
    share: float
    is_guessed: bool = True


class UsualWindows:
    """Each complaint's days wanted, counted from the day of asking: as set, else as estimated."""

    def __init__(self, clinic: Clinic, calendar: str) -> None:
        self._settings = clinic.settings
        with clinic.warehouse.read() as connection:
            night = last_estimated_night(connection, calendar)
            estimate = get_document(connection, night.estimate) if night and night.estimate else {}
        self._estimated = {
            name: [
                _Wanted(each["first"], each["last"], each["share"], complaint["windows_assumed"])
                for each in complaint.get("windows", ())
                if not each["walk_in"] and each["share"] > 0
            ]
            for name, complaint in estimate.get("complaints", {}).items()
        }

    def of_request(self, complaint: str | None) -> tuple[int, int]:
        """A request's first and last day, wide enough for most of the complaint's patients."""
        (first, last), windows = self._known(complaint)
        usual_first = _quantile([(each.first, each.share) for each in windows], 0.25)
        usual_last = _quantile([(each.last, each.share) for each in windows], 0.75)
        first = usual_first if first is None else first
        last = first + usual_last - usual_first if last is None else last
        return first, min(last, first + MAX_WINDOW_DAYS - 1)

    def first_day(self, complaint: str | None, lead: int) -> int | None:
        """The first day wanted by a booking made `lead` days ahead, or None if maybe its own."""
        (stated, _), windows = self._known(complaint)
        if stated is not None:
            return stated
        for overrun in (0, _LONGEST_OVERRUN_DAYS):
            if held := [w for w in windows if w.first <= lead <= w.last + overrun]:
                # Offering a day too soon is worse than missing an offer.
                first = _quantile([(each.first, each.share) for each in held], 0.75)
                # A planned review's own date is all that is known of when it is due.
                return None if first > 1 and held[0].is_guessed else first
        return None

    def _known(self, complaint: str | None) -> tuple[tuple[int | None, int | None], list[_Wanted]]:
        name = complaint_name(complaint, self._settings.complaint_spellings)
        windows = self._estimated.get(name, self._estimated.get(OTHER))
        rules = self._settings.complaint(complaint)
        return rules.days_wanted, windows or [_Wanted(0, _ASSUMED_DAYS, 1)]


def _quantile(weighted: Sequence[tuple[int, float]], share: float) -> int:
    left = share * sum(weight for _, weight in weighted)
    for value, weight in sorted(weighted):
        if (left := left - weight) <= 0:
            return value
    return max(weighted)[0]
