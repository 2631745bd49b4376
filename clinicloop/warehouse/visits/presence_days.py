"""Storing what each UTC day's reads came to. Once the reads are pruned, it is all there is."""

from collections.abc import Iterable, Sequence
from datetime import UTC, date
from typing import Any

import orjson
from sqlalchemy import Connection, select

from clinicloop.common.errors import ClinicError
from clinicloop.common.time_spans import at
from clinicloop.warehouse.database import upsert
from clinicloop.warehouse.tables.visits import feed_losses, presence_days
from ingest.presence.results import Episode, Length, Presence, ZoneUptime
from ingest.presence.spans import Span, union

FORMAT = 1


def to_document(presence: Presence) -> str:
    fields = {"format": FORMAT} | presence._asdict()
    return orjson.dumps(fields, default=_named_fields, option=orjson.OPT_SORT_KEYS).decode()


def _named_fields(value: Episode | Length | ZoneUptime) -> dict[str, Any]:
    return value._asdict()


def from_document(text: str) -> Presence:
    fields = orjson.loads(text)
    if fields["format"] > FORMAT:
        raise ClinicError("The warehouse's visits come from a newer clinicloop; upgrade this one.")
    for episode in fields["episodes"]:
        episode["in_room"] = episode["in_room"] and Length(**episode["in_room"])
        episode["with_staff"] = {
            calendar: Length(**length) for calendar, length in episode["with_staff"].items()
        }
    return Presence(
        [Episode(**episode) for episode in fields["episodes"]],
        {
            name: ZoneUptime(zone["kind"], zone["calendar"], union(zone["up"]), union(zone["down"]))
            for name, zone in fields["zones"].items()
        },
        {reader: union(up) for reader, up in fields["readers"].items()},
        fields["unexplained"],
    )


def stored_presence(connection: Connection, day: date) -> tuple[str | None, bool]:
    """The day's document, and whether its reads are pruned."""
    row = connection.execute(select(presence_days).where(presence_days.c.day == day)).first()
    return (row.document, row.pruned) if row else (None, False)


def put_presence(connection: Connection, day: date, document: str, *, pruned: bool) -> None:
    upsert(connection, presence_days, {"day": day}, {"document": document, "pruned": pruned})


def load_presence(connection: Connection, since: float, until: float) -> Presence:
    columns = presence_days.c
    documents = connection.scalars(
        select(columns.document)
        .where(columns.day.between(at(since, UTC).date(), at(until, UTC).date()))
        .order_by(columns.day)
    )
    return combine([from_document(document) for document in documents])


def load_losses(connection: Connection, since: float, until: float) -> dict[str, list[Span]]:
    """The spans of lost messages by reader; the empty name means the whole feed."""
    columns = feed_losses.c
    losses: dict[str, list[Span]] = {"": []}
    for row in connection.execute(
        select(feed_losses).where(columns.until >= since, columns.since <= until)
    ):
        losses.setdefault(row.reader, []).append((row.since, row.until))
    return {reader: union(spans) for reader, spans in losses.items()}


def combine(parts: Sequence[Presence]) -> Presence:
    """Joins the presence of neighbouring days, or of a pruned day and its later reads."""
    zones: dict[str, ZoneUptime] = {}
    readers: dict[str, list[Span]] = {}
    for part in parts:
        for name, watch in part.zones.items():
            known = zones.get(name, watch)
            zones[name] = known._replace(
                up=union(known.up + watch.up), down=union(known.down + watch.down)
            )
        for reader, up in part.readers.items():
            readers[reader] = union(readers.get(reader, []) + up)
    episodes = _distinct(episode for part in parts for episode in part.episodes)
    return Presence(episodes, zones, readers, max((part.unexplained for part in parts), default=0))


def _distinct(episodes: Iterable[Episode]) -> list[Episode]:
    """Of two accounts of one episode, keeps the one that rests on more reads, else the first."""
    kept: dict[str, list[Episode]] = {}
    for episode in sorted(episodes, key=lambda episode: -episode.reads):
        others = kept.setdefault(episode.tag, [])
        if not any(_same(episode, other) for other in others):
            others.append(episode)
    return sorted(
        (episode for others in kept.values() for episode in others),
        key=lambda episode: (episode.start, episode.tag),
    )


def _same(one: Episode, other: Episode) -> bool:
    shared = min(one.end, other.end) - max(one.start, other.start)
    return 2 * shared >= min(one.end - one.start, other.end - other.start)
