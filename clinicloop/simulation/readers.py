"""What the readers report of the badges' movements."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from clinicloop.simulation.building import EXIT, Room, rooms
from clinicloop.simulation.day import ClinicDay
from clinicloop.simulation.faults import Faults, Outage
from clinicloop.simulation.movements import BadgeDrawer, TrueStay
from ingest.records import ReaderSignal, TagRead

_IN_ROOM_DBM = -55.0
_DBM_SPREAD = 4.0
_THROUGH_A_WALL_DB = 20.0
_IN_A_DOORWAY_DB = 8.0
_WEAK_TAG_DB = 8.0
_WEAK_TAG_SLOWDOWN = 10
_SWITCHED_ON_MINUTES = 60  # before opening and after closing
_RESTARTED_CLOCK = pd.Timestamp("2000-01-01", tz=UTC)


@dataclass(frozen=True)
class ReaderFeed:
    """What the readers sent, with the truth behind it.

    `reads` has the columns reader, antenna, tag, time (by the reader's clock), rssi, true_time
    and true_room. It is in order of true_time.
    """

    reads: pd.DataFrame
    signals: list[ReaderSignal]
    tags: dict[str, str]  # the badge of each appointment id
    weak_tags: set[str]
    outages: list[Outage]  # overflows included

    def tag_reads(self) -> Iterator[TagRead]:
        reads = self.reads
        names = (reads[column].tolist() for column in ("reader", "antenna", "tag"))
        return map(TagRead, *names, reads["time"].dt.to_pydatetime(), reads["rssi"].tolist())


class _Failures(NamedTuple):
    outages: list[Outage]
    overflows: list[Outage]
    restarts: list[Outage]


def reader_feed(
    days: Sequence[ClinicDay],
    faults: Faults | None = None,
    *,
    read_seconds: float = 5.0,
    heartbeat_seconds: float | None = 60.0,
    seed: int = 0,
) -> ReaderFeed:
    """Simulate the readers over consecutive days, reading a badge about every `read_seconds`."""
    faults = faults or Faults()
    scenario = days[0].scenario
    building = rooms(scenario)
    rng = np.random.default_rng([seed, days[0].day.toordinal(), 1])
    drawer = BadgeDrawer(scenario, faults, rng)
    dates = [list(calendars) for _, calendars in groupby(days, lambda day: day.day)]
    days = [calendars[0] for calendars in dates]  # The readers belong to no one calendar.
    stays = pd.DataFrame(
        [stay for each in dates for stay in _in_epoch_seconds(drawer.stays(each), each[0])],
        columns=TrueStay._fields,
    ).astype({"tag": "category", "room": int, "start": float, "end": float})
    stays["weak"] = stays["tag"].isin(drawer.weak)
    heard = _hear(stays, building, faults, read_seconds, rng)
    failures = _draw_failures(days, building, faults, rng)
    reads = _report(heard, building, faults, failures)
    signals = _signals(days, building, failures, heartbeat_seconds)
    return ReaderFeed(
        reads, signals, drawer.tags, drawer.weak, failures.outages + failures.overflows
    )


def _in_epoch_seconds(stays: list[TrueStay], day: ClinicDay) -> Iterator[TrueStay]:
    # Counted back from opening, so that a change of clocks in the night shifts nothing.
    opens = day.scenario.desk_hours(day.day)[0][0]
    midnight = day.scenario.moment(day.day, opens).timestamp() - 60 * opens
    for tag, room, start, end in stays:
        if end > start:
            yield TrueStay(tag, room, midnight + 60 * start, midnight + 60 * end)


def _hear(
    stays: pd.DataFrame,
    building: list[Room],
    faults: Faults,
    read_seconds: float,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Each read's badge, true time and room, the room that heard it, and how loudly."""
    start, end, room, weak = (stays[name].to_numpy() for name in ("start", "end", "room", "weak"))
    interval = read_seconds * np.where(weak, _WEAK_TAG_SLOWDOWN, 1)
    counts = np.ceil((end - start) / interval).astype(int)
    stay = np.repeat(np.arange(len(stays)), counts)
    turn = np.arange(len(stay)) - np.repeat(np.cumsum(counts) - counts, counts)
    seconds = start[stay] + (turn + rng.random(len(stay))) * interval[stay]
    kept = (seconds < end[stay]) & (rng.random(len(stay)) >= faults.lost)
    stay, seconds = stay[kept], seconds[kept]

    flaps = (room > EXIT) & (rng.random(len(stays)) < faults.flapping)
    flaps_from = rng.uniform(start, end)
    flaps_until = flaps_from + flaps * rng.uniform(20, 90, len(stays))
    in_doorway = (flaps_from[stay] <= seconds) & (seconds < flaps_until[stay])
    misplaced = rng.random(len(stay)) < np.where(in_doorway, 0.5, faults.wrong_room)
    next_door = np.array([each.next_door for each in building])
    loss = np.where(in_doorway, _IN_A_DOORWAY_DB, misplaced * _THROUGH_A_WALL_DB)

    def frame(of: NDArray[np.intp], **columns: object) -> pd.DataFrame:
        rssi = rng.normal(_IN_ROOM_DBM, _DBM_SPREAD, len(of)) - weak[of] * _WEAK_TAG_DB
        return pd.DataFrame({"tag": stays["tag"].array[of], "rssi": rssi, **columns})

    heard_in = np.where(misplaced, next_door[room[stay]], room[stay])
    reads = frame(stay, seconds=seconds, room=heard_in, true_room=room[stay], loss=loss)
    left = np.flatnonzero(rng.random(len(stays)) < faults.strays)
    later = end[left] + 60 * rng.uniform(5, 90, len(left))
    loss = rng.uniform(0, _THROUGH_A_WALL_DB, len(left))
    strays = frame(left, seconds=later, room=room[left], true_room=-1, loss=loss)
    return pd.concat([reads, strays]).sort_values("seconds", ignore_index=True)


def _draw_failures(
    days: Sequence[ClinicDay], building: list[Room], faults: Faults, rng: np.random.Generator
) -> _Failures:
    def spells(readers: list[str], share: float, minutes: tuple[int, int]) -> Iterator[Outage]:
        for position, reader in np.argwhere(rng.random((len(days), len(readers))) < share):
            day = days[position]
            sessions = day.scenario.desk_hours(day.day)
            start = day.scenario.moment(day.day, rng.uniform(sessions[0][0], sessions[-1][1]))
            end = start + timedelta(seconds=round(60 * rng.uniform(*minutes)))
            yield Outage(start, end, readers[reader], announced=readers[reader] in impinj)

    readers = list(dict.fromkeys(room.reader for room in building))
    impinj = [room.reader for room in building if room.vendor == "impinj"]
    planned = [
        outage._replace(reader=reader)
        for outage in faults.outages
        for reader in ([outage.reader] if outage.reader else readers)
    ]
    return _Failures(
        outages=[*planned, *spells(readers, faults.short_outages, (10, 40))],
        overflows=list(spells(impinj, faults.overflows, (2, 10))),
        restarts=list(spells(readers, faults.absurd_clocks, (10, 40))),
    )


def _report(
    heard: pd.DataFrame, building: list[Room], faults: Faults, failures: _Failures
) -> pd.DataFrame:
    room = heard["room"].to_numpy()
    milliseconds = (heard["seconds"].to_numpy() * 1000).astype("int64")
    true_time = pd.Series(milliseconds.astype("datetime64[ms]")).dt.tz_localize(UTC)
    reader = pd.Series(pd.Categorical([each.reader for each in building]).take(room))

    def during(spell: Outage) -> NDArray[np.bool_]:
        then = true_time.between(spell.start, spell.end, inclusive="left")
        return np.asarray(then & (reader == spell.reader), dtype=bool)

    skew = timedelta(milliseconds=round(1000 * faults.skew_seconds))
    time = true_time.mask(reader == building[-1].reader, true_time + skew)
    for restart in failures.restarts:
        time = time.mask(during(restart), true_time - (restart.start - _RESTARTED_CLOCK))
    sent = pd.Series(True, heard.index)
    for outage in (*failures.outages, *failures.overflows):
        sent &= ~during(outage)
    names = pd.Index([each.name for each in building])
    reads = {
        "reader": reader,
        "antenna": np.array([each.antenna for each in building])[room],
        "tag": heard["tag"],
        "time": time,
        "rssi": (heard["rssi"] - heard["loss"]).round(),
        "true_time": true_time,
        "true_room": pd.Categorical.from_codes(heard["true_room"].tolist(), names),
    }
    return pd.DataFrame(reads)[sent].reset_index(drop=True)


def _signals(
    days: Sequence[ClinicDay],
    building: list[Room],
    failures: _Failures,
    heartbeat_seconds: float | None,
) -> list[ReaderSignal]:
    signals = [ReaderSignal(o.reader or "", "overflow", o.start, o.end) for o in failures.overflows]
    for start, end, reader, announced in failures.outages:
        if reader and announced:
            signals.append(ReaderSignal(reader, "disconnected", start))
            signals.append(ReaderSignal(reader, "connected", end))
    # An Impinj reader sends no heartbeats over MQTT.
    for reader in dict.fromkeys(room.reader for room in building if room.vendor != "impinj"):
        down = [outage for outage in failures.outages if outage.reader == reader]
        signals += [
            ReaderSignal(reader, "heartbeat", time)
            for day in days
            for time in _heartbeats(day, heartbeat_seconds)
            if not any(outage.start <= time < outage.end for outage in down)
        ]
    return sorted(signals, key=lambda signal: signal.time)


def _heartbeats(day: ClinicDay, seconds: float | None) -> list[datetime]:
    if seconds is None:
        return []
    sessions = day.scenario.desk_hours(day.day)
    first = day.scenario.moment(day.day, sessions[0][0] - _SWITCHED_ON_MINUTES)
    span = 60 * (sessions[-1][1] - sessions[0][0] + 2 * _SWITCHED_ON_MINUTES)
    return [first + timedelta(seconds=beat * seconds) for beat in range(int(span // seconds) + 1)]
