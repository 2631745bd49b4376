"""Errors, dates and the spelling of complaints: what every layer may use."""
