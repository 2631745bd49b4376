"""Answering a request from the live policies, for the command and the server alike."""
