"""The file by which a listener tells a service manager that it is well."""

import logging
from datetime import UTC, datetime
from pathlib import Path

log = logging.getLogger(__name__)

PULSE_SECONDS = 5.0


def mark_health(file: Path | None, healthy: bool) -> None:
    if file is None:
        return
    try:
        if healthy:
            file.write_text(f"{datetime.now(UTC).isoformat()}\n")
        else:
            file.unlink(missing_ok=True)
    except OSError as error:
        log.warning("Cannot update %s: %s.", file, error.strerror)
