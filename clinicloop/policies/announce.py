"""Telling schedulers over MQTT which policies are live."""

import logging
import os
from urllib.parse import quote

import orjson

from clinicloop.clinic import Clinic
from clinicloop.policies.catalog import horizon_versions

log = logging.getLogger(__name__)


def announce(clinic: Clinic, calendar: str, event: str) -> None:
    """Publish the list of live policies. It is whole, so the next makes up for one that failed."""
    url = os.environ.get("CLINICLOOP_MQTT_URL")
    if not url:
        return
    from ingest.mqtt.broker import BrokerError, publish_retained  # slow to import

    message = {
        "calendar": calendar,
        "event": event,
        "policies": [
            {
                "date": live.day,
                "version": live.version,
                "through": live.through,
                "path": f"/v1/policies/{quote(calendar)}/{live.day}",
            }
            for live in horizon_versions(clinic, calendar)
        ],
    }
    topic = f"{clinic.settings.mqtt.policies_topic}/{calendar}"
    try:
        publish_retained(url, [(topic, orjson.dumps(message))])
    except BrokerError as error:
        log.warning("warning: the change is live but was not announced. %s", error)
