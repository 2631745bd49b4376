"""Recommendations over HTTP at a steady rate, also during a night: python -m benchmarks.api"""

import http.client
import json
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.full_clinics import COMPLAINTS, make_home
from benchmarks.reporting import report, report_heading
from clinicloop.clinic import Clinic
from clinicloop.policies.catalog import horizon_versions
from tests.servers.api import ApiServer

RATE = 100
SECONDS = 20
BOOKED = 20


class Timed(NamedTuple):
    seconds: float
    status: int
    version: int | None


class Caller:
    """A connection for each thread."""

    def __init__(self, port: int) -> None:
        self._port, self._own = port, threading.local()

    def post(self, path: str, body: object, due: float | None = None) -> Timed:
        """Timed from when it was due, so that a stall counts against every request behind it."""
        due = due or time.perf_counter()
        if time.perf_counter() - getattr(self._own, "used", -60) > 2:
            self._own.connection = http.client.HTTPConnection("127.0.0.1", self._port)
        connection = self._own.connection
        connection.request("POST", path, json.dumps(body), {"content-type": "application/json"})
        response = connection.getresponse()
        content = response.read()
        self._own.used = time.perf_counter()
        policies = json.loads(content).get("policies", [{}])
        return Timed(self._own.used - due, response.status, policies[0].get("version"))


def steadily(caller: Caller, day: date, going: Callable[[int], bool]) -> list[Timed]:
    complaints, sent = list(COMPLAINTS), []
    with ThreadPoolExecutor(16) as pool:
        began = time.perf_counter()
        while going(len(sent)):
            due = began + len(sent) / RATE
            time.sleep(max(0.0, due - time.perf_counter()))
            question = {"date": str(day), "complaint": complaints[len(sent) % len(complaints)]}
            sent.append(pool.submit(caller.post, "/v1/recommendations", question, due))
    return [future.result() for future in sent]


def report_answers(what: str, answers: list[Timed], target: str) -> None:
    median, p99 = np.percentile([1000 * answer.seconds for answer in answers], [50, 99])
    errors = sum(answer.status != 200 for answer in answers)
    figures = f"median {median:.1f} ms, p99 {p99:.1f} ms, {errors} errors in {len(answers):,}"
    report(what, figures, target)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        home = Path(folder)
        (calendar,) = make_home(home, calendars=1, weeks=12, settings="solver = { effort = 0.2 }")
        nightly = [sys.executable, "-m", "clinicloop", "--home", folder, "nightly"]
        with Clinic.open(home) as clinic:
            earlier = clinic.settings.today() - timedelta(days=2)
            subprocess.run([*nightly, "--through", str(earlier)], check=True, capture_output=True)
            day = horizon_versions(clinic, calendar)[3].day
        with ApiServer(home) as server:
            caller = Caller(server.port)
            first = caller.post("/v1/recommendations", {"date": str(day), "complaint": "cough"})
            report_heading()
            report("The first request", f"{1000 * first.seconds:.1f} ms", "no compile pause")
            bookings = [
                {"appointment_id": f"B{n}", "start": f"{day}T{8 + n % 9:02}:{15 * (n % 4):02}"}
                | {"status": "booked", "complaint": list(COMPLAINTS)[n % len(COMPLAINTS)]}
                for n in range(BOOKED)
            ]
            assert caller.post("/v1/appointments", bookings).status == 200
            quiet = steadily(caller, day, lambda sent: sent < RATE * SECONDS)
            report_answers(f"{RATE} requests a second", quiet, "p99 under 20 ms")
            with subprocess.Popen(nightly, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as night:
                busy = steadily(caller, day, lambda _: night.poll() is None)
            busy += steadily(caller, day, lambda sent: sent < RATE)
            assert (busy[0].version, busy[-1].version) == (1, 2), "the night published nothing"
            report_answers("The same, while a night publishes", busy, "no errors")


if __name__ == "__main__":
    main()
