"""The day as it goes, for a screen at the front desk. A patient is only ever a time of day."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

from clinicloop.booking.day_state import VisitState, parties
from clinicloop.booking.forecast import WAITING, Start
from clinicloop.clinic import DEMO_FILE, Clinic
from clinicloop.common.dates import parse_date
from clinicloop.common.errors import ClinicError
from clinicloop.common.time_spans import HOUR, MINUTE, at, wall_time
from clinicloop.flow.report import Flow, day_flow
from clinicloop.settings.clinic import Settings
from clinicloop.warehouse.visits.reads import last_read_hour

REPLAY_SPEED = 20
_FASTEST = 600
_COMING_SHOWN = 6
_NOTICED_MINUTES = 5
_LONG_MINUTES = 20


class Row(NamedTuple):
    visit: VisitState
    minutes: int | None  # spent waiting, with the provider, or overdue
    start: Start | None
    patients: int  # of a group session, those in this list


class Block(NamedTuple):
    start: datetime
    end: datetime


class Board(NamedTuple):
    """One calendar's part of the Today page."""

    flow: Flow
    is_open: bool
    providers: int
    with_provider: list[Row]
    waiting: list[Row]
    coming: list[Row | Block]
    block: Block | None  # the one that is under way
    seen: int


class RoomUse(NamedTuple):
    name: str
    silent: bool
    known: bool
    calendar: str | None
    row: Row | None


def today_view(clinic: Clinic, calendar: str, query: Mapping[str, str]) -> dict[str, Any]:
    settings = clinic.settings
    moment, speed = _moment_asked(clinic, query)
    now = moment or datetime.now(settings.zone)
    # Rooms are shared, so they are told from every calendar's patients.
    names = [calendar] if query.get("calendar") and not settings.zones else settings.calendars
    boards = [_board(day_flow(clinic, name, now), settings) for name in names]
    if query.get("calendar"):
        shown = [board for board in boards if board.flow.calendar == calendar]
    else:
        shown = [
            board
            for board in boards
            if board.flow.state.visits or settings.sessions(board.flow.calendar, now.date())
        ]
    opens, closes = _working_hours(settings, now)
    return {
        "now": now,
        "replayed": moment is not None,
        "speed": speed,
        "loop_from": opens,
        "loop_until": closes,
        "kept": {"calendar": calendar} if query.get("calendar") else {},
        "boards": shown,
        "rooms": _rooms(boards, shown),
        "replay_speed": REPLAY_SPEED,
        "coming_shown": _COMING_SHOWN if len(shown) == 1 else _COMING_SHOWN // 2,
        "noticed_minutes": _NOTICED_MINUTES,
        "long_minutes": _LONG_MINUTES,
    }


def _moment_asked(clinic: Clinic, query: Mapping[str, str]) -> tuple[datetime | None, int]:
    """The moment to show (None for now) and the replay's speed. The demo replays its last day."""
    zone, text, speed = clinic.settings.zone, query.get("at"), query.get("speed") or "0"
    if not (speed.isascii() and speed.isdecimal() and len(speed) < 4 and int(speed) <= _FASTEST):
        raise ClinicError(f"The speed must be a whole number from 0 to {_FASTEST}.")
    if text and text != "now":
        parse_date(text[: len("2026-03-02")], "The time")
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            raise ClinicError("Write the time as 2026-03-02T09:15.") from None
        return moment.astimezone(zone) if moment.tzinfo else moment.replace(tzinfo=zone), int(speed)
    if not text and (clinic.home / DEMO_FILE).exists():
        with clinic.warehouse.read() as connection:
            hour = last_read_hour(connection, datetime.now(UTC).timestamp())
        if hour is not None and at(hour, zone).date() < clinic.settings.today():
            opens, _ = _working_hours(clinic.settings, at(hour, zone))
            return at(opens + HOUR, zone), REPLAY_SPEED
    return None, 0


def _working_hours(settings: Settings, moment: datetime) -> tuple[float, float]:
    day = moment.date()
    minutes = [m for name in settings.calendars for s in settings.sessions(name, day) for m in s]
    first, last = min(minutes, default=0), max(minutes, default=24 * 60)
    return wall_time(day, first, settings.zone), wall_time(day, last, settings.zone)


def _board(flow: Flow, settings: Settings) -> Board:
    state = flow.state
    now, day = state.at.timestamp(), state.at.date()

    def row(party: list[VisitState]) -> Row:
        visit = min(party, key=lambda each: each.since or state.at)
        since = {"overdue": visit.start, "consult_start": visit.since}.get(
            visit.stage, visit.arrived
        )
        minutes = int(max(now - since.timestamp(), 0) // MINUTE) if since else None
        return Row(visit, minutes, flow.forecast.starts.get(visit.appointment_id), len(party))

    def rows(*stages: str) -> list[Row]:
        return list(map(row, parties(each for each in state.visits if each.stage in stages)))

    opening = settings.opening(flow.calendar, day)
    sessions = [[wall_time(day, m, settings.zone) for m in each] for each in opening.sessions]
    # Somebody long overdue is no longer news, and would push the next patients off the screen.
    recent = now - (HOUR / 2 if state.live else 0)
    blocks = [Block(*each) for each in state.blocked if each[1].timestamp() > now]
    block = blocks.pop(0) if blocks and blocks[0].start.timestamp() <= now else None
    coming = [
        each for each in rows("overdue", "expected") if each.visit.start.timestamp() >= recent
    ]
    return Board(
        flow,
        block is None and any(opens <= now < closes for opens, closes in sessions),
        opening.providers,
        rows("consult_start"),
        sorted(rows(*WAITING), key=lambda each: each.start.expected if each.start else state.at),
        sorted([*blocks, *coming], key=_booked_for),
        block,
        sum(visit.ended is not None for visit in state.visits),
    )


def _booked_for(each: Row | Block) -> datetime:
    return each.visit.start if isinstance(each, Row) else each.start


def _rooms(boards: Sequence[Board], shown: Sequence[Board]) -> list[RoomUse]:
    in_use = {
        row.visit.place: (board.flow.calendar, row)
        for board in boards
        for row in (*board.waiting, *board.with_provider)
    }
    rooms: dict[str, RoomUse] = {}
    for board in shown:
        state = board.flow.state
        for name, kind, silent, heard in state.rooms:
            if kind == "exam_room" and (name not in rooms or state.live):
                rooms[name] = RoomUse(
                    name, silent, heard and state.live, *in_use.get(name, (None, None))
                )
    return list(rooms.values())
