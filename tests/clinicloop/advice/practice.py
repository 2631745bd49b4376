"""A practice of three calendars that all have the published policies of `main`."""

import socket
import threading
from contextlib import contextmanager
from datetime import timedelta

import uvicorn

from clinicloop.api.app import create_app
from clinicloop.policies.catalog import horizon_versions
from clinicloop.settings.file import parse_settings
from clinicloop.warehouse.policies.versions import carry_forward
from tests.clinicloop.histories import QUICK_CLINIC
from tests.servers.process import wait_until

NAMES = ("main", "birch", "cedar")
_HOURS = QUICK_CLINIC.splitlines()[-1]
SETTINGS = QUICK_CLINIC + "".join(f"[calendars.{name}]\n{_HOURS}\n" for name in NAMES[1:])


def make_practice(clinic):
    live = horizon_versions(clinic, "main")
    with clinic.warehouse.write() as connection:
        for name in NAMES[1:]:
            for each in live:
                carry_forward(connection, each._replace(calendar=name), each.day)
    set_rules(clinic, "")
    return clinic


def set_rules(clinic, rules):
    clinic.settings = parse_settings(SETTINGS + rules)


def monday_in(clinic, weeks):
    today = clinic.settings.today()
    return today + timedelta(weeks=weeks, days=-today.weekday())


@contextmanager
def serving(clinic):
    """The address of a server in this process, which sees a change of settings at once."""
    server = uvicorn.Server(uvicorn.Config(create_app(clinic), log_config=None))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            wait_until(lambda: server.started, "the server", 60)
            yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            server.should_exit = True
            thread.join()


@contextmanager
def no_server():
    """An address that refuses every connection."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{held.getsockname()[1]}"
