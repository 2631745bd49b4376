"""Read streams that share nothing with the simulated clinic: other habits, other noise."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ingest.presence.site import Site, Zone
from ingest.presence.tracking import find_presence

MIDNIGHT = pd.Timestamp("2026-03-02", tz="UTC").timestamp()
OPENS = MIDNIGHT + 9 * 3600
DOCTOR = "D0C"
KINDS = {"desk": "desk", "wait": "waiting_room", "a": "exam_room", "b": "exam_room", "out": "exit"}


def site(zones=tuple(KINDS), staff=True):
    """Each zone has a reader of its own name."""
    return Site(
        {name: Zone(KINDS[name]) for name in zones},
        {(name, None): name for name in zones},
        {DOCTOR: "main"} if staff else {},
    )


def heard(tag, zone, start, end, every=2.0, rssi=-55.0):
    """Faultless reads between two minutes after opening, sent as history."""
    stamps = OPENS + np.arange(60 * start + every / 2, 60 * end, every)
    return _reads(tag, zone, stamps, rssi)


def once(tag, zone, minute, rssi=-55.0):
    return _reads(tag, zone, np.array([OPENS + 60 * minute]), rssi)


def _reads(tag, zone, stamps, rssi, antenna=1):
    columns = {"reader": zone, "antenna": antenna, "tag": tag, "stamp": stamps, "rssi": rssi}
    return pd.DataFrame(columns | {"arrival": MIDNIGHT + 9e6})


def signal(reader, kind, minutes, antenna=0, working=0, failed=0):
    stamps = OPENS + 60 * np.atleast_1d(minutes).astype(float)
    columns = {"reader": reader, "antenna": antenna, "kind": kind, "stamp": stamps}
    return pd.DataFrame(columns | {"arrival": MIDNIGHT + 9e6, "working": working, "failed": failed})


def presence(reads, signals=(), where=None, losses=None):
    signals = pd.concat([*signals] or [signal("", "heartbeat", [])], ignore_index=True)
    reads = pd.concat(reads, ignore_index=True)
    return find_presence(
        reads, signals, losses or {}, where or site(), (MIDNIGHT, MIDNIGHT + 86400)
    )


def stays_of_trial(trial):
    """The episodes that one trial of the real reads comes to."""
    reads = trial.assign(reader="a", tag="P", stamp=OPENS + trial["seconds"], arrival=2e9)
    return presence([reads], where=site(["a"], staff=False)).episodes


@dataclass
class Ward:
    every: float = 2.0
    timing: str = "periodic"  # or "poisson", or "bursts", where losses come in runs
    wrong_db: float | None = 20.0  # None where the readers give no RSSI
    also_next_door: float = 0.0  # share of reads heard in the other exam room as well
    antennas: int = 1
    doctor_sits: bool = False  # in one room all day, while patients come and go
    weak: float = 0.0  # share of patients' badges read a tenth as often
    lost: float = 0.16
    wrong: float = 0.05
    badges: int = 6
    every_in_rooms: float | None = None  # where the exam rooms' readers report at another rate
    zones: tuple[str, ...] = tuple(KINDS)  # that have an antenna
    staff: bool = True  # without a doctor's badge, the truth is the time in the room

    def day(self, seed, patients=24):
        """The reads, and each consultation's tag, middle and true minutes."""
        rng = np.random.default_rng(seed)
        slow = rng.random(self.badges) < self.weak
        reads, truth, doctor, now = [], [], [], 0.0
        for number in range(patients):
            tag, room = f"B{number % self.badges}", "a" if self.doctor_sits else "ab"[number % 2]
            minutes = 3 + rng.gamma(3, 3)
            away = rng.uniform(2, 4) * (rng.random() < 0.15)
            began, ended = now, now + minutes + away
            leaves = began + minutes * rng.uniform(0.3, 0.7)
            roomed = began - (0 if self.doctor_sits else rng.uniform(0, 3))
            gone = ended + (0 if self.doctor_sits else rng.uniform(0, 1))
            came = roomed - rng.uniform(3, 12)
            now = ended + rng.uniform(0.3, 2)
            doctor += [
                (room, began, leaves),
                (room, leaves + away, now if self.doctor_sits else ended),
            ]
            way = [("desk", came, came + 1), ("wait", came + 1, roomed - 0.2), (room, roomed, gone)]
            slowdown = 10 if slow[number % self.badges] else 1
            for stay in [*way, ("out", gone + 0.3, gone + 0.7)]:
                reads += self._hear(tag, *stay, slowdown, rng)
            length = minutes if self.staff else gone - roomed
            truth.append((tag, OPENS + 30 * (began + ended), length))
        for stay in doctor * self.staff:
            reads += self._hear(DOCTOR, *stay, 1, rng)
        columns = zip(*(np.broadcast_arrays(*part) for part in reads), strict=True)
        return _reads(*map(np.concatenate, columns)), truth

    def _hear(self, tag, zone, start, end, slowdown, rng):
        every = slowdown * ((zone in ("a", "b") and self.every_in_rooms) or self.every)
        for antenna in range(self.antennas):
            seconds = np.arange(60 * start + rng.uniform(0, every), 60 * end, every)
            if self.timing == "poisson":
                seconds = rng.uniform(60 * start, 60 * end, len(seconds))
            run = 4 if self.timing == "bursts" else 1
            kept = np.repeat(rng.random(len(seconds)) >= self.lost, run)[: len(seconds)]
            stamps = OPENS + seconds[kept]
            wrong = rng.random(len(stamps)) < self.wrong
            zones = np.where(wrong, rng.choice([z for z in KINDS if z != zone], len(stamps)), zone)
            drop = np.nan if self.wrong_db is None else self.wrong_db
            rssi = rng.normal(-60, 5, len(stamps)) - wrong * drop
            yield tag, zones, stamps, rssi, antenna
            if zone in "ab" and self.also_next_door:
                too = rng.random(len(stamps)) < self.also_next_door
                yield tag, "ab".replace(zone, ""), stamps[too] + 0.1, rssi[too] - drop, 1


def measured_and_true(ward, seeds):
    """Minutes; NaN where a consultation was missed or censored."""
    pairs = []
    for seed in seeds:
        reads, truth = ward.day(seed)
        found = [[] for _ in truth]
        for episode in presence([reads], where=site(ward.zones, ward.staff)).episodes:
            # Whatever is measured counts for the badge's nearest visit, false stays too.
            middle = (episode.start + episode.end) / 2
            distances = [abs(at - middle) if tag == episode.tag else np.inf for tag, at, _ in truth]
            lengths = episode.with_staff.values() if ward.staff else [episode.in_room]
            found[np.argmin(distances)] += filter(None, lengths)
        for lengths, (*_, minutes) in zip(found, truth, strict=True):
            whole = lengths and not any(length.censored for length in lengths)
            pairs.append((sum(each.seconds for each in lengths) / 60 if whole else np.nan, minutes))
    return np.array(pairs).T
