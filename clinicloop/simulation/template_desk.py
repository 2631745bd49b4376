"""A desk that has only a weekly template, and counts the bookings that start in each slot."""

from collections import Counter
from collections.abc import Iterator

from clinicloop.booking.requests import RequestClass
from clinicloop.booking.weekly import WeeklyTemplate
from clinicloop.common.complaints import OTHER
from clinicloop.common.dates import days_between
from clinicloop.simulation.desks import Standing
from clinicloop.simulation.requests import Offer, Request
from clinicloop.simulation.scenario import Scenario


class TemplateDesk:
    """A desk that offers the earliest places of one calendar's template, the same every week."""

    def __init__(self, scenario: Scenario, template: WeeklyTemplate) -> None:
        self._scenario, self._types = scenario, template.minutes
        self._blocks = {s.day.weekday(): list(s.blocks(template.minutes)) for s in template.sheets}

    def __call__(self, request: Request, standing: Standing) -> Iterator[Offer]:
        scenario, rules = self._scenario, self._scenario.booking
        name = request.complaint if request.complaint in self._types else OTHER
        minutes = request.minutes or scenario.booked_minutes(request.complaint)
        for day in days_between(request.wanted_from, request.wanted_until):
            channel, first, last = "advance", 0.0, float("inf")
            if request.walk_in:
                channel, first = "walk_in", request.minute
                last = first + rules.walk_in_within_minutes
            elif day == request.asked_on:
                channel, first = "call_in", request.minute + rules.call_in_notice_minutes
            booked = Counter(each.start for each in standing.get(day, {}).values())
            for start, _, listed in self._blocks.get(day.weekday(), ()):
                places = listed.get(RequestClass(channel, name), 0)
                if first <= start <= last and booked[start] < places:
                    yield Offer(day, start, minutes, scenario.calendar_name)
