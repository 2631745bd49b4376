"""Where a broker is and how to be let in. No message from here shows the password."""

import ssl
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import unquote, urlsplit

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_TLS_OPTIONS = ("ca_file", "cert_file", "key_file")
_URL_REMEDY = "write CLINICLOOP_MQTT_URL as mqtt://HOST:PORT or mqtts://USER:PASSWORD@HOST:PORT"


class BrokerError(Exception):
    """A fault in reaching the broker, told in one line: the cause, then the remedy."""


@dataclass(frozen=True)
class BrokerAddress:
    host: str
    port: int
    tls: bool = False
    user: str | None = field(default=None, repr=False)
    password: str | None = field(default=None, repr=False)
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None

    @classmethod
    def parse(cls, url: str) -> Self:
        scheme, _, rest = url.strip().partition("://")
        scheme = scheme.lower()
        if scheme not in _PORTS:
            raise BrokerError(f"The broker's address is not an MQTT URL; {_URL_REMEDY}.")
        # Split at the last "@" first, so a password's own "/", "#" or "@" is not read as a host.
        credentials, _, location = rest.rpartition("@")
        user, colon, password = credentials.partition(":")
        try:
            parts = urlsplit(f"//{location}")
            port = parts.port
            (parts.hostname or "").encode("idna")
        except ValueError:
            raise BrokerError(f"The broker's host or port is not valid; {_URL_REMEDY}.") from None
        if not parts.hostname or port == 0 or parts.path.strip("/"):
            raise BrokerError(f"The broker's address needs a host and no path; {_URL_REMEDY}.")
        return cls(
            parts.hostname,
            port or _PORTS[scheme],
            scheme == "mqtts",
            unquote(user) or None,
            unquote(password) if colon else None,
            **_tls_options(parts.query, scheme),
        )

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"

    def tls_context(self) -> ssl.SSLContext:
        """A context that trusts `ca_file`, or else the system's authorities or SSL_CERT_FILE."""
        reading = f"ca_file {self.ca_file}"
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
            if self.cert_file:
                reading = f"cert_file {self.cert_file} with its key"
                # Without a password here, OpenSSL would wait for one at the terminal.
                context.load_cert_chain(self.cert_file, self.key_file, password="")
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise BrokerError(
                f"Cannot read {reading}: {cause}; name an unencrypted PEM file in "
                "CLINICLOOP_MQTT_URL."
            ) from None
        return context


def _tls_options(query: str, scheme: str) -> dict[str, str]:
    pairs = (pair.partition("=") for pair in query.split("&") if pair)
    options = {name: unquote(value) for name, _, value in pairs}
    if options.keys() - _TLS_OPTIONS or not all(options.values()):
        raise BrokerError(
            "CLINICLOOP_MQTT_URL has an unknown or empty option; "
            "after '?' it takes ca_file=, cert_file= and key_file=."
        )
    if options and scheme != "mqtts":
        raise BrokerError("CLINICLOOP_MQTT_URL names a certificate but no TLS; use mqtts://.")
    if "key_file" in options and "cert_file" not in options:
        raise BrokerError("CLINICLOOP_MQTT_URL has a key_file; add its cert_file.")
    return options
