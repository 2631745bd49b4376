"""A period as the solver's practice, with all that took its time and rooms beside its requests."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Self

from clinicloop.booking.blocks import BlockedByDate
from clinicloop.booking.bookings import OFF_THE_DIARY
from clinicloop.booking.requests import RequestClass
from clinicloop.booking.rules import Placement, Rules
from clinicloop.clinic import Clinic
from clinicloop.comparing.replay.period import Period
from clinicloop.planning.groups import Group
from clinicloop.planning.practices import dated_practice
from clinicloop.visits.bookings import blocked_time
from clinicloop.visits.queries import load_visits
from solver.diary.practice import Calendar, Practice

_ENDLESS_PATIENCE_MINUTES = 480


@dataclass(frozen=True)
class Surroundings:
    """What the whole clinic had booked and blocked on a period's dates."""

    group: Group
    """The latest estimates of the calendars that are replayed."""
    blocked: BlockedByDate
    """With the visits that a calendar took part in, and another led."""
    booked: dict[date, dict[str, Placement]]
    """By date and appointment id."""

    @classmethod
    def read(cls, clinic: Clinic, group: Group, first: date, last: date) -> Self:
        blocked = blocked_time(clinic, first, last)
        booked = defaultdict[date, dict[str, Placement]](dict)
        for name in clinic.settings.calendars:
            visits = load_visits(clinic, name, last, since=first)
            for visit in visits[~visits["outcome"].isin(OFF_THE_DIARY)].to_dict("records"):
                usual = group.pooled.complaint(visit["complaint"])
                own = visit["booked_minutes"]
                day = visit["day"].date()
                start = visit["start_minute"]
                minutes = math.ceil(own if own > 0 else usual.booked_minutes or usual.mean_minutes)
                booked[day][visit["appointment_id"]] = Placement(
                    name, visit["complaint"], start, minutes
                )
                for other in visit["other_calendars"] or ():
                    own_blocks = blocked.setdefault(day, {})
                    spans = [*own_blocks.get(other, ()), (start, start + minutes)]
                    own_blocks[other] = sorted(spans)
        return cls(group, blocked, booked)

    def practice(self, periods: Sequence[Period], group: Group) -> Practice:
        """The practice of some calendars as `group` has them, whose cycle is the period's dates.

        Its rules have the room that is left by every booking that is not one of its requests. All
        practices of one period have the same rules in the same order.
        """
        settings, dates = periods[0].settings, periods[0].dates
        as_worked = {each.calendar: each.settings.calendars[each.calendar] for each in periods}
        settings = settings.model_copy(update={"calendars": settings.calendars | as_worked})
        _, practice = dated_practice(
            settings, _members(group, list(as_worked)), dates[0], dates[-1], margin_days=0
        )
        calendars = {
            each.calendar: replace(
                practice.calendars[each.calendar],
                blocked=[each.blocked.get(day, ()) for day in dates],
            )
            for each in periods
        }
        rules = Rules(settings, list(self.group.estimates), measured=self.group.room_minutes)
        requests = {each for period in periods for each in period.visits["appointment_id"]}
        rooms = [
            rules.room_on(
                day,
                self.blocked.get(day, {}),
                (visit for key, visit in self.booked.get(day, {}).items() if key not in requests),
            )
            for day in dates
        ]
        complaints = [RequestClass.named(name).complaint for name in practice.class_names]
        limits = rules.limits(list(calendars), complaints)
        return replace(practice, calendars=calendars, rules=(limits, rooms))

    def true_practice(self, periods: Sequence[Period]) -> Practice:
        """The practice in which bookings are played. Its patients behave as is known by now."""
        practice = self.practice(periods, self.group)
        if any((each.visits["outcome"] == "left").any() for each in periods):
            return practice

        # Otherwise a desk would be paid for keeping patients whom the clinic never lost.
        def with_everyone_waiting(calendar: Calendar) -> Calendar:
            patience = round(_ENDLESS_PATIENCE_MINUTES / calendar.tick_minutes)
            diary = replace(calendar.diary, day=calendar.diary.day | {"patience": patience})
            return replace(calendar, diary=diary)

        calendars = {name: with_everyone_waiting(c) for name, c in practice.calendars.items()}
        return replace(practice, calendars=calendars)


def _members(group: Group, calendars: Sequence[str]) -> Group:
    """Some of a group's calendars. One alone has the requests that it really had."""
    if len(calendars) == 1:
        return replace(group, estimates={calendars[0]: group.estimates[calendars[0]]}, shared=None)
    return replace(group, estimates={name: group.estimates[name] for name in calendars})
