"""A published day's policy, answering in clock times. It needs no warehouse."""

from collections.abc import Iterable, Sequence
from datetime import date, datetime, time

from clinicloop.booking.answers import Recommendation
from clinicloop.booking.bookings import GivenBooking, held_bookings
from clinicloop.booking.diaries import given_by_calendar
from clinicloop.booking.load import Load
from clinicloop.booking.published import Asked, PublishedDay
from clinicloop.booking.requests import Request, checked
from clinicloop.booking.watch import Remainder
from clinicloop.booking.window import CalendarPolicies, CurrentRules, WindowPolicies
from clinicloop.common.errors import ClinicError
from ingest.records import Channel
from solver.diary.dates import Weighed, weigh_window


class DayPolicy(PublishedDay):
    current_rules: CurrentRules | None = None
    """A client keeps these up to date. Without them, the rules are those of the policy's night."""

    def recommend(
        self,
        complaint: str | None,
        channel: Channel | None = None,
        bookings: Iterable[GivenBooking] = (),
        requested_at: datetime | None = None,
        hours: Sequence[tuple[time, time]] | None = None,
        *,
        wanted_from: date | None = None,
        minutes: float | None = None,
        usual_calendar: str | None = None,
    ) -> Recommendation:
        """Ranks the slots that start within `hours` (from, up to), given the day's bookings.

        Bookings on other days are passed over, so a caller may give a whole diary. With no
        `requested_at` the request is made now; for a day that has passed, before opening.
        """
        rules, window = self._window()
        request = Request(complaint, wanted_from or self.day, channel, requested_at, hours or ())
        try:
            request = request._replace(minutes=minutes, usual_calendar=usual_calendar)
            request = checked(request, window.settings, knows_calendars=rules is not None)
        except ClinicError as error:
            raise ValueError(str(error)) from None
        held = given_by_calendar(held_bookings(bookings), window.settings, self.calendar)
        return window.rank(request, held)

    def new_load(self, bookings: Iterable[GivenBooking]) -> Load:
        """This date with these bookings, for `weigh`."""
        return Load(self, self._window()[1].settings, [*held_bookings(bookings)])

    load = new_load

    def weigh(self, asked: Asked, load: Load, watched: Remainder | None = None) -> Weighed:
        """The slots that have a place, priced for this date alone. `recommend` adds the rules."""
        alone = load.appraise(asked, watched)
        is_priced = self.diary and len(alone.before_price[0])
        return weigh_window([alone], [0], [0])[0] if is_priced else alone.before_price

    def _window(self) -> tuple[CurrentRules | None, WindowPolicies]:
        """The rules that apply, if any are known, and a window of this date alone."""
        rules = self.current_rules
        if rules and self.calendar not in rules.settings.calendars:
            rules = None
        own = CalendarPolicies(self.calendar, [self], list, rules and rules.settings.opening)
        today = rules.settings.today() if rules else date.min
        return rules, WindowPolicies([own], self.day, self.day, today, rules)
