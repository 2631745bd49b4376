"""What the server lists, kept for when it is down: the rules, hours and horizons."""

import json
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import date
from typing import Any, TypeVar
from urllib.parse import quote

from clinicloop.booking.window import CurrentRules
from clinicloop.client.connection import ClientError, Reply, ServerUnavailableError
from clinicloop.client.local_store import LocalStore
from clinicloop.common.errors import ClinicError
from clinicloop.settings.calendars import CalendarSettings
from clinicloop.settings.clinic import Settings

log = logging.getLogger(__name__)

Listing = TypeVar("Listing")
_CALENDARS, _RULES = "/v1/calendars", "/v1/rules"


class Listings:
    def __init__(
        self,
        store: LocalStore,
        request: Callable[[str], Reply],
        needs_no_check: Callable[[float | None], bool],
    ) -> None:
        self._store, self._request, self._needs_no_check = store, request, needs_no_check
        self._held: dict[str, Any] = {}
        self._checked_at: dict[str, float] = {}

    def rules(self, *, afresh: bool = False) -> CurrentRules | None:
        """The clinic's settings and blocked time. None if the server never gave them."""
        try:
            return self._current(_RULES, _as_rules, afresh)
        except ClientError as error:
            if error.status != 404:
                raise
            self._checked_at[_RULES] = time.monotonic()  # An earlier release has no such route.
            return None

    def settings(self, *, afresh: bool = False) -> Settings | None:
        """The clinic's zone and calendars. None if the server never gave its closures."""
        if rules := self.rules(afresh=afresh):
            return rules.settings
        return self._current(_CALENDARS, _as_settings, afresh)

    def horizon(self, calendar: str, *, afresh: bool = False) -> list[date]:
        path = f"/v1/policies/{quote(calendar, safe='')}"
        return self._current(path, _as_dates, afresh) or []

    def name_of(self, calendar: str) -> str:
        """The name behind an alias, as far as is known without asking."""
        rules = self._last(_RULES, _as_rules)
        if settings := rules.settings if rules else self._last(_CALENDARS, _as_settings):
            with suppress(ClinicError):
                return settings.calendar_name(calendar)
        return calendar

    def _current(self, path: str, read: Callable[[Any], Listing], afresh: bool) -> Listing | None:
        if afresh or not self._needs_no_check(self._checked_at.get(path)):
            try:
                document = self._request(path).document
            except ServerUnavailableError as error:
                if afresh:
                    raise
                log.warning("Answering from what was last pulled. %s", error)
            else:
                self._held[path], self._checked_at[path] = read(document), time.monotonic()
                if (content := json.dumps(document).encode()) != self._store.get(_file(path)):
                    self._store.put(_file(path), content)
        return self._last(path, read)

    def _last(self, path: str, read: Callable[[Any], Listing]) -> Listing | None:
        if path not in self._held and (stored := self._store.get(_file(path))):
            try:
                self._held[path] = read(json.loads(stored))
            except (ValueError, KeyError, TypeError) as error:
                log.warning("Ignoring the damaged copy %s: %s", _file(path), error)
        return self._held.get(path)


def _file(path: str) -> str:
    return f"listing{path.removeprefix('/v1').replace('/', '-')}.json"


def _as_dates(document: Any) -> list[date]:
    return [date.fromisoformat(each["date"]) for each in document["policies"]]


def _as_rules(document: Any) -> CurrentRules:
    blocked = {
        date.fromisoformat(day): {name: [*map(tuple, spans)] for name, spans in own.items()}
        for day, own in document["blocked"].items()
    }
    # A newer server may have settings that this release lacks.
    return CurrentRules(Settings.model_validate(document["settings"], extra="ignore"), blocked)


def _as_settings(document: Any) -> Settings | None:
    if not all("closed" in each for each in document["calendars"]):
        return None
    calendars = {
        each["name"]: {name: each[name] for name in CalendarSettings.model_fields if name in each}
        for each in document["calendars"]
    }
    return Settings.model_validate({"timezone": document["timezone"], "calendars": calendars})
