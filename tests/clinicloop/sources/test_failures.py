"""Servers that fail or mislead, credentials, and syncs that are killed."""

import json
import os
import signal
import time
from itertools import count, islice
from multiprocessing import get_context

import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from jwt.algorithms import ECAlgorithm
from sqlalchemy import Engine, event

from clinicloop.clinic import Clinic
from clinicloop.sources.fhir import transport
from clinicloop.sources.syncing import sync_sources
from clinicloop.warehouse.imports.ledger import newest_imports
from tests.clinicloop.conftest import sqlite_only
from tests.clinicloop.intake.test_withdrawal import run
from tests.clinicloop.sources.diaries import (
    TWO_CALENDARS,
    day,
    export,
    failure,
    statuses,
    stored,
    sync,
)
from tests.clinicloop.sources.test_fhir import fill, on_server
from tests.conftest import run_clinicloop
from tests.servers.fhir import OPENEMR, TERSE, appointment, outcome
from tests.servers.process import free_port

SMART = 'client_id = "clinic"\nkey_file = "key"\n'


@pytest.fixture
def server(stand_in):
    return fill(stand_in(**OPENEMR), past=20, coming=4)


@pytest.fixture
def no_backoff(monkeypatch):
    monkeypatch.setattr(transport, "_BACKOFF", lambda state: 0)


def is_later_page(request):
    return "page" in dict(request.query)


def on_later_pages(server, *answers):
    """Answers so to the first requests for a later page. An answer may be a function."""
    remaining = iter(answers)

    def interfere(request):
        answer = next(remaining, None) if is_later_page(request) else None
        return answer() if callable(answer) else answer

    server.interfere = interfere


@sqlite_only
def test_it_waits_as_long_as_retry_after_asks(server, clinic_on, no_backoff):
    times = []
    on_later_pages(
        server,
        lambda: times.append(time.monotonic()) or (429, b"", {"Retry-After": "1"}),
        lambda: times.append(time.monotonic()),
    )
    assert sync(clinic_on(server.url)).new == 25
    assert times[1] - times[0] >= 1


@sqlite_only
def test_passing_faults_are_ridden_out(server, clinic_on, no_backoff):
    cut_off = 200, b'{"resourceType":', {"Content-Length": 99, "Connection": "close"}
    on_later_pages(server, (503, b"<html>"), lambda: time.sleep(0.7), cut_off)
    assert sync(clinic_on(server.url, "timeout_seconds = 0.5\nretries = 9")).new == 25


@sqlite_only
@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ((500, b""), "answered HTTP 500"),
        ((429, b"", {"Retry-After": "86400"}), "a pause of 86,400 s"),
        ((429, b"", {"Retry-After": "Fri, 01 Jan 2100 00:00:00 GMT"}), "asks for a pause"),
        ((200, b"<html>Sign in</html>"), "no FHIR Bundle"),
        ((401, outcome("Expired")), "set CLINICLOOP_SOURCE_EHR_TOKEN"),
        ((302, b"", {"Location": "?page=1"}), "redirects in a circle"),
    ],
)
def test_a_failed_sync_names_its_cause_and_the_next_catches_up(
    server, clinic_on, no_backoff, answer, cause
):
    server.interfere = lambda request: answer if is_later_page(request) else None
    clinic = clinic_on(server.url, "retries = 1")
    assert cause in failure(clinic)
    server.interfere = lambda request: None
    sync(clinic)
    assert (statuses(clinic), stored(clinic)[0]) == (on_server(server), 25)


@sqlite_only
def test_pages_that_lead_back_to_the_first_end_the_sync(server, clinic_on):
    def first_page_again(request):
        return server.answer(request._replace(query=[q for q in request.query if q[0] != "page"]))

    server.interfere = first_page_again
    assert "run in a circle" in failure(clinic_on(server.url))


@sqlite_only
@pytest.mark.parametrize("by", ["link", "redirect"])
def test_nothing_is_sent_to_another_server(server, stand_in, clinic_on, monkeypatch, by):
    monkeypatch.setenv("CLINICLOOP_SOURCE_EHR_TOKEN", "secret")
    other, server.tokens = stand_in(), {"secret"}
    if by == "link":
        own, server.url = server.url, other.url
    else:
        own = server.url
        on_later_pages(server, (307, b"", {"Location": f"{other.url}/Appointment"}))
    assert f"points to {other.origin}, which is not followed" in failure(clinic_on(own))
    assert other.requests == []


@sqlite_only
def test_a_refused_token_is_not_repeated_in_the_error(server, clinic_on, monkeypatch):
    monkeypatch.setenv("CLINICLOOP_SOURCE_EHR_TOKEN", "secret")
    server.tokens = {"another"}
    assert "HTTP 401 (The token *** is not valid)" in failure(clinic_on(server.url))


def pem(key):
    form, plain = serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    return key.private_bytes(serialization.Encoding.PEM, form, plain).decode()


