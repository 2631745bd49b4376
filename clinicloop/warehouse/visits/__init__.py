"""The visits built from the raw records, and what keeps them up to date."""
