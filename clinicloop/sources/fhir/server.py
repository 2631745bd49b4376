"""One FHIR server: signing in, and searching page by page. Its credential goes to no other."""

import os
import re
import time
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from math import inf
from pathlib import Path
from typing import Any, NamedTuple, Self

import httpx
import orjson

from clinicloop.common.errors import ClinicError
from clinicloop.settings.sources import SourceSettings, token_variable
from clinicloop.sources.fhir.credentials import SigningKey
from clinicloop.sources.fhir.transport import Answer, Transport, http_date, origin_of
from ingest.fhir.elements import Resource, objects_of, text_of

Query = Sequence[tuple[str, str]]

PAGE_SIZE = 1000
_TOKEN = re.compile(r"[!-~]+")
_TOKEN_MARGIN_SECONDS = 30
_REDIRECTS = (301, 302, 303, 307, 308)
_MOST_REDIRECTS = 5
_MOST_EMPTY_PAGES = 200
_READ_SCOPE = "system/Appointment.read"
_READ_SLOTS_SCOPE = " system/Slot.read system/Schedule.read"
_WRITE_SLOTS_SCOPE = " system/Slot.write system/Schedule.write"


class RefusedError(ClinicError):
    """The server will not do a request as it was put. It may do another."""


class CutShortError(RefusedError):
    """The server has more matches than it will page through."""


class Page(NamedTuple):
    resources: list[Resource]
    total: int | None
    has_next: bool


