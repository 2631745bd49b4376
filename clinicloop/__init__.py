"""Booking policies for outpatient clinics, refitted every night from visit data."""

__version__ = "0.1.0"
