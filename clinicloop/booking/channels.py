"""The channel of a request that does not state one."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from ingest.records import Channel


def infer_channel(
    requested_at: datetime | None, start: datetime, zone: ZoneInfo, walk_in_within_minutes: float
) -> Channel:
    """Asked on an earlier clinic day: advance. Else a walk-in if seen soon after, or a call-in."""
    if requested_at is None or requested_at.astimezone(zone).date() < start.astimezone(zone).date():
        return "advance"
    notice = timedelta(seconds=start.timestamp() - requested_at.timestamp())
    return "walk_in" if notice <= timedelta(minutes=walk_in_within_minutes) else "call_in"
