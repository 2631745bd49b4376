"""HTTP requests with limits on time and size, tried again where that may help."""

import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any, NamedTuple

import httpx
import orjson
import tenacity

from clinicloop.common.errors import ClinicError
from clinicloop.common.version import RELEASE
from ingest.fhir.elements import Resource, dig, objects_of, text_of

MAX_ANSWER_BYTES = 64 * 2**20
LONGEST_WAIT_SECONDS = 120
_PASSING_FAULTS = (408, 429, 500, 502, 503, 504)
_BACKOFF = tenacity.wait_exponential_jitter(multiplier=0.5, max=30, jitter=0.25)


class Answer(NamedTuple):
    status: int
    headers: httpx.Headers
    body: Resource  # empty unless it is a JSON object

    @property
    def complaint(self) -> str:
        """The status, and what an OperationOutcome or an OAuth error says of it."""
        said = [text_of(self.body.get(key)) for key in ("error", "error_description")]
        for issue in objects_of(self.body.get("issue"))[:1]:
            said.append(dig(issue, "details", "text") or text_of(issue.get("diagnostics")))
        words = " ".join(": ".join(filter(None, said)).split())
        return f"HTTP {self.status} ({words.rstrip('.')})" if words else f"HTTP {self.status}"


class _PassingError(Exception):
    def __init__(self, cause: str, wait: float | None = None, *, not_done: bool = False) -> None:
        super().__init__(cause)
        self.wait, self.not_done = wait, not_done  # `not_done`: the server cannot have acted


class Transport:
    """Sends requests as they are given. It follows no redirect, and adds no credential."""

    def __init__(self, timeout_seconds: float, retries: int) -> None:
        self._timeout, self._retries = timeout_seconds, retries
        headers = {"Accept": "application/fhir+json", "User-Agent": f"clinicloop/{RELEASE}"}
        self._client = httpx.Client(timeout=timeout_seconds, headers=headers)

    def close(self) -> None:
        self._client.close()

    def send(
        self,
        method: str,
        url: httpx.URL,
        options: Callable[[], dict[str, Any]] = dict,
        *,
        repeatable: bool = True,
    ) -> Answer:
        """`options` gives httpx's arguments anew for each try, since credentials expire."""

        def may_help(error: BaseException) -> bool:
            return isinstance(error, _PassingError) and (repeatable or error.not_done)

        retrying = tenacity.Retrying(
            retry=tenacity.retry_if_exception(may_help),
            stop=tenacity.stop_after_attempt(self._retries + 1),
            wait=_pause,
            reraise=True,
        )
        try:
            return retrying(lambda: self._send_once(method, url, options()))
        except _PassingError as error:
            raise ClinicError(f"{origin_of(url)} {error}; the next sync tries again.") from None

    def _send_once(self, method: str, url: httpx.URL, options: dict[str, Any]) -> Answer:
        deadline, content = time.monotonic() + self._timeout, bytearray()
        try:
            with self._client.stream(method, url, **options) as response:
                for chunk in response.iter_bytes():
                    content += chunk
                    if len(content) > MAX_ANSWER_BYTES:
                        raise ClinicError(f"{origin_of(url)} sent an answer of more than 64 MiB.")
                    if time.monotonic() > deadline:
                        raise httpx.ReadTimeout("it trickles")
        except httpx.ConnectError as error:
            if "CERTIFICATE_VERIFY_FAILED" in str(error):
                raise ClinicError(
                    f"The certificate of {origin_of(url)} is not trusted; if the clinic has its "
                    "own authority, name that authority's certificate in SSL_CERT_FILE."
                ) from None
            raise _PassingError(f"cannot be reached ({error})", not_done=True) from None
        except httpx.TimeoutException:
            raise _PassingError(f"did not answer within {self._timeout:g} s") from None
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise _PassingError(f"broke off its answer ({type(error).__name__})") from None
        status = response.status_code
        if status in _PASSING_FAULTS:
            wait = _seconds_to_wait(response.headers)
            if wait and wait > LONGEST_WAIT_SECONDS:
                raise ClinicError(
                    f"{origin_of(url)} answered HTTP {status}, and asks for a pause of "
                    f"{wait:,.0f} s; the next sync tries again."
                )
            raise _PassingError(f"answered HTTP {status}", wait, not_done=status == 429)
        return Answer(status, response.headers, _as_object(bytes(content)))


def origin_of(url: httpx.URL) -> str:
    return f"{url.scheme}://{url.netloc.decode()}"


def http_date(text: str | None) -> datetime | None:
    with suppress(ValueError, TypeError):
        moment = parsedate_to_datetime(text or "")
        return moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    return None


def _pause(state: tenacity.RetryCallState) -> float:
    error = state.outcome and state.outcome.exception()
    asked = error.wait if isinstance(error, _PassingError) else None
    return _BACKOFF(state) if asked is None else asked


def _seconds_to_wait(headers: httpx.Headers) -> float | None:
    asked = headers.get("Retry-After", "").strip()
    if asked.isascii() and asked.replace(".", "", 1).isdecimal():
        return float(asked)
    now = http_date(headers.get("Date")) or datetime.now(UTC)
    return max((until - now).total_seconds(), 0) if (until := http_date(asked)) else None


def _as_object(content: bytes) -> Resource:
    with suppress(orjson.JSONDecodeError):
        if type(document := orjson.loads(content.removeprefix(b"\xef\xbb\xbf"))) is dict:
            return document
    return {}
