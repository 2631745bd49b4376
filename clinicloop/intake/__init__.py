"""Taking data in: files, the MQTT listener, and rejects that are tried again."""
