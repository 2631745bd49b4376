"""The roles that callers of the server have, and what each role may do."""

from enum import Flag, auto
from typing import Literal, NamedTuple


class Right(Flag):
    TODAY = auto()
    BOOK = auto()
    PULL = auto()
    REPORT = auto()
    MANAGE = auto()
    METRICS = auto()


EVERY_RIGHT = ~Right(0)

Role = Literal["screen", "desk", "scheduler", "manager", "monitor"]
# A proxy's token has no rights of its own. It vouches for a user's name and roles.
PROXY = "proxy"

_DESK = Right.TODAY | Right.BOOK
RIGHTS_OF_ROLE: dict[str, Right] = {
    "screen": Right.TODAY,
    "desk": _DESK,
    "scheduler": _DESK | Right.PULL | Right.REPORT,
    "manager": _DESK | Right.MANAGE,
    "monitor": Right.METRICS,
}


class Caller(NamedTuple):
    """Who sent a request. The audit trail records `name`."""

    name: str
    rights: Right
    role: str
    by: Literal["token", "session", "proxy", "loopback"]

    def may(self, right: Right) -> bool:
        """Whether the caller has `right`, or any one of several."""
        return bool(self.rights & right)


SHARED_TOKEN_HOLDER = Caller("shared token", EVERY_RIGHT, "any", "token")
LOCAL_PROGRAM = Caller("no token", EVERY_RIGHT, "any", "loopback")
