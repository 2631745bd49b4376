"""What a running server does between requests: follow clinic.toml, and load new policies."""

import logging
import threading
from contextlib import AbstractContextManager
from datetime import datetime, time, timedelta

from clinicloop.advice.recommending import stored_bookings
from clinicloop.booking.bookings import Booking
from clinicloop.booking.requests import MAX_VISIT_MINUTES
from clinicloop.clinic import Clinic
from clinicloop.common.background import alongside
from clinicloop.common.errors import ClinicError, WarehouseUnavailableError
from clinicloop.policies.catalog import POLICIES_KEPT, horizon_versions, load_policy
from clinicloop.settings.file import SETTINGS_FILE, load_settings
from clinicloop.warehouse.policies.audit import last_audit_id
from clinicloop.warehouse.policies.versions import PolicyVersion

log = logging.getLogger(__name__)

_FIRST_LOADED = 20
_ROUND_SECONDS = 1.0
# Loading holds the interpreter, so requests get a turn after each policy.
_PAUSE_SECONDS = 0.02


class Reloader:
    def __init__(self, clinic: Clinic) -> None:
        self._clinic = clinic
        self._settings_stamp = self._stamp()
        self._last_change: int | None = None

    def running(self) -> AbstractContextManager[None]:
        """Reloads in the background. The first policies load at once, so no request compiles."""
        for version in self._coming_versions()[:_FIRST_LOADED]:
            self._warm(version)
        return alongside(self._run)

    def _run(self, stop: threading.Event) -> None:
        while not stop.wait(_ROUND_SECONDS):
            try:
                self._follow_settings()
                self._load_new_policies(stop)
            except WarehouseUnavailableError:
                continue  # requests report it
            except Exception:
                log.exception("The server could not prepare a policy.")

    def _stamp(self) -> tuple[int, int] | None:
        try:
            status = (self._clinic.home / SETTINGS_FILE).stat()
        except OSError:
            return None
        return status.st_mtime_ns, status.st_size

    def _follow_settings(self) -> None:
        if (stamp := self._stamp()) == self._settings_stamp:
            return
        self._settings_stamp = stamp
        try:
            self._clinic.settings = load_settings(self._clinic.home)
            self._clinic.settings_error = None
            log.info("Read %s again.", SETTINGS_FILE)
        except ClinicError as error:
            self._clinic.settings_error = str(error)
            log.warning("warning: the server keeps its earlier settings. %s", error)

    def _load_new_policies(self, stop: threading.Event) -> None:
        # Whatever changes the live policies leaves an audit entry.
        with self._clinic.warehouse.read() as connection:
            change = last_audit_id(connection)
        if change != self._last_change:
            versions, self._last_change = self._coming_versions(), change
            for version in versions[:POLICIES_KEPT]:
                if stop.wait(_PAUSE_SECONDS):
                    return
                self._warm(version)

    def _coming_versions(self) -> list[PolicyVersion]:
        clinic = self._clinic
        found = [v for name in clinic.settings.calendars for v in horizon_versions(clinic, name)]
        return sorted(found, key=lambda version: version.day)

    def _warm(self, version: PolicyVersion) -> None:
        day = load_policy(self._clinic, version)
        stored_bookings(self._clinic, version.calendar, version.day, version.day)
        midnight = datetime.combine(version.day, time(), day.zone)
        # Usual lengths and unusual ones each have a backlog chain to build.
        for booking in (Booking(midnight), Booking(midnight, booked_minutes=MAX_VISIT_MINUTES)):
            held = [booking._asdict()]
            day.recommend(None, "advance", held, midnight - timedelta(days=1))
