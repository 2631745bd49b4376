"""A small clinic that goes live with several kinds of desk, each in a home of its own."""

import csv
import io
import re
from collections import Counter
from datetime import timedelta
from functools import cache

from benchmarks.pilots import LIVE, through_the_product
from clinicloop.advice.templates import current_template
from clinicloop.clinic import Clinic
from clinicloop.demo.story import published_desk
from clinicloop.policies.catalog import horizon_versions
from clinicloop.results.checking import check_bookings
from clinicloop.simulation.desks import FirstAvailable
from clinicloop.simulation.groups import working
from clinicloop.simulation.openings_desk import OpeningsDesk
from clinicloop.simulation.requests import Offer
from clinicloop.simulation.scenario import Scenario
from clinicloop.visits.refresh import refresh_visits

SCENARIO = Scenario(calendar=working("M-M-M")).at_load(1.0)
WEEKS = 6, 5
LAST = LIVE + timedelta(weeks=WEEKS[1], days=-1)


def every_other(clinic):
    desks = FirstAvailable(SCENARIO), published_desk(clinic, SCENARIO)
    return lambda request, standing: desks[int(request.appointment_id[-1]) % 2](request, standing)


def by_template(clinic):
    """It holds the first week's files, and gives the earliest row with a place for the request."""
    weekdays = {each.day.weekday(): each for each in horizon_versions(clinic, "main")}

    @cache
    def rows(weekday):
        text = current_template(clinic, weekdays[weekday]).decode("utf-8-sig")
        return list(csv.DictReader(io.StringIO(text)))

    def desk(request, standing):
        for day in SCENARIO.open_days(request.wanted_from, request.wanted_until):
            taken = Counter(each.start for each in standing.get(day, {}).values())
            for row in rows(day.weekday()):
                start, channel = (
                    60 * int(row["start"][:2]) + int(row["start"][3:]),
                    request.channel(day),
                )
                is_held = f"{channel}/{request.complaint}" not in row["held_for"]
                places = int(row["places"]) - is_held * int(row["held"])
                in_time = day > request.asked_on or start >= request.minute + 30
                if in_time and request.complaint in row[channel] and taken[start] < places:
                    yield Offer(day, start, SCENARIO.booked_minutes(request.complaint), "main")

    return desk


_DESK_OF = {
    "unchanged": lambda _: FirstAvailable(SCENARIO),
    "live": lambda clinic: published_desk(clinic, SCENARIO),
    "half": every_other,
    "template": by_template,
    "openings": lambda clinic: OpeningsDesk(
        SCENARIO, published_desk(clinic, SCENARIO), "best", 1440
    ),
    "slots": lambda clinic: OpeningsDesk(SCENARIO, published_desk(clinic, SCENARIO), "time", 60),
}
# The least and most share that should be found, and the way.
DESKS = {
    "unchanged": (0, 0, None),
    "live": (0.95, 1, "live"),
    "half": (0.3, 0.7, "live"),
    "template": (0.8, 1, "template"),
    "openings": (0.7, 1, "openings"),
    "slots": (0.7, 1, "slots"),
}


def live_pilots(folder):
    through_the_product(SCENARIO, folder, _DESK_OF, WEEKS)
    for name in DESKS:
        with Clinic.open(folder / name) as clinic:
            refresh_visits(clinic)
            check_bookings(clinic, "main", LAST)


def set_went_live(home, day):
    text = re.sub(r"went_live.*\n", "", (home / "clinic.toml").read_text())
    (home / "clinic.toml").write_text(f"went_live = {day}\n{text}" if day else text)
