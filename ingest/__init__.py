"""Bytes to typed records: the MQTT subscriber, payload and file decoders, reads to visits."""
