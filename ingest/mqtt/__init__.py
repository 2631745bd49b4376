"""Subscribing to an MQTT broker, and decoding its messages by topic."""
