from datetime import timedelta
from http.cookies import SimpleCookie

import pytest

from clinicloop.api import callers
from clinicloop.api.bodies import MAX_BODY_BYTES
from clinicloop.api.callers import SESSION_COOKIE
from clinicloop.warehouse.records.store import stored_counts
from tests.clinicloop.api.conftest import client_of
from tests.conftest import run_clinicloop

pytestmark = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)

TOKEN = "a token & more"
RECORD = b'{"appointment_id": "A1", "start": "2026-03-02T08:00", "status": "booked"}'
JSON = {"content-type": "application/json"}
POSTS = ["/v1/appointments", "/v1/recommendations", "/fhir/Appointment/$find"]


@pytest.fixture
def guarded(clinic, monkeypatch):
    monkeypatch.setenv("CLINICLOOP_API_TOKEN", TOKEN)
    with client_of(clinic) as client:
        yield client


@pytest.fixture
def unguarded(clinic):
    with client_of(clinic) as client:
        yield client


def test_all_but_healthz_needs_the_token(guarded):
    right = {"authorization": f"Bearer {TOKEN}"}
    described = guarded.get("/openapi.json", headers=right).json()["paths"]
    requests = [(method, path) for path in described for method in described[path]]
    requests += [("get", path) for path in ("/", "/openapi.json", "/nowhere", "/healthz/../")]
    for headers in ({}, {"authorization": "Bearer wrong"}, {"authorization": b"Bearer \xff"}):
        statuses = {p: guarded.request(m, p, headers=headers).status_code for m, p in requests}
        assert statuses == dict.fromkeys(statuses, 401) | {"/healthz": 200}
    assert guarded.get("/metrics", headers=right).status_code == 200


def test_a_login_opens_the_dashboard_until_the_logout(guarded):
    page = guarded.get("/?a=1", headers={"accept": "text/html"})
    assert (page.status_code, 'name="token"' in page.text) == (401, True)
    assert guarded.post("/login", data={"token": "wrong"}).status_code == 401
    login = guarded.post("/login", data={"token": TOKEN, "next": "/?a=1"})
    assert login.headers["location"] == "/?a=1"
    assert "HttpOnly" in login.headers["set-cookie"]
    assert guarded.get("/").status_code == 200
    elsewhere = JSON | {"origin": "http://127.0.0.1:9"}
    assert guarded.post(POSTS[0], content=RECORD, headers=elsewhere).status_code == 403
    guarded.post("/logout")
    assert guarded.get("/").status_code == 401


@pytest.mark.parametrize("target", ["//a.example", "/\\a.example", "https://a.example", "/\t/a"])
def test_a_login_never_leads_to_another_site(guarded, target):
    assert guarded.post("/login", data={"token": TOKEN, "next": target}).headers["location"] == "/"


def test_an_expired_altered_or_ended_session_is_refused(guarded, clinic, monkeypatch):
    def session(client):
        sent = client.post("/login", data={"token": TOKEN}).headers["set-cookie"]
        client.cookies.clear()
        return SimpleCookie(sent)[SESSION_COOKIE].value

    def status(client, cookie, method="GET", path="/v1/calendars"):
        headers = {"cookie": f"{SESSION_COOKIE}={cookie}"}
        return client.request(method, path, headers=headers).status_code

    good, ended = session(guarded), session(guarded)
    assert [status(guarded, ended, "POST", "/logout") for _ in range(2)] == [303, 303]
    monkeypatch.setattr(callers, "_SESSION", timedelta(seconds=-1))
    cookies = [good, ended, session(guarded), f"9{good}"]
    assert [status(guarded, cookie) for cookie in cookies] == [200, 401, 401, 401]
    with client_of(clinic) as restarted:
        assert status(restarted, good) == 200
    monkeypatch.setenv("CLINICLOOP_API_TOKEN", "a later token")
    with client_of(clinic) as changed:
        assert status(changed, good) == 401


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        (JSON | {"origin": "https://a.example"}, 403),
        (JSON | {"origin": "null"}, 403),
        (JSON | {"sec-fetch-site": "same-site"}, 403),
        (JSON | {"host": "a.example:8000", "origin": "http://a.example:8000"}, 403),
        ({"content-type": "text/plain;application/json"}, 415),
        ({"content-type": "application/x-www-form-urlencoded"}, 415),
        ({}, 415),
        (JSON | {"origin": "http://127.0.0.1:8000"}, 200),
        (JSON | {"host": "[::1]:8000"}, 200),
    ],
)
def test_with_no_token_only_our_own_pages_and_programs_write(unguarded, clinic, headers, status):
    assert unguarded.post(POSTS[0], content=RECORD, headers=headers).status_code == status
    assert stored_counts(clinic.warehouse)["appointments"] == (status == 200)


def test_the_server_refuses_other_addresses_without_a_token(home, database_url):
    result = run_clinicloop(home, "serve", "--host", "clinic.invalid", CLINICLOOP_API_TOKEN=" ")
    assert result.returncode == 1
    assert "set CLINICLOOP_API_TOKEN" in result.stderr


@pytest.mark.parametrize("path", POSTS)
def test_bodies_past_the_limits_are_refused(unguarded, path):
    large = b" " * MAX_BODY_BYTES + b"{}"
    for content, status, cause in [
        (large, 413, "1 MiB"),
        (iter([large[:9], large[9:]]), 413, "1 MiB"),
        (b"[" * 33 + b"]" * 33, 400, "32 levels"),
        (b"[" * 100_000, 400, "The body is"),
        (b'{"limit": NaN}', 400, "not valid JSON"),
        (b'{"complaint": "\\ud800"}', 400, "The body is not"),
        (b"", 400, "not valid JSON"),
    ]:
        response = unguarded.post(path, content=content, headers=JSON)
        assert (response.status_code, cause in response.text) == (status, True), response.text
