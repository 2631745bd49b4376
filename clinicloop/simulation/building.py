"""The simulated clinic's rooms, readers and staff badges, and its clinic.toml."""

import json
import zlib
from collections.abc import Mapping
from itertools import takewhile
from typing import Any, Literal, NamedTuple

from clinicloop.simulation.scenario import Complaint, Scenario

DESK, WAITING_ROOM, EXIT = range(3)  # positions in `rooms`; the exam rooms follow

SHARED_ROOM = "procedure room"

Vendor = Literal["zebra", "impinj", "clinicloop"]


class Room(NamedTuple):
    name: str
    kind: str
    reader: str
    antenna: int
    vendor: Vendor
    next_door: int


def rooms(scenario: Scenario) -> list[Room]:
    """The clinic's rooms. Each provider goes to and fro between two that share a wall."""
    shared = [
        Room("desk", "desk", "desk", 1, "impinj", WAITING_ROOM),
        Room("waiting", "waiting_room", "hall", 1, "clinicloop", exam_room(0, 0)),
        Room("exit", "exit", "hall", 2, "clinicloop", DESK),
    ]
    exam_rooms = [
        Room(name, "exam_room", name, 1, "zebra", exam_room(provider, turn + 1))
        for provider in range(sum(each.calendar.providers for each in scenario.calendars.values()))
        for turn in range(2)
        for name in [f"room-{2 * provider + turn + 1}"]
    ]
    return shared + exam_rooms


def providers_before(scenario: Scenario) -> int:
    """The providers of the calendars before this one. Rooms are numbered through the group."""
    earlier = takewhile(lambda each: each.name != scenario.calendar_name, scenario.group)
    return sum(each.calendar.providers for each in earlier)


def exam_room(provider: int, turn: int) -> int:
    return EXIT + 1 + 2 * provider + turn % 2


def staff_badge(scenario: Scenario, provider: int) -> str:
    return _badge(scenario, 0xF000 + provider)


def patient_badge(scenario: Scenario, number: int) -> str:
    return _badge(scenario, number + 1)


def _badge(scenario: Scenario, serial: int) -> str:
    # The prefix holds bytes on which base64url and plain base64 differ.
    return f"E28011FBFFBF{zlib.crc32(scenario.calendar_name.encode()):08X}{serial:04X}"


def settings_text(scenario: Scenario, *, readers: bool = True) -> str:
    """A clinic.toml that describes the scenario as its manager would."""
    tables: dict[str, Mapping[Any, object]] = {}
    for name, own in scenario.calendars.items():
        key, calendar = f"calendars.{name}", own.calendar
        tables[key] = calendar.model_dump(exclude={"hours", "dates"}, exclude_none=True)
        tables[f"{key}.hours"] = calendar.hours
        for dates, change in calendar.dates.items():
            tables[f'{key}.dates."{dates}"'] = change.model_dump(exclude_none=True)
    tables |= {"money": dict(scenario.money), "booking": scenario.booking.model_dump()}
    for each in scenario.complaints:
        tables[f'complaints."{each.name}"'] = _complaint_table(each)
        if each.room_minutes:
            tables[f'complaints."{each.name}".needs'] = {f'"{SHARED_ROOM}"': each.room_minutes}
            tables[f'resources."{SHARED_ROOM}"'] = {"count": 1}
    if readers:
        tables |= {
            f"zones.{room.name}": {"kind": room.kind, "antennas": [f"{room.reader}/{room.antenna}"]}
            for room in rooms(scenario)
        }
        tables["rfid.staff"] = {
            staff_badge(own, provider): name
            for name, own in scenario.calendars.items()
            for provider in range(own.calendar.providers)
        }
    lines = [f'timezone = "{scenario.timezone}"']
    for name, table in tables.items():
        lines += ["", f"[{name}]"]
        lines += [f"{key} = {json.dumps(value)}" for key, value in table.items()]
    return "\n".join(lines) + "\n"


def _complaint_table(complaint: Complaint) -> dict[str, object]:
    table: dict[str, object] = {
        "target_days": complaint.target_days,
        "delay_cost_per_day": complaint.delay_cost_per_day,
        "calendars": complaint.seen_by,
        "max_per_session": complaint.per_session,
    }
    if complaint.latest_start is not None:  # A span's end is no part of it.
        table["hours"] = ["00:00-{:02}:{:02}".format(*divmod(complaint.latest_start + 1, 60))]
    return {key: value for key, value in table.items() if value is not None}
