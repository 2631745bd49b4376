"""Appointment records: their fields, and the visits that a history of them comes to."""
