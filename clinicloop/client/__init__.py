"""A client for schedulers: it pulls policies, and keeps answering while the server is down."""

from clinicloop.booking.day import Booking, DayPolicy, Recommendation, SlotOption
from clinicloop.client.connection import ClientError, ServerUnavailableError
from clinicloop.client.scheduler import Client

__all__ = [
    "Booking",
    "Client",
    "ClientError",
    "DayPolicy",
    "Recommendation",
    "ServerUnavailableError",
    "SlotOption",
]
