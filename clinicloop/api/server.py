"""Running the server."""

import gc
import logging
import socket
import sys
from contextlib import suppress

import uvicorn

from clinicloop.api.access import is_loopback
from clinicloop.api.app import create_app
from clinicloop.api.callers import needs_token
from clinicloop.api.reloading import Reloader
from clinicloop.clinic import Clinic
from clinicloop.common.errors import ClinicError
from clinicloop.flow.following import following

log = logging.getLogger(__name__)


def serve(clinic: Clinic, *, host: str, port: int) -> None:
    """Serves the clinic until interrupted."""
    if not is_loopback(host) and not needs_token(clinic):
        raise ClinicError(
            f"Refusing to listen on {host or 'every address'} with no token; "
            "run `clinicloop tokens add`, set CLINICLOOP_API_TOKEN, or keep --host 127.0.0.1."
        )
    with _bind(host, port) as listener, Reloader(clinic).running(), following(clinic):
        config = uvicorn.Config(
            create_app(clinic),
            log_level="warning",
            server_header=False,
            ws="none",
            timeout_graceful_shutdown=10,
        )
        config.load()
        # A full collection of all that is imported would stall requests for a tenth of a second.
        gc.collect()
        gc.freeze()
        sys.setswitchinterval(0.0005)  # or each statement waits 5 ms for the thread of the readers
        listener.listen()
        shown = f"[{host}]" if listener.family == socket.AF_INET6 else host
        url = f"http://{shown}:{listener.getsockname()[1]}/"
        log.info(
            "Dashboard at %s, the API's description at %sopenapi.json. Ctrl-C stops.", url, url
        )
        with suppress(KeyboardInterrupt):
            uvicorn.Server(config).run([listener])


def _bind(host: str, port: int) -> socket.socket:
    """Takes the port before anything slow, so that one in use is reported at once."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    listener = socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((host, port))
    except (OSError, TypeError) as error:
        listener.close()
        raise ClinicError(
            f"Cannot listen on {host} port {port}: {getattr(error, 'strerror', error)}; "
            "choose another --port or --host."
        ) from None
    return listener
