"""A client for schedulers: it pulls policies, and keeps answering while the server is down."""

from clinicloop.booking.answers import Hold
from clinicloop.booking.day import DayPolicy
from clinicloop.booking.ranking import Recommendation, SlotOption
from clinicloop.client.booking import Booking
from clinicloop.client.connection import ClientError, ServerUnavailableError
from clinicloop.client.scheduler import Client

__all__ = [
    "Booking",
    "Client",
    "ClientError",
    "DayPolicy",
    "Hold",
    "Recommendation",
    "ServerUnavailableError",
    "SlotOption",
]
