"""A stand-in for FHIR servers that cannot be run here: their limits, and their failures.

It follows what the vendors document, and is no evidence of how their servers really behave.
"""

import json
import secrets
import threading
import time
from contextlib import suppress
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from operator import ge, gt, le, lt
from typing import NamedTuple
from urllib.parse import parse_qsl, urlencode, urlsplit

import jwt
import orjson

_COMPARISONS = {"ge": ge, "gt": gt, "le": le, "lt": lt}
_EVERYTHING = ("date", "practitioner", "_lastUpdated", "_sort", "_summary", "_count")

# A search of Appointments, as each server limits it.
MEDPLUM = {"takes": _EVERYTHING, "last_offset": 40}
OPENEMR = {"takes": ("date", "_lastUpdated", "_count"), "has_created": False}
ORACLE = {
    "takes": ("date", "practitioner", "_count"),
    "needs": ("date", "practitioner"),
    "refuses_others": True,
    "has_created": False,
    "has_total": False,
}
# It has no `metadata`, ignores `_lastUpdated` in silence, and stops paging early.
TERSE = {"takes": ("date",), "has_metadata": False, "last_offset": 10}


class Request(NamedTuple):
    method: str
    path: str
    query: list
    headers: dict
    body: bytes


def appointment(name, start, status="booked", practitioner="1", **more):
    return {
        "resourceType": "Appointment",
        "id": name,
        "status": status,
        "start": start.isoformat(),
        "end": datetime.fromtimestamp(start.timestamp() + 900, UTC).isoformat(),
        "created": "2025-01-01T09:00:00Z",
        "serviceType": [{"text": "Follow-up"}],
        "participant": [
            {"actor": {"reference": "Patient/7", "display": "Pat Example"}, "status": "accepted"},
            {"actor": {"reference": f"Practitioner/{practitioner}"}, "status": "accepted"},
        ],
        **more,
    }


def outcome(text):
    return {
        "resourceType": "OperationOutcome",
        "issue": [{"severity": "error", "diagnostics": text}],
    }


class StandIn:
    """`interfere(request)` may answer in the server's place, with (status, body, headers)."""

    def __init__(
        self,
        takes=_EVERYTHING,
        needs=(),
        refuses_others=False,
        has_metadata=True,
        has_created=True,
        has_total=True,
        last_offset=10_000,
        page=10,
    ):
        self.takes, self.needs, self.refuses_others = takes, needs, refuses_others
        self.has_metadata, self.has_created, self.has_total = has_metadata, has_created, has_total
        self.last_offset, self.page = last_offset, page
        self.appointments, self.requests, self.sent = {}, [], 0
        self.interfere = lambda request: None
        self.tokens = None  # a set, once the server wants one
        self.key_set, self._assertions = {}, set()

    def put(self, *resources, stamp=None):
        for resource in resources:
            updated = stamp or datetime.now(UTC)
            updated = updated.replace(microsecond=updated.microsecond // 1000 * 1000)
            kept = {k: v for k, v in resource.items() if self.has_created or k != "created"}
            kept["meta"] = {"lastUpdated": updated.isoformat()}
            times = {"date": datetime.fromisoformat(kept["start"]), "_lastUpdated": updated}
            self.appointments[resource["id"]] = kept, times

    def __enter__(self):
        stand_in = self

        class Handler(BaseHTTPRequestHandler):
            protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

            def serve(self):
                url = urlsplit(self.path)
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                request = Request(self.command, url.path, parse_qsl(url.query), self.headers, body)
                stand_in.requests.append(request)
                status, body, *headers = stand_in.interfere(request) or stand_in.answer(request)
                content = body if isinstance(body, bytes) else orjson.dumps(body)
                self.send_response(status)
                for name, value in ({"Content-Length": len(content)} | dict(*headers)).items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(content)

            do_GET = do_POST = do_PUT = do_DELETE = serve  # noqa: N815

            def handle(self):
                with suppress(ConnectionError):
                    super().handle()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.origin = f"http://127.0.0.1:{self._server.server_port}"
        self.url = f"{self.origin}/fhir"
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def answer(self, request):
        path = request.path.removeprefix("/fhir/")
        if path == ".well-known/smart-configuration":
            return 200, {"token_endpoint": f"{self.origin}/token"}
        if path == "/token":
            return self._token(dict(parse_qsl(request.body.decode())))
        token = request.headers.get("Authorization", "").removeprefix("Bearer ")
        if self.tokens is not None and token not in self.tokens:
            return 401, outcome(f"The token {token} is not valid")
        if path == "metadata" and self.has_metadata:
            listed = {"type": "Appointment", "searchParam": [{"name": n} for n in self.takes]}
            return 200, {"resourceType": "CapabilityStatement", "rest": [{"resource": [listed]}]}
        if path == "Appointment":
            return self._search(request.query)
        found = self.appointments.get(path.removeprefix("Appointment/"))
        return (200, found[0]) if found else (404, outcome("Not found"))

    def _search(self, query):
        given = {name: value for name, value in query if name in (*self.takes, "page")}
        is_unknown = self.refuses_others and len(given) < len(dict(query))
        offset = int(given.get("page", 0))
        if is_unknown or not given.keys() >= set(self.needs) or offset > self.last_offset:
            return 400, outcome("This search is not supported")
        found = list(self.appointments.values())
        for name, value in query:
            if name in ("date", "_lastUpdated") and name in given:
                compare, bound = _COMPARISONS[value[:2]], datetime.fromisoformat(value[2:])
                found = [each for each in found if compare(each[1][name], bound)]
        if who := given.get("practitioner"):
            found = [each for each in found if f'"Practitioner/{who}"' in json.dumps(each[0])]
        if order := given.get("_sort"):
            found.sort(key=lambda each: each[1]["_lastUpdated"], reverse=order.startswith("-"))
        bundle = {"resourceType": "Bundle", "type": "searchset"}
        bundle |= {"total": len(found)} if self.has_total else {}
        if given.get("_summary") != "count":
            end = offset + min(int(given.get("_count", self.page)), self.page)
            bundle["entry"] = [{"resource": resource} for resource, _ in found[offset:end]]
            self.sent += len(bundle["entry"])
            if end < len(found):
                following = urlencode(
                    [*(each for each in query if each[0] != "page"), ("page", end)]
                )
                bundle["link"] = [
                    {"relation": "next", "url": f"{self.url}/Appointment?{following}"}
                ]
        return 200, bundle

    def _token(self, form):
        """Checks an assertion as SMART Backend Services lays down."""
        try:
            assertion = form["client_assertion"]
            key = jwt.PyJWKSet.from_dict(self.key_set)[jwt.get_unverified_header(assertion)["kid"]]
            claims = jwt.decode(assertion, key, ["RS384", "ES384"], audience=f"{self.origin}/token")
            assert form["grant_type"] == "client_credentials"
            assert form["client_assertion_type"].endswith(":client-assertion-type:jwt-bearer")
            assert "system/Appointment.read" in form["scope"].split()
            assert claims["iss"] == claims["sub"] == "clinic"
            assert claims["exp"] <= time.time() + 300
            assert claims["jti"] not in self._assertions
        except (AssertionError, KeyError, jwt.PyJWTError):
            return 400, {"error": "invalid_client"}
        self._assertions.add(claims["jti"])
        self.tokens.add(token := secrets.token_hex())
        return 200, {"access_token": token, "token_type": "bearer", "expires_in": 300}
