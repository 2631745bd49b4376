"""The simulated clinic's rooms, readers and staff badges, and its clinic.toml."""

import json
import zlib
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from clinicloop.simulation.scenario import Scenario

DESK, WAITING_ROOM, EXIT = range(3)  # positions in `rooms`; the exam rooms follow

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
        for provider in range(scenario.calendar.providers)
        for turn in range(2)
        for name in [f"room-{2 * provider + turn + 1}"]
    ]
    return shared + exam_rooms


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
    calendar = scenario.calendar_name
    tables: dict[str, Mapping[Any, object]] = {
        f"calendars.{calendar}": scenario.calendar.model_dump(
            exclude={"hours", "dates"}, exclude_none=True
        ),
        f"calendars.{calendar}.hours": scenario.calendar.hours,
        "money": dict(scenario.money),
        "booking": scenario.booking.model_dump(),
    }
    for dates, change in scenario.calendar.dates.items():
        tables[f'calendars.{calendar}.dates."{dates}"'] = change.model_dump(exclude_none=True)
    for each in scenario.complaints:
        rules = {"target_days": each.target_days, "delay_cost_per_day": each.delay_cost_per_day}
        tables[f'complaints."{each.name}"'] = {k: v for k, v in rules.items() if v is not None}
    if readers:
        tables |= {
            f"zones.{room.name}": {"kind": room.kind, "antennas": [f"{room.reader}/{room.antenna}"]}
            for room in rooms(scenario)
        }
        providers = range(scenario.calendar.providers)
        tables["rfid.staff"] = {staff_badge(scenario, each): calendar for each in providers}
    lines = [f'timezone = "{scenario.timezone}"']
    for name, table in tables.items():
        lines += ["", f"[{name}]"]
        lines += [f"{key} = {json.dumps(value)}" for key, value in table.items()]
    return "\n".join(lines) + "\n"
