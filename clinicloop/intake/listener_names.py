"""Which topics a listener takes, and the name of its session on the broker."""

import re
from collections.abc import Sequence
from hashlib import blake2b

from clinicloop.clinic import Clinic
from clinicloop.common.errors import ClinicError
from clinicloop.warehouse.records.deliveries import warehouse_identity
from ingest.mqtt.topics import check_filter, common_filter

MAIN_LISTENER = "main"


def subscriptions(clinic: Clinic, topics: Sequence[str]) -> list[str]:
    configured = list(clinic.settings.mqtt.filters.values())
    chosen = []
    for topic in topics:
        try:
            check_filter(topic)
        except ValueError as error:
            raise ClinicError(f"--topic {topic!r} is not valid: {error}.") from None
        parts = [part for each in configured if (part := common_filter(each, topic))]
        if not parts:
            raise ClinicError(
                f"--topic {topic!r} is outside the topics of clinic.toml; "
                f"choose within {', '.join(configured)}."
            )
        chosen += parts
    # A broker may send a message once for each filter that matches it.
    widest = [
        topic
        for topic in dict.fromkeys(chosen)
        if not any(other != topic == common_filter(topic, other) for other in chosen)
    ]
    return widest or configured


def listener_name(name: str | None, topics: Sequence[str]) -> str:
    if name is None:
        return _short_hash(sorted(set(topics)))[:8] if topics else MAIN_LISTENER
    if not re.fullmatch(r"[A-Za-z0-9_.-]{1,40}", name):
        raise ClinicError(f"--name {name!r} is not valid; use up to 40 letters, digits or '-'.")
    return name


def client_id(clinic: Clinic, name: str) -> str:
    """The listener's MQTT client id, unique to its warehouse and short enough for any broker."""
    if chosen := clinic.settings.mqtt.client_id:
        return chosen if name == MAIN_LISTENER else f"{chosen}-{name}"
    return f"clinicloop{_short_hash([*warehouse_identity(clinic.warehouse), name])}"


def _short_hash(parts: Sequence[str]) -> str:
    return blake2b("\n".join(parts).encode(errors="replace"), digest_size=6).hexdigest()
