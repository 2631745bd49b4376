"""When messages may never have reached the listener, so that silence is not read as no-shows."""

import logging
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from clinicloop.warehouse.records.deliveries import SessionState
from ingest.mqtt.broker_socket import Message
from ingest.mqtt.subscriber import Link
from ingest.records import ReaderSignal

log = logging.getLogger(__name__)

# The broker's count of drops covers all its clients, so only a recent absence of ours is blamed.
_BLAMED_FOR = timedelta(hours=1)


class Losses:
    def __init__(self, zone: ZoneInfo) -> None:
        self._zone = zone
        self._absences: list[tuple[datetime, datetime]] = []
        self._dropped = 0
        self._saw_qos_0 = False

    def note_absence(self, since: datetime, until: datetime) -> None:
        """Note a time during which messages piled up at the broker."""
        self._absences = [*self._recent_absences(until), (since, until)]

    def on_connection(self, link: Link, last: SessionState | None) -> ReaderSignal | None:
        """The gap since the last connection, unless the broker has kept everything."""
        self._saw_qos_0 = False
        if last is None or last.heard_at >= link.connected_at:
            return None
        if link.resumed and not last.saw_qos_0:
            self.note_absence(last.heard_at, link.connected_at)
            return None
        cause = "keeps no QoS 0 messages by default" if link.resumed else "lost the session"
        since = last.heard_at.astimezone(self._zone)
        log.warning("The broker %s: recording a gap since %s.", cause, f"{since:%F %T}")
        return ReaderSignal("", "gap", last.heard_at, link.connected_at)

    def on_drops(self, link: Link) -> list[ReaderSignal]:
        if link.dropped in (0, self._dropped):
            return []
        self._dropped = link.dropped
        absences, self._absences = self._recent_absences(link.heard_at), []
        if absences:
            log.warning(
                "The broker has dropped %d messages, perhaps while this listener was away: "
                "recording a gap. Raise max_queued_messages in mosquitto.conf.",
                link.dropped,
            )
        return [ReaderSignal("", "gap", since, until) for since, until in absences]

    def saw_qos_0(self, messages: list[Message]) -> bool:
        """Whether any message on this connection, these included, came at QoS 0."""
        if not self._saw_qos_0 and not all(each.packet_id or each.retained for each in messages):
            self._saw_qos_0 = True
            log.warning(
                "Messages are arriving at QoS 0, which an outage loses; "
                "set upgrade_outgoing_qos true in mosquitto.conf."
            )
        return self._saw_qos_0

    def _recent_absences(self, now: datetime) -> list[tuple[datetime, datetime]]:
        return [absence for absence in self._absences if now - absence[1] < _BLAMED_FOR]
