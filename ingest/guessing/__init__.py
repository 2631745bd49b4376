"""Working out from an export alone which of its columns hold what."""
