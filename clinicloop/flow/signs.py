"""A retained MQTT message for each calendar with its delay, for signs and other systems."""

import logging
import threading
import time
from datetime import datetime
from typing import Any

import orjson

from clinicloop.booking.forecast import WAITING
from clinicloop.clinic import Clinic
from clinicloop.common.errors import WarehouseUnavailableError
from clinicloop.flow.report import Flow, day_flow
from ingest.mqtt.broker import BrokerError, publish_retained

log = logging.getLogger(__name__)

REPEAT_SECONDS = 30.0
VALID_SECONDS = 3 * REPEAT_SECONDS
_SHORTEST_PAUSE = 2.0
_REST_FOR_WORK = 20  # storing messages comes first
_SHOWN = ("live", "note", "behind_minutes", "waiting")

Message = dict[str, Any]


class Signs:
    """Sends a calendar's message when its delay changes, and again before it goes stale."""

    def __init__(self, clinic: Clinic, url: str) -> None:
        self._clinic, self._url = clinic, url
        self._sent: dict[str, Message] = {}
        self._repeat_at = 0.0
        self._trouble = ""

    def run(self, stop: threading.Event) -> None:
        pause = 0.0
        while not stop.wait(pause):
            began = time.thread_time()
            try:
                self._update()
            except WarehouseUnavailableError:
                self._withdraw("The warehouse cannot be reached.")
            except Exception:
                log.exception("The delay could not be worked out.")
                stop.wait(REPEAT_SECONDS)
            rest = _REST_FOR_WORK * (time.thread_time() - began)
            pause = REPEAT_SECONDS if self._trouble else min(rest, REPEAT_SECONDS)
            pause = max(pause, _SHORTEST_PAUSE)
        self._withdraw("The listener has stopped.")

    def _update(self) -> None:
        clinic = self._clinic
        now = datetime.now(clinic.settings.zone)
        messages = [_message(day_flow(clinic, name, now)) for name in clinic.settings.calendars]
        if time.monotonic() < self._repeat_at and not self._trouble:
            messages = [each for each in messages if self._is_news(each)]
        else:
            self._repeat_at = time.monotonic() + REPEAT_SECONDS
        self._send(messages)

    def _is_news(self, message: Message) -> bool:
        before = self._sent.get(message["calendar"])
        return before is None or any(message[key] != before[key] for key in _SHOWN)

    def _withdraw(self, note: str) -> None:
        unknown = dict.fromkeys(("behind_minutes", "expected_finish", "waiting"))
        live = (message for message in self._sent.values() if message["live"])
        self._send([message | unknown | {"live": False, "note": note} for message in live])

    def _send(self, messages: list[Message]) -> None:
        if not messages:
            return
        topic = self._clinic.settings.mqtt.delays_topic
        try:
            publish_retained(
                self._url,
                [(f"{topic}/{each['calendar']}", orjson.dumps(each)) for each in messages],
            )
        except BrokerError as error:
            if str(error) != self._trouble:
                log.warning("warning: the delay is not being published. %s", error)
            self._trouble = str(error)
        else:
            self._sent |= {each["calendar"]: each for each in messages}
            self._trouble = ""


def _message(flow: Flow) -> Message:
    state = flow.state
    expires = datetime.fromtimestamp(int(state.at.timestamp() + VALID_SECONDS), state.at.tzinfo)
    waiting = sum(visit.stage in WAITING for visit in state.visits)
    known = state.live and state.sees_arrivals
    return flow.summary() | {"waiting": waiting if known else None, "valid_until": expires}
