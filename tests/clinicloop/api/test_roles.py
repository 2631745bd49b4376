import json
import re

import pytest

from clinicloop.api.app import create_app
from clinicloop.api.limits import Tally
from clinicloop.api.rights import right_for
from clinicloop.common.errors import ClinicError
from clinicloop.settings.server import ServerSettings
from clinicloop.warehouse.database import Warehouse
from clinicloop.warehouse.policies.audit import audit_trail
from clinicloop.warehouse.tokens import add_token, revoke_token
from tests.clinicloop.api.conftest import client_of
from tests.conftest import run_clinicloop

on_sqlite = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
RECORD = {"appointment_id": "A1", "start": "2026-03-02T08:00", "status": "cancelled"}
BROWSER = {"accept": "text/html"}
DESKS = {"desk", "scheduler", "manager"}
ALLOWED = {
    "GET /dashboard/today": {"screen", *DESKS},
    "GET /v1/flow/main": {"screen", *DESKS},
    "GET /dashboard/booking": DESKS,
    "POST /v1/recommendations": DESKS,
    "POST /fhir/Appointment/$find": DESKS,
    "GET /v1/offers": DESKS,
    "GET /v1/policies/main": {"scheduler"},
    "GET /v1/rules": {"scheduler"},
    "GET /v1/policies/main/2026-03-02/template.csv": {"scheduler", "manager"},
    "GET /v1/templates.csv": {"scheduler", "manager"},
    "POST /v1/appointments": {"scheduler"},
    "GET /": {"manager"},
    "GET /dashboard/system": {"manager"},
    "GET /metrics": {"monitor"},
}


def bearer(token):
    return {"authorization": f"Bearer {token}"}


def configure(clinic, **server):
    clinic.settings = clinic.settings.model_copy(update={"server": ServerSettings(**server)})


def trail(clinic, **wanted):
    with clinic.warehouse.read() as connection:
        entries = audit_trail(connection, None, 9, with_callers=True, **wanted)
    return [(each.actor, each.action, each.calendar, each.detail) for each in entries]


@pytest.fixture
def client(clinic):
    with client_of(clinic) as running:
        yield running


@on_sqlite
def test_each_role_gets_its_routes_and_no_others(clinic, client):
    roles = ("screen", "desk", "scheduler", "manager", "monitor")
    tokens = {role: bearer(add_token(clinic.warehouse, role, role)) for role in roles}
    for request, allowed in ALLOWED.items():
        statuses = {
            r: client.request(*request.split(), headers=tokens[r]).status_code for r in roles
        }
        assert {role for role, status in statuses.items() if status != 403} == allowed, request
        assert 401 not in statuses.values()
    assert client.get("/v1/nowhere", headers=tokens["desk"]).status_code == 404


@on_sqlite
def test_every_route_has_a_right(clinic):
    paths = create_app(clinic).openapi()["paths"]
    assert [path for path in paths if right_for(path) is None] == ["/healthz"]


def test_a_token_locks_a_running_server_and_its_revocation_does_not_open_it(clinic, client):
    assert client.get("/v1/calendars").status_code == 200
    token = add_token(clinic.warehouse, "ehr", "scheduler")
    assert client.get("/v1/calendars").status_code == 401
    assert client.get("/v1/calendars", headers=bearer(token)).status_code == 200
    client.post("/login", data={"token": token})
    assert client.get("/v1/calendars").status_code == 200
    revoke_token(clinic.warehouse, "EHR")
    assert client.get("/v1/calendars").status_code == 401
    assert client.get("/v1/calendars", headers=bearer(token)).status_code == 401
    renewed = add_token(clinic.warehouse, "ehr", "scheduler")
    assert client.get("/v1/calendars").status_code == 401
    assert client.get("/v1/calendars", headers=bearer(renewed)).status_code == 200


def test_the_audit_trail_says_who_reported_what_once(clinic, client):
    headers = bearer(add_token(clinic.warehouse, "ehr", "scheduler"))
    for _ in range(2):
        assert client.post("/v1/appointments", json=RECORD, headers=headers).status_code == 200
    wrong = [RECORD | {"appointment_id": "A2"}, {"status": "?"}]
    assert client.post("/v1/appointments", json=wrong, headers=headers).status_code == 422
    assert trail(clinic, actor="ehr") == [
        ("ehr", "reported", "main", "A1, cancelled, 2026-03-02 08:00")
    ]
    assert trail(clinic, about="%") == []


@on_sqlite
def test_the_commands_print_a_token_once_and_store_only_its_hash(clinic, client):
    added = run_clinicloop(clinic.home, "tokens", "add", "wall", "--role", "screen")
    (token,) = added.stdout.splitlines()
    assert client.get("/dashboard/today", headers=bearer(token)).status_code == 200
    assert run_clinicloop(clinic.home, "tokens", "revoke", "wall").returncode == 0
    listed = run_clinicloop(clinic.home, "tokens", "--json").stdout
    (entry,) = json.loads(listed)["tokens"]
    assert (entry["name"], entry["role"], bool(entry["revoked_at"])) == ("wall", "screen", True)
    assert "token revoked" in run_clinicloop(clinic.home, "audit", "--about", "wall").stdout
    with clinic.warehouse.read() as connection:
        stored = "".join(connection.connection.driver_connection.iterdump())
    assert "wall" in stored
    assert token not in stored + listed


