"""A client for schedulers: it pulls policies, and keeps answering while the server is down."""

from clinicloop.client.connection import ClientError, ServerUnavailableError
from clinicloop.client.scheduler import Client
from clinicloop.policies.day import Booking, DayPolicy, Recommendation, SlotOption

__all__ = [
    "Booking",
    "Client",
    "ClientError",
    "DayPolicy",
    "Recommendation",
    "ServerUnavailableError",
    "SlotOption",
]
