"""Recommendations over HTTP at a steady rate, also during a night: python -m benchmarks.api"""

import http.client
import itertools
import os
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
import orjson

from benchmarks.full_clinics import COMPLAINTS, make_home
from benchmarks.reporting import Aside, Row, Table, start
from clinicloop.booking.layout import clock
from clinicloop.clinic import Clinic
from clinicloop.pipeline.night import run_night
from clinicloop.policies.catalog import horizon_versions
from clinicloop.settings.clinic import Settings
from tests.servers.api import ApiServer
from tests.servers.commands import start_command

RATE = 100
WINDOW_RATE = 50
WINDOW_DAYS = 30
BOOKED_A_DAY = 26
REQUESTS_A_BOOKING = 10
GROUP_RATE, GROUP_CALENDARS = 20, 5
GROUP_RULES = """
resources."procedure room" = { count = 2 }
complaints.injury = { needs = { "procedure room" = 30 }, may_overlap = false }
complaints.check-up = { hours = ["08:00-15:00"], max_per_session = 3 }
complaints."low mood" = { calendars = ["room0", "room1", "room2"], max_per_day = 4 }
"""
ANSWERS = Table("api", ("Request", "Median", "99th percentile"), timed=True)

Question = Callable[[int], bytes]


class Size(NamedTuple):
    seconds: float = 20
    weeks: int = 12
    effort: float = 0.2
    is_tiny: bool = False


class Timed(NamedTuple):
    seconds: float
    status: int
    version: int | None


class Caller:
    """A connection for each thread."""

    def __init__(self, port: int) -> None:
        self._port, self._own = port, threading.local()

    def post(self, path: str, body: bytes, due: float | None = None) -> Timed:
        """Timed from when it was due, so that a stall counts against every request behind it."""
        due = due or time.perf_counter()
        if time.perf_counter() - getattr(self._own, "used", -60) > 2:
            self._own.connection = http.client.HTTPConnection("127.0.0.1", self._port)
        connection = self._own.connection
        connection.request("POST", path, body, {"content-type": "application/json"})
        response = connection.getresponse()
        content = response.read()
        self._own.used = time.perf_counter()
        policies = orjson.loads(content).get("policies", [{}])
        return Timed(self._own.used - due, response.status, policies[0].get("version"))


def full_diary(settings: Settings, calendar: str, first: date, last: date) -> list[dict[str, str]]:
    """Every day is as full as tomorrow would be, which is the most work for a ranking."""
    random = np.random.default_rng(list(settings.calendars).index(calendar))
    diary: list[dict[str, str]] = []
    for day in settings.open_days(calendar, first, last):
        starts = [m for span in settings.sessions(calendar, day) for m in range(*span, 15)]
        for minute in random.choice(starts, min(BOOKED_A_DAY, len(starts) - 2), replace=False):
            asked = settings.today() - timedelta(days=int(random.integers(1, 20)))
            diary.append(
                {
                    "appointment_id": f"{calendar}-{len(diary)}",
                    "calendar": calendar,
                    "start": f"{day}T{clock(minute)}",
                    "status": "booked",
                    "complaint": str(random.choice(list(COMPLAINTS))),
                    "requested_at": f"{asked}T10:00",
                }
            )
    return diary


def asking(**fields: object) -> Question:
    bodies = [orjson.dumps(fields | {"complaint": each}) for each in COMPLAINTS]
    return lambda number: bodies[number % len(bodies)]


def steadily(
    caller: Caller,
    question: Question,
    rate: int,
    going: Callable[[int], bool],
    moving: Sequence[dict[str, str]] = (),
) -> list[Timed]:
    """Bookings of `moving` are cancelled and made again meanwhile, as at a real desk."""
    sent: list[Future[Timed]] = []
    reports = []
    changes = itertools.cycle(b | {"status": s} for b in moving for s in ("cancelled", "booked"))
    with ThreadPoolExecutor(16) as pool:
        began = time.perf_counter()
        while going(len(sent)):
            due = began + len(sent) / rate
            time.sleep(max(0.0, due - time.perf_counter()))
            sent.append(pool.submit(caller.post, "/v1/recommendations", question(len(sent)), due))
            if moving and len(sent) % REQUESTS_A_BOOKING == 0:
                change = orjson.dumps(next(changes) | {"updated_at": datetime.now(UTC)})
                reports.append(pool.submit(caller.post, "/v1/appointments", change))
    assert all(future.result().status == 200 for future in reports)
    return [future.result() for future in sent]


