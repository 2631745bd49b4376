"""The only shared state: raw records, what is derived from them, and published policies."""
