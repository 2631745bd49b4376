"""Requests to the server, with every failure as one of two errors."""

import json
from http.client import HTTPException
from typing import Any, NamedTuple
from urllib.error import HTTPError
from urllib.parse import urlsplit
from urllib.request import ProxyHandler, Request, build_opener

# The server, or a proxy before it, cannot answer now.
_PASSING = (408, 429)


class ClientError(Exception):
    """The server refused. `status` is its HTTP status, or None where it gave none."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class ServerUnavailableError(ClientError):
    """The server cannot be reached or cannot answer; trying again may work."""


class Reply(NamedTuple):
    document: Any
    """The answer's JSON, or None where it has none or the copy held is current."""
    etag: str | None


class Connection:
    def __init__(self, url: str, token: str | None, timeout: float) -> None:
        address = urlsplit(url)
        if address.scheme not in ("http", "https") or not address.hostname:
            raise ValueError("url must look like http://127.0.0.1:8000")
        self._url, self._token, self._timeout = url.rstrip("/"), token, timeout
        is_local = address.hostname in ("localhost", "127.0.0.1", "::1")
        self._opener = build_opener(ProxyHandler({} if is_local else None))

    def request(
        self,
        path: str,
        *,
        body: bytes | None = None,
        etag: str | None = None,
        method: str | None = None,
    ) -> Reply:
        headers = {"Content-Type": "application/json"}
        request = Request(self._url + path, body, headers, method=method)
        if etag:
            request.add_header("If-None-Match", etag)
        if self._token:
            request.add_unredirected_header("Authorization", f"Bearer {self._token}")
        try:
            try:
                with self._opener.open(request, timeout=self._timeout) as response:
                    document = None if response.status == 204 else json.load(response)
                    return Reply(document, response.headers["ETag"])
            except HTTPError as error:
                with error:
                    return self._unchanged_or_raise(error, etag)
        except (OSError, HTTPException, ValueError) as error:
            cause = getattr(error, "reason", error)
            raise ServerUnavailableError(f"No answer from {self._url}: {cause}") from None

    def _unchanged_or_raise(self, error: HTTPError, etag: str | None) -> Reply:
        if error.code == 304:
            return Reply(None, etag)
        try:
            detail = json.load(error)["detail"]
        except (ValueError, KeyError, TypeError):
            detail = None  # so the answer is a proxy's, not the server's
        if detail is None or error.code >= 500 or error.code in _PASSING:
            message = f"{self._url} answered {error.code}: {detail or error.reason}"
            raise ServerUnavailableError(message, error.code)
        raise ClientError(str(detail), error.code)