@on_sqlite
@pytest.mark.parametrize(
    ("name", "role", "cause"),
    [("Desk", "desk", "already"), ("nightly run", "desk", "letters"), ("a", "boss", "no role")],
)
def test_a_bad_name_or_role_is_refused(clinic, name, role, cause):
    add_token(clinic.warehouse, "desk", "desk")
    with pytest.raises(ClinicError, match=cause):
        add_token(clinic.warehouse, name, role)


def test_a_clerk_sees_only_their_pages_and_no_money(served, api, coming_day):
    clerk, manager = (add_token(served.warehouse, role, role) for role in ("desk", "manager"))
    api.post("/login", data={"token": clerk})
    assert api.get("/", headers=BROWSER).headers["location"] == "/dashboard/today"
    page = api.get(f"/dashboard/booking?date={coming_day}").text
    assert set(re.findall(r'href="(/dashboard/[\w-]+)', page)) == {
        "/dashboard/today",
        "/dashboard/booking",
    }
    assert ('class="time"' in page, "Gain" in page) == (True, False)
    refused = api.get("/dashboard/system", headers=BROWSER)
    assert (refused.status_code, "has the role desk" in refused.text) == (403, True)
    assert 'href="/dashboard/today"' in refused.text
    api.post("/login", data={"token": manager})
    assert "Gain" in api.get(f"/dashboard/booking?date={coming_day}").text


@on_sqlite
def test_a_proxy_vouches_for_a_user_and_nobody_else_can(clinic, client):
    proxy, desk = (bearer(add_token(clinic.warehouse, role, role)) for role in ("proxy", "desk"))
    user = {"x-forwarded-user": "zoë".encode(), "x-forwarded-groups": "staff, scheduler"}

    def report(headers):
        return client.post("/v1/appointments", json=RECORD, headers=headers).status_code

    assert [report(user), report(desk | user), report(proxy)] == [401, 403, 403]
    assert report([*(proxy | user).items(), ("x-forwarded-user", "forged")]) == 403
    assert report(proxy | user | {"sec-fetch-site": "cross-site"}) == 403
    assert report(proxy | user) == 200
    assert trail(clinic)[0][:2] == ("zoë via proxy", "reported")
    configure(clinic, group_roles={"staff": "desk"})
    assert report(proxy | user) == 403
    assert client.get("/v1/calendars", headers=proxy | user).status_code == 200
    token = proxy["authorization"].split()[1]
    assert client.post("/login", data={"token": token}).status_code == 401


@on_sqlite
def test_guessing_is_stopped_but_named_tokens_still_get_in(clinic, monkeypatch):
    monkeypatch.setenv("CLINICLOOP_API_TOKEN", "weak")
    named = add_token(clinic.warehouse, "desk", "desk")
    with client_of(clinic) as client:

        def ask(token):
            return client.get("/v1/calendars", headers=bearer(token)).status_code

        assert {ask("outdated") for _ in range(20)} == {401}
        assert ask("weak") == 200
        logins = [client.post("/login", data={"token": "guess"}) for _ in range(10)]
        assert [each.status_code for each in logins] == [401] * 9 + [429]
        assert "Too many" in logins[-1].text
        assert 0 < int(logins[-1].headers["retry-after"]) <= 300
        assert [ask("weak"), ask("another"), ask(named)] == [429, 429, 200]


@on_sqlite
def test_one_callers_requests_are_limited_and_not_anothers(clinic, client):
    configure(clinic, requests_per_minute=3)
    busy, other = (bearer(add_token(clinic.warehouse, name, "desk")) for name in ("a", "b"))
    statuses = [
        client.get("/v1/calendars", headers=each).status_code for each in [busy] * 4 + [other]
    ]
    assert statuses == [200, 200, 200, 429, 200]
    assert [client.get("/v1/calendars").status_code for _ in range(4)] == [401, 401, 401, 429]


def test_a_limit_ends_with_its_period():
    now = [0.0]
    tally = Tally(60, lambda: now[0])
    tally.add("a")
    now[0] = 45
    tally.add("a")
    assert [tally.seconds_to_wait("a", limit) for limit in (2, 3)] == [15, 0]
    now[0] = 61
    assert tally.seconds_to_wait("a", 1) == 0


@on_sqlite
def test_a_monitor_still_learns_that_the_warehouse_is_down(clinic, client, tmp_path):
    monitor = bearer(add_token(clinic.warehouse, "prometheus", "monitor"))
    assert "warehouse_up 1" in client.get("/metrics", headers=monitor).text
    working, clinic.warehouse = clinic.warehouse, Warehouse(f"sqlite:///{tmp_path}/damaged")
    clinic.warehouse.close()
    (tmp_path / "damaged").write_bytes(b"not a database" * 999)
    assert "warehouse_up 0" in client.get("/metrics", headers=monitor).text
    assert client.get("/metrics", headers=bearer("unknown")).status_code == 503
    clinic.warehouse = working