class FhirServer:
    def __init__(self, name: str, source: SourceSettings, home: Path) -> None:
        self.name, self._source = name, source
        self.base = _url((source.fhir or "").rstrip("/") + "/")
        self.clock: datetime | None = None  # the server's own, at its last answer
        self._key = signing_key(source, home)
        self._token = "" if self._key else _bearer_token(name)
        self._token_expires = -inf if self._key else inf
        self._page_size: int | None = PAGE_SIZE
        self._transport = Transport(source.timeout_seconds, source.retries)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *raised: object) -> None:
        self._transport.close()

    def request(
        self,
        method: str,
        path: str | httpx.URL,
        resource: Resource | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> Answer:
        """Any answer that is not a redirect, a passing fault or a refusal of the credential."""

        def options() -> dict[str, Any]:
            sent = {**(headers or {}), **self._authorization()}
            if resource is None:
                return {"headers": sent}
            sent["Content-Type"] = "application/fhir+json"
            return {"headers": sent, "content": orjson.dumps(resource)}

        url, may_sign_in = self._own(self.base, str(path)), self._key is not None
        for _ in range(_MOST_REDIRECTS):
            answer = self._transport.send(method, url, options, repeatable=method != "POST")
            self.clock = http_date(answer.headers.get("Date"))
            if answer.status in _REDIRECTS and (method == "GET" or answer.status >= 307):
                url = self._own(url, answer.headers.get("Location", ""))
            elif answer.status != 401:
                return answer
            elif may_sign_in:  # a token may be revoked before it expires
                self._token_expires, may_sign_in = -inf, False
            else:
                remedy = f"set {token_variable(self.name)} to a valid token"
                remedy = "check the client's registration and scope" if self._key else remedy
                raise ClinicError(f"{self.refusal(answer, 'to let clinicloop in')}; {remedy}.")
        raise ClinicError(f"{origin_of(url)} redirects in a circle; check the source's address.")

    def refusal(self, answer: Answer, what: str) -> str:
        said = answer.complaint.replace(self._token, "***") if self._token else answer.complaint
        return f"{origin_of(self.base)} refused {what}: {said[:300]}"

    def now(self) -> datetime:
        return self.clock or datetime.now(UTC)

    def search_parameters(self, kind: str) -> set[str] | None:
        """The search parameters that the server lists for a type of resource, if it lists any."""
        for rest in objects_of(self.request("GET", "metadata").body.get("rest")):
            for resource in objects_of(rest.get("resource")):
                if resource.get("type") == kind and "searchParam" in resource:
                    listed = objects_of(resource["searchParam"]) + objects_of(
                        rest.get("searchParam")
                    )
                    return {text_of(each.get("name")) for each in listed}
        return None

    def search(self, kind: str, query: Query) -> Iterator[Page]:
        """Every page of a search. Raises CutShortError if the pages end before the matches do."""
        url, bundle = self._first_page(kind, query)
        found, empty, told = 0, 0, set()
        while True:
            entries = (each.get("resource") for each in objects_of(bundle.get("entry")))
            resources = [each for entry in entries for each in objects_of(entry)]
            matches = [each for each in resources if each.get("resourceType") == kind]
            links = {
                each.get("relation"): each.get("url") for each in objects_of(bundle.get("link"))
            }
            total = bundle["total"] if type(bundle.get("total")) is int else None
            following = text_of(links.get("next"))
            content = hash(tuple(text_of(each.get("id")) for each in matches))
            found, empty = found + len(matches), 0 if matches else empty + 1
            if (matches and content in told) or empty > _MOST_EMPTY_PAGES:
                raise ClinicError(f"The pages of {origin_of(url)} run in a circle.")
            told.add(content)
            yield Page(matches, total, bool(following))
            if not following:
                break
            url = self._own(url, following)
            try:
                bundle = self._bundle(url, kind)
            except RefusedError as error:
                raise CutShortError(*error.args) from None
        if total is not None and found < total:
            raise CutShortError(
                f"{origin_of(url)} has {total:,} matches for a search, but gave only {found:,}."
            )

    def _first_page(self, kind: str, query: Query) -> tuple[httpx.URL, Resource]:
        """Asks for large pages, unless the server refuses to be told their size."""
        plain = self.base.join(kind).copy_with(params=tuple(query))
        if self._page_size is None or "_count" in plain.params:
            return plain, self._bundle(plain, kind)
        try:
            url = plain.copy_add_param("_count", self._page_size)
            return url, self._bundle(url, kind)
        except RefusedError:
            bundle = self._bundle(plain, kind)
            self._page_size = None
            return plain, bundle

    def _bundle(self, url: httpx.URL, kind: str) -> Resource:
        answer = self.request("GET", url)
        if answer.status >= 400:
            raise RefusedError(f"{self.refusal(answer, f'a search of {kind}s')}.")
        if answer.body.get("resourceType") != "Bundle":
            raise ClinicError(
                f"{self.base} answered a search with no FHIR Bundle in JSON; check that this is "
                "the server's FHIR base address."
            )
        for entry in objects_of(answer.body.get("entry")):
            for outcome in objects_of(entry.get("resource")):
                if any(
                    i.get("severity") in ("error", "fatal")
                    for i in objects_of(outcome.get("issue"))
                ):
                    refusal = self.refusal(answer._replace(body=outcome), "part of a search")
                    raise RefusedError(f"{refusal}.")
        return answer.body

    def _own(self, at: httpx.URL, link: str) -> httpx.URL:
        """The address that a link leads to, provided that it is on this server."""
        url = _url(link, at)
        if (self.base.scheme, url.scheme, url.port) == ("https", "http", None):
            url = url.copy_with(scheme="https")  # from a server behind a proxy that adds TLS
        if origin_of(url) != origin_of(self.base) or url.userinfo:
            raise ClinicError(
                f"{origin_of(self.base)} points to {origin_of(url)[:200]}, which is not followed; "
                "give the source that address if it is the right one, or correct the server's."
            )
        return url

    def _authorization(self) -> dict[str, str]:
        if self._key and time.monotonic() > self._token_expires:
            self._sign_in(self._key)
        return {"Authorization": f"Bearer {self._token}"} if self._token else {}

    def _sign_in(self, key: SigningKey) -> None:
        source, address = self._source, self._source.token_url or self._token_endpoint()
        scope = _READ_SCOPE + _READ_SLOTS_SCOPE * (source.read_slots or source.write_slots)
        scope = source.scope or scope + _WRITE_SLOTS_SCOPE * source.write_slots
        answer = self._transport.send(
            "POST",
            _url(address),
            lambda: {
                "data": key.token_request(source.client_id or "", address, scope),
                "headers": {"Accept": "application/json"},
            },
        )
        token, seconds = text_of(answer.body.get("access_token")), answer.body.get("expires_in")
        if answer.status != 200 or not _TOKEN.fullmatch(token):
            raise ClinicError(
                f"{address} gave no token: {answer.complaint[:300]}; check client_id, scope and "
                "the key that is registered."
            )
        lasts = float(seconds) if isinstance(seconds, int | float) else 300.0
        self._token = token
        self._token_expires = time.monotonic() + max(lasts - _TOKEN_MARGIN_SECONDS, lasts / 2)

    def _token_endpoint(self) -> str:
        answer = self._transport.send(
            "GET",
            self.base.join(".well-known/smart-configuration"),
            lambda: {"headers": {"Accept": "application/json"}},
        )
        address = text_of(answer.body.get("token_endpoint"))
        if not address or _url(address).scheme not in ("https", self.base.scheme):
            raise ClinicError(
                f"{self.base}.well-known/smart-configuration names no token endpoint that is as "
                "secure as the server; set the source's token_url."
            )
        return address


def signing_key(source: SourceSettings, home: Path) -> SigningKey | None:
    if source.key_file is None:
        return None
    return SigningKey(home / Path(source.key_file).expanduser(), source.key_id)


def _bearer_token(name: str) -> str:
    token = os.environ.get(token_variable(name), "").strip().removeprefix("Bearer ")
    if token and not _TOKEN.fullmatch(token):
        raise ClinicError(f"{token_variable(name)} has characters that no token has; set it again.")
    return token


def _url(text: str, relative_to: httpx.URL | None = None) -> httpx.URL:
    try:
        return relative_to.join(text) if relative_to else httpx.URL(text)
    except (httpx.InvalidURL, ValueError):
        raise ClinicError(f"{text[:100]!r} is not an address.") from None
