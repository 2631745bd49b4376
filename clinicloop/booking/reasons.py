"""Why a slot is good or bad, in a receptionist's words."""

NOTICEABLE_WAIT_MINUTES = 3
LONG_WAIT_MINUTES = 15


def slot_reason(gain: float, wait_minutes: float, *, overbooks: bool, always_accept: bool) -> str:
    place = "Double booking" if overbooks else "Free slot"
    wait = "little or no wait"
    if wait_minutes >= NOTICEABLE_WAIT_MINUTES:
        wait = f"about {wait_minutes:.0f} min of waiting"
    if gain > 0:
        room = "; short visits and no-shows should make room" if overbooks else ""
        return f"{place} with {wait}{room}."
    if always_accept:
        return f"{place} with {wait}; offered because this complaint is always accepted."
    if overbooks or wait_minutes >= LONG_WAIT_MINUTES:
        return f"{place} with {wait}; it would crowd the day."
    return f"{place}, but it would delay others or take time that later requests need."