def json_web_key():
    key = ECAlgorithm.to_jwk(ec.generate_private_key(ec.SECP384R1()), as_dict=True)
    return json.dumps({"keys": [key | {"kid": "one"}]})


@sqlite_only
@pytest.mark.parametrize(
    "make_key", [lambda: pem(rsa.generate_private_key(65537, 2048)), json_web_key], ids=["RS", "ES"]
)
def test_smart_backend_services_signs_in_and_again_when_revoked(server, clinic_on, make_key):
    clinic = clinic_on(server.url, SMART)
    (clinic.home / "key").write_text(make_key())
    server.tokens = set()
    assert "gave no token: HTTP 400 (invalid_client)" in failure(clinic)

    server.key_set = json.loads(run(clinic.home, "sync", "ehr", "--public-key").stdout)
    assert "d" not in server.key_set["keys"][0]
    server.requests.clear()
    on_later_pages(server, server.tokens.clear)
    assert sync(clinic).new == 25
    assert [each.path for each in server.requests].count("/token") == 2


@sqlite_only
def test_a_file_that_is_no_key_is_named(server, clinic_on):
    clinic = clinic_on(server.url, SMART)
    (clinic.home / "key").write_text("-----BEGIN PUBLIC KEY-----")
    assert "holds no private key" in failure(clinic)


@pytest.mark.slow
def test_the_command_tries_every_source_and_exits_with_1(server, home):
    down = f'[sources.down]\nfhir = "http://127.0.0.1:{free_port()}/fhir"\nretries = 0\n'
    (home / "clinic.toml").write_text(f'{TWO_CALENDARS}{down}[sources.ehr]\nfhir = "{server.url}"')
    result = run_clinicloop(home, "sync")
    assert (result.returncode, result.stdout.splitlines()[1]) == (1, "ehr: 25 read, 25 new.")
    assert "error: down: " in result.stderr
    assert "cannot be reached" in result.stderr


def sync_and_die(home, database_url, moment):
    """Is killed just before a commit if `moment` is even, and just after one if it is odd."""
    moments, committed = count(), []

    def pass_a_moment():
        if next(moments) == moment:
            os.kill(os.getpid(), signal.SIGKILL)

    def before_commit(connection):
        pass_a_moment()
        committed.append(True)

    with Clinic.open(home, database_url) as clinic:
        event.listen(Engine, "commit", before_commit)
        event.listen(
            clinic.warehouse.engine,
            "checkin",
            lambda *_: committed and committed.pop() and pass_a_moment(),
        )
        sync_sources(clinic)


def kill_at_every_moment(clinic, database_url, restart):
    """Yields after each sync that was killed, at ever later moments, and then run to its end."""
    for moment in count():
        restart()
        clinic.warehouse.close()  # a forked process must share no connection
        process = get_context("fork").Process(
            target=sync_and_die, args=(clinic.home, database_url, moment)
        )
        process.start()
        process.join()
        if process.exitcode == 0:
            assert moment > 5
            return
        assert process.exitcode == -signal.SIGKILL
        sync(clinic)
        yield


def empty(clinic):
    with clinic.warehouse.write() as connection:
        for table in (
            "appointment_records",
            "source_items",
            "sources",
            "import_repeats",
            "imports",
        ):
            connection.exec_driver_sql(f"DELETE FROM {table}")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize(
    ("limits", "database_url"),
    [({}, "postgresql"), (OPENEMR, "sqlite"), (TERSE, "sqlite")],
    indirect=["database_url"],
    ids=["cursor", "unsorted", "spans"],
)
def test_killed_around_any_commit_a_sync_loses_and_doubles_nothing(
    stand_in, clinic_on, database_url, limits
):
    server = stand_in(**limits)
    for n in range(12):
        server.put(appointment(f"A{n}", day(4 * n - 75), "fulfilled"), stamp=day(-1, minute=n))
    clinic = clinic_on(server.url)
    # The later commits of a sync by spans only pass over empty months.
    for _ in islice(kill_at_every_moment(clinic, database_url, lambda: empty(clinic)), 8):
        assert (statuses(clinic), stored(clinic)[0]) == (on_server(server), 12)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork")
@sqlite_only
def test_killed_around_any_commit_a_folder_of_snapshots_comes_out_the_same(
    open_clinic, database_url
):
    clinic = open_clinic(f'{TWO_CALENDARS}[sources.nightly]\nfolder = "in"\nsnapshot = true')
    rows = [(name, day(1 + n), "booked") for n, name in enumerate("ABC")]
    for number, night in enumerate([rows, rows[::2], rows]):
        export(clinic.home / "in" / f"{number}.csv", night)
    for _ in kill_at_every_moment(clinic, database_url, lambda: empty(clinic)):
        assert (set(statuses(clinic).values()), stored(clinic)[0]) == ({"booked"}, 5)
        assert [bool(each.summary) for each in newest_imports(clinic.warehouse, 9)] == 3 * [True]
