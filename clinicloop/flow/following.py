"""Following today's readers on a thread, so that no question about the present waits for them."""

import logging
import threading
import time
from contextlib import AbstractContextManager

from clinicloop.clinic import Clinic
from clinicloop.common.background import alongside
from clinicloop.common.errors import WarehouseUnavailableError
from clinicloop.flow.evidence import evidence_of

log = logging.getLogger(__name__)

_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.5, 4.0
_REST_FOR_WORK = 12  # the thread takes the interpreter from requests, so it mostly rests


def following(clinic: Clinic) -> AbstractContextManager[None]:
    return alongside(lambda stop: _follow(clinic, stop))


def _follow(clinic: Clinic, stop: threading.Event) -> None:
    pause = 0.0
    while not stop.wait(pause):
        began = time.thread_time()
        try:
            if clinic.settings.zones:
                evidence_of(clinic, clinic.settings.today()).follow(time.time())
        except WarehouseUnavailableError:
            pass  # requests report it
        except Exception:
            log.exception("Today's reads could not be followed.")
            stop.wait(60)
        rest = _REST_FOR_WORK * (time.thread_time() - began)
        pause = min(max(rest, _SHORTEST_PAUSE), _LONGEST_PAUSE)
