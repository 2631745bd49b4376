"""Storing raw records, each once, and loading them again."""