def answers_row(what: str, answers: list[Timed], target: str) -> Row:
    median, p99 = np.percentile([1000 * answer.seconds for answer in answers], [50, 99])
    if errors := sum(answer.status != 200 for answer in answers):
        what += f" ({errors} errors in {len(answers):,})"
    return what, f"{median:.1f} ms", f"{p99:.1f} ms", Aside(f"target: {target}")


def run_first_night(home: Path, days_ago: int) -> None:
    with Clinic.open(home) as clinic:
        nights = run_night(clinic, clinic.settings.today() - timedelta(days=days_ago))
    assert not any(each.error or each.held for each in nights), nights


def measure(size: Size) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        home = Path(folder)
        seconds, solver = size.seconds, f"solver.effort = {size.effort}"
        (calendar,) = make_home(
            home, calendars=1, weeks=size.weeks, settings=solver, is_tiny=size.is_tiny
        )
        run_first_night(home, days_ago=2)
        with Clinic.open(home) as clinic:
            day = horizon_versions(clinic, calendar)[3].day
            last = day + timedelta(days=WINDOW_DAYS - 1)
            diary = full_diary(clinic.settings, calendar, day, last)
        one_day, window = asking(date=day), asking(date=day, until=last)
        with ApiServer(home) as server:
            caller = Caller(server.port)
            first = caller.post("/v1/recommendations", one_day(0))
            yield "The first after the server starts", f"{1000 * first.seconds:.0f} ms", ""
            assert caller.post("/v1/appointments", orjson.dumps(diary)).status == 200
            assert caller.post("/v1/recommendations", window(0)).status == 200
            quiet = steadily(caller, one_day, RATE, lambda sent: sent < RATE * seconds)
            yield answers_row(f"One day, {RATE} a second", quiet, "p99 under 10 ms")
            for where, question, moving in (
                ("warehouse", window, diary),
                ("body", asking(date=day, until=last, bookings=diary), ()),
            ):
                answers = steadily(
                    caller, question, WINDOW_RATE, lambda sent: sent < WINDOW_RATE * seconds, moving
                )
                what = f"{WINDOW_DAYS} days, {WINDOW_RATE} a second, bookings in the {where}"
                yield answers_row(what, answers, "p99 under 25 ms")
            rate = round(RATE * min(seconds, 1))
            night = start_command(["--home", home, "nightly"], {}, os.devnull)
            busy = steadily(caller, one_day, rate, lambda _: night.poll() is None)
            busy += steadily(caller, one_day, rate, lambda sent: sent < rate)
            assert (busy[0].version, busy[-1].version) == (1, 2), "the night published nothing"
            yield answers_row("One day, while a night publishes", busy, "no errors")


def group_diary(settings: Settings, first: date, last: date) -> list[dict[str, str]]:
    """Full days in every calendar, in which some bookings are long and some are blocked time."""
    diary = [
        each for name in settings.calendars for each in full_diary(settings, name, first, last)
    ]
    for each in diary[::17]:
        each["booked_minutes"] = "45"
    for each in diary[::41]:
        each |= {"status": "blocked", "booked_minutes": "60"}
    return diary


def measure_group(size: Size) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        home = Path(folder)
        seconds, stated = size.seconds, f"solver.effort = {size.effort / 4}{GROUP_RULES}"
        names = make_home(home, calendars=GROUP_CALENDARS, weeks=size.weeks, settings=stated)
        run_first_night(home, days_ago=1)
        with Clinic.open(home) as clinic:
            day = horizon_versions(clinic, names[0])[3].day
            last = day + timedelta(days=WINDOW_DAYS - 1)
            diary = group_diary(clinic.settings, day, last)
        question = asking(date=day, until=last, usual_calendar=names[0])
        with ApiServer(home) as server:
            caller = Caller(server.port)
            for at in range(0, len(diary), 500):
                assert (
                    caller.post("/v1/appointments", orjson.dumps(diary[at : at + 500])).status
                    == 200
                )
            for number in range(len(COMPLAINTS)):
                assert caller.post("/v1/recommendations", question(number)).status == 200
            moving = [each for each in diary if each["status"] == "booked"]
            answers = steadily(
                caller, question, GROUP_RATE, lambda sent: sent < GROUP_RATE * seconds, moving
            )
        what = (
            f"{WINDOW_DAYS} days and {GROUP_CALENDARS} calendars with rules, {GROUP_RATE} a second"
        )
        yield answers_row(what, answers, "p99 under 50 ms")


def main() -> None:
    run = start()
    size = Size(0.2, weeks=3, effort=0.04, is_tiny=True) if run.short else Size()
    run.write(ANSWERS, itertools.chain(measure(size), () if run.short else measure_group(size)))


if __name__ == "__main__":
    main()
